"""Solvers for the linear systems (a M + b J) x = r."""
