"""Maximise a function over the upper half of the unit circle."""

from collections.abc import Callable

import numpy as np

_SAMPLES = 1024
_PEAKS = 6
_ZOOMS = 8


def maximise(function: Callable[[np.ndarray], np.ndarray]) -> tuple[float, complex]:
    """The maximum of a vectorised function of ζ = exp(iθ) for 0 ≤ θ ≤ π, and a ζ that attains it."""
    angles = np.linspace(0, np.pi, _SAMPLES + 1)
    values = function(np.exp(1j * angles))
    padded = np.pad(values, 1, constant_values=-np.inf)
    peaks = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    centres = angles[peaks[np.argsort(-values[peaks])[:_PEAKS]]]
    # Zooming in, unlike a smooth optimiser, also finds a maximum at a kink or at the edge of a jump.
    width = np.pi / _SAMPLES
    for _ in range(_ZOOMS):
        angles = np.clip(centres[:, None] + np.linspace(-width, width, 33), 0, np.pi)
        values = function(np.exp(1j * angles))
        centres = angles[np.arange(len(centres)), values.argmax(axis=1)]
        width /= 16
    return float(values.max()), complex(np.exp(1j * angles.flat[values.argmax()]))
