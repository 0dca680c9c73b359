"""Warnings about data that the cells miss, which carry the place for `adapt` to refine."""

import numpy as np

from timestepping.systems import doubt


class TooCoarse(str):
    """The text of such a warning."""

    place: np.ndarray | None = None


def doubt_cells(text: str, place: np.ndarray | None) -> None:
    """Warn that the cells are too coarse at a place."""
    message = TooCoarse(text)
    message.place = place
    doubt(message)
