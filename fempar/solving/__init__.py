"""From a problem to its solution: in memory, on disk, or output by output."""
