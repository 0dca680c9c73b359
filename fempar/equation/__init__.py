"""Checked descriptions of what is to be solved."""
