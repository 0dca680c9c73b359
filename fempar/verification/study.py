"""The results of convergence studies."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from fempar.messages import listed
from fempar.verification import tables
from fempar.verification.findings import Findings

PathLike = str | os.PathLike[str]


class _Tabulated:
    """One or more studies of the same problem, as a table."""

    def _studies(self) -> list[Any]:
        return [self]

    def __repr__(self) -> str:
        return tables.as_text(self._studies())

    def _repr_html_(self) -> str:
        return tables.as_html(self._studies())

    def to_csv(self, path: PathLike | None = None) -> str:
        """Return the table as CSV with all digits, and write it to `path` if one is given."""
        return tables.saved(tables.as_csv(self._studies()), path)

    def to_latex(self, path: PathLike | None = None) -> str:
        """Return the table as a LaTeX ``tabular``, and write it to `path` if one is given."""
        return tables.saved(tables.as_latex(self._studies()), path)


class Study(_Tabulated, Findings):
    """The errors of one discretization as it is refined. It prints as a table.

    Attributes
    ----------
    label
        Its name in tables and legends. It may be changed.
    h, errors, seconds
        For each run: the (mean) step or the cell size, the error (NaN if the run failed), and the time taken.
    orders
        The observed order from each run to the next. NaN where a floor hides it, as `notes` then says.
    expected
        The order that theory promises for smooth data.
    notes
        Sentences on floors, failed runs, damped steps and lost order.
    """

    def plot(self, path: PathLike | None = None, *, ax: Any = None) -> Any:
        """Draw the error against h, beside the expected slope. Hollow markers show no order.

        Parameters
        ----------
        path
            A .png, .pdf or .svg file to write.
        ax
            Matplotlib axes to draw on, which may hold other studies.

        Returns
        -------
        matplotlib.axes.Axes
        """
        from fempar.verification.plots import plot_studies

        return plot_studies([self], ["h"], path, ax)[0]


class Comparison(_Tabulated, Mapping[str, Study]):
    """A `Study` for each method, by label. It prints as one table."""

    def __init__(self, studies: Sequence[Study]) -> None:
        self._by_label = {study.label: study for study in studies}

    def _studies(self) -> list[Study]:
        return list(self._by_label.values())

    def __getitem__(self, label: str) -> Study:
        if label not in self._by_label:
            raise KeyError(f"The comparison has no method {label!r}; it has {listed(self)}.")
        return self._by_label[label]

    def __iter__(self) -> Iterator[str]:
        return iter(self._by_label)

    def __len__(self) -> int:
        return len(self._by_label)

    def plot(self, path: PathLike | None = None, *, ax: Any = None) -> Any:
        """Draw the errors against the step, and against seconds.

        Parameters
        ----------
        path
            A .png, .pdf or .svg file to write.
        ax
            Two matplotlib axes to draw on, or one for the errors against the step alone.

        Returns
        -------
        matplotlib.axes.Axes or a list of two
        """
        from fempar.verification.plots import plot_studies

        if ax is not None and np.size(ax) == 1:
            return plot_studies(self._studies(), ["h"], path, ax)[0]
        return plot_studies(self._studies(), ["h", "seconds"], path, ax)
