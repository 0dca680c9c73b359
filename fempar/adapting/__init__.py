"""Grading a mesh to a tolerance, by comparing the solution on it with that on its uniform refinement."""
