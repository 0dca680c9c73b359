"""From a checked description to the matrices and callbacks that a stepper advances."""
