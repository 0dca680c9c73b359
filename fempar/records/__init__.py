"""What a run leaves, as plain data for files and plots."""
