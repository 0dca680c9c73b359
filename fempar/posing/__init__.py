"""The kinds of problem that users pose."""
