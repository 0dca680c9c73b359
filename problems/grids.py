"""Graded tensor meshes for the ready-made problems."""

from itertools import pairwise

import numpy as np


def graded(lines: list[float], cells: list[int]) -> np.ndarray:
    """Return points between given lines, crowded toward each, since solutions are singular at corners."""
    pieces = [
        start + (end - start) * (1 - np.cos(np.linspace(0, np.pi, count + 1)[1:])) / 2
        for (start, end), count in zip(pairwise(lines), cells, strict=True)
    ]
    return np.concatenate([lines[:1], *pieces])
