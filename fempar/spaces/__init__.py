"""Finite-element spaces: their unknowns, their quadrature, and points within them."""
