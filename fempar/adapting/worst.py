"""The parts of an error that is made at other places at each output."""

import numpy as np


class WorstOutput:
    """Keeps the largest of each part (fields, n) and of their sum, since outputs do not add up."""

    def __init__(self, fields: int, count: int) -> None:
        self._largest, self._worst = np.zeros((fields, count)), np.zeros((fields, 1))

    def note(self, parts: np.ndarray) -> None:
        """Count one output."""
        np.maximum(self._largest, parts, out=self._largest)
        np.maximum(self._worst, parts.sum(axis=1, keepdims=True), out=self._worst)

    def parts(self) -> np.ndarray:
        """Share the worst sum."""
        return self._largest * self._worst / (self._largest.sum(axis=1, keepdims=True) + 1e-300)
