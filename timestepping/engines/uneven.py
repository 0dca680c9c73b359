"""BDF on uneven steps: its coefficients, and whether the changes of size let errors grow."""

import numpy as np

from timestepping.methods.multistep import PolynomialPair, Weights
from timestepping.numerics.times import Grid
from timestepping.results import doubt

_NOTABLE_GROWTH = 1e3  # With equal steps, BDF6 stays below 10.


def uneven_weights(method: PolynomialPair, grid: Grid, end: int) -> Weights:
    """Return the coefficients of the step that ends at `grid[end]`."""
    sizes = [grid.size(end - back) for back in range(method.q)]
    if len(set(sizes)) == 1:
        return method._weights
    return method._uneven_weights(np.r_[-np.cumsum(sizes)[::-1] / sizes[0], 0])


def check_ratios(method: PolynomialPair, grid: Grid) -> None:
    """Run the formula on y' = 0 with errors of the size that it makes, and warn if they outgrow that."""
    changes, largest = np.zeros(method.q - 1), 0.0  # of the error, in the latest steps
    signs = np.random.default_rng(0).choice([-1, 1], len(grid))
    span = grid.end - grid.start
    for end in range(method.q, len(grid)):
        h = grid.size(end) / span
        error = np.prod([(grid[end] - grid[end - back - 1]) / span / (back + 1) for back in range(method.q)])
        change = np.cumsum(uneven_weights(method, grid, end).alpha)[:-2] @ changes
        changes = np.r_[changes[1:], change + signs[end] * (h * error + np.finfo(float).eps)]
        largest = max(largest, error + np.finfo(float).eps / h)
        if abs(changes[-1]) > _NOTABLE_GROWTH * h * largest:
            doubt(
                f"Up to t = {grid[end]:.6g}, the sizes in steps change too abruptly for {method.name}, which "
                f"amplifies its own errors there more than {_NOTABLE_GROWTH:g}-fold. Let them change gently, "
                'or use a lower order or a one-step method such as "radau".'
            )
            return
