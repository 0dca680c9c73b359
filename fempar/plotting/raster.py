"""A depth buffer in NumPy. Matplotlib only sorts whole polygons, which goes wrong among fins and holes."""

import numpy as np

_FRAGMENTS_AT_ONCE = 1 << 20


def gradients(corners: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Find the slopes (triangles, 2, k) along the screen's axes of values (triangles, 3, k) at corners."""
    return np.linalg.solve(corners[:, 1:, :2] - corners[:, :1, :2], values[:, 1:] - values[:, :1])


def nearest_triangles(corners: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    """Find at each pixel the nearest triangle, or -1, and its depth.

    `corners` (triangles, 3, 3) holds each corner's column, row and depth; pixels lie at whole numbers.
    """
    height, width = shape
    slopes = gradients(corners, corners[:, :, 2:])[..., 0]
    triangle, row, first, length = _spans(corners, shape)
    offset = np.column_stack([first, row]) - corners[triangle, 0, :2]
    first_depth = corners[triangle, 0, 2] + (slopes[triangle] * offset).sum(axis=1)

    nearest = np.full(height * width, -1, np.int32)
    depths = np.full(height * width, np.inf)
    cuts = np.searchsorted(np.cumsum(length), np.arange(_FRAGMENTS_AT_ONCE, length.sum(), _FRAGMENTS_AT_ONCE))
    for spans in np.split(np.arange(len(length)), cuts):
        span, step = _expand(length[spans])
        span = spans[span]
        pixel = row[span] * width + first[span] + step
        depth = first_depth[span] + slopes[triangle[span], 0] * step
        np.minimum.at(depths, pixel, depth)
        wins = depth == depths[pixel]
        nearest[pixel[wins]] = triangle[span[wins]]
    return nearest.reshape(shape), depths.reshape(shape)


def _spans(corners: np.ndarray, shape: tuple[int, int]) -> tuple[np.ndarray, ...]:
    """Cut triangles into runs of pixels; give each run's triangle, row, first column and length."""
    order = np.argsort(corners[:, :, 1], axis=1)
    low, middle, high = np.take_along_axis(corners[:, :, :2], order[:, :, None], axis=1).transpose(1, 0, 2)
    bottom, top = (np.ceil(np.clip(end[:, 1], 0, shape[0])).astype(np.intp) for end in (low, high))
    triangle, step = _expand(top - bottom)
    row = bottom[triangle] + step
    low, middle, high = low[triangle], middle[triangle], high[triangle]

    def column(start: np.ndarray, end: np.ndarray) -> np.ndarray:
        # Neighbours compute their shared edge from the same numbers, so no pixel falls between them.
        x = start[:, 0] + (row - start[:, 1]) / (end[:, 1] - start[:, 1]) * (end[:, 0] - start[:, 0])
        return np.ceil(np.clip(x, 0, shape[1])).astype(np.intp)

    is_below = (row < middle[:, 1])[:, None]
    one = column(low, high)
    other = column(*np.where(is_below, [low, middle], [middle, high]))
    return triangle, row, np.minimum(one, other), np.abs(one - other)


def _expand(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Repeat each index `counts` times, and count up from zero within each."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]
