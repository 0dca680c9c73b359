"""From a checked equation to the matrices and callbacks that a stepper advances."""
