"""Step control: norms, tolerances, the controller, and the look ahead at the data."""
