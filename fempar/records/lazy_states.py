"""An array of states that stays on disk."""

from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Protocol

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


class StateSource(Protocol):
    """Files that give up their states one at a time."""

    path: Path

    def states(self, indices: Iterable[int]) -> Iterator[np.ndarray]: ...


class LazyStates(NDArrayOperatorsMixin):
    """A read-only array ``(n, unknowns)`` whose rows are read when they are needed.

    Indexing, iteration, ``@ vector``, `min`, `max`, `sum` and `mean` hold one state at a time, besides
    their result. Everything else reads all the states into an ordinary array first.
    """

    ndim = 2

    def __init__(self, source: StateSource, count: int, columns: range, dtype: Any) -> None:
        self._source = source
        self._path = source.path
        self._columns = columns
        self.shape = (count, len(columns))
        self.size = count * len(columns)
        self.dtype = np.dtype(dtype)
        self.nbytes = self.size * self.dtype.itemsize

    def __len__(self) -> int:
        return self.shape[0]

    def __iter__(self) -> Iterator[np.ndarray]:
        return self._rows(range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        rows, columns = _rows_and_columns(key)
        if rows is None:
            return np.asarray(self)[key]
        if not isinstance(rows, slice) and np.ndim(rows) == 0:
            if not -len(self) <= rows < len(self):
                raise IndexError(f"index {rows} is out of bounds for {len(self)} states")
            (state,) = self._rows([range(len(self))[rows]])
            return state[columns]
        chosen = np.arange(len(self))[rows]
        if np.ndim(rows) and np.ndim(columns):  # NumPy pairs two index arrays element by element
            needed, position = np.unique(chosen, return_inverse=True)
            return self[needed][position.reshape(chosen.shape), columns]
        row_shape = np.broadcast_to(0, self.shape[1])[columns].shape
        values = np.empty((chosen.size, *row_shape), self.dtype)
        for i, state in enumerate(self._rows(chosen.ravel().tolist())):
            values[i] = state[columns]
        return values.reshape(chosen.shape + row_shape)

    def __setitem__(self, key: Any, value: Any) -> None:
        raise TypeError("States on disk are read-only. Change a copy: u = np.array(solution.u).")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if copy is False:
            raise ValueError("States on disk cannot become an array without a copy.")
        return np.asarray(self[:], dtype)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(isinstance(out, LazyStates) for out in options.get("out", ())):
            self[...] = None
        if ufunc is np.matmul and inputs[0] is self and np.ndim(inputs[1]) == 1 and not options:
            return np.array([state @ inputs[1] for state in self])
        arrays = [np.asarray(one) if isinstance(one, LazyStates) else one for one in inputs]
        return getattr(ufunc, method)(*arrays, **options)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"States on disk have no attribute {name!r}.")
        values = np.asarray(self)
        values.flags.writeable = False  # or .fill and .sort would seem to work
        return getattr(values, name)

    def min(self, axis: Any = None, **options: Any) -> Any:
        """Return the smallest value, as `numpy.ndarray.min` does."""
        return self._reduce(np.minimum, axis, options)

    def max(self, axis: Any = None, **options: Any) -> Any:
        """Return the largest value, as `numpy.ndarray.max` does."""
        return self._reduce(np.maximum, axis, options)

    def sum(self, axis: Any = None, **options: Any) -> Any:
        """Return the sum, as `numpy.ndarray.sum` does."""
        return self._reduce(np.add, axis, options)

    def mean(self, axis: Any = None, **options: Any) -> Any:
        """Return the mean of the stored numbers, as `numpy.ndarray.mean` does."""
        if any(value is not None for value in options.values()):
            return np.asarray(self).mean(axis, **options)
        total = self.sum(axis)
        return total / (self.size // np.size(total))

    def __repr__(self) -> str:
        return (
            f"<{self.shape[0]:,} states of {self.shape[1]:,} values, read on demand from {self._path.name}>"
        )

    def _narrowed(self, columns: slice) -> "LazyStates":
        """Select adjacent columns, without reading them."""
        return LazyStates(self._source, len(self), self._columns[columns], self.dtype)

    def _rows(self, indices: Iterable[int]) -> Iterator[np.ndarray]:
        for state in self._source.states(indices):
            yield state[self._columns.start : self._columns.stop]

    def _reduce(self, ufunc: np.ufunc, axis: Any, options: dict[str, Any]) -> Any:
        if axis not in (None, 0, 1, -1, -2) or any(value is not None for value in options.values()):
            return ufunc.reduce(np.asarray(self), axis, **options)
        if axis in (0, -2):
            states = iter(self)
            result = next(states)
            for state in states:
                result = ufunc(result, state)
            return result
        of_each = np.array([ufunc.reduce(state) for state in self])
        return ufunc.reduce(of_each) if axis is None else of_each


def _rows_and_columns(key: Any) -> tuple[Any, Any]:
    """Split an index in two, or return None twice if it is of a kind that is left to NumPy."""
    parts = list(key) if isinstance(key, tuple) else [key]
    if len(parts) == 1:
        parts.append(slice(None))
    parts = [slice(None) if part is Ellipsis else part for part in parts]
    if len(parts) != 2 or any(part is None or _is_unusual_mask(part) for part in parts):
        return None, None
    return parts[0], parts[1]


def _is_unusual_mask(part: Any) -> bool:
    return not isinstance(part, slice) and np.asarray(part).dtype == bool and np.ndim(part) != 1
