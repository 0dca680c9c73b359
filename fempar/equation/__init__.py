"""Checked equations of what is to be solved."""
