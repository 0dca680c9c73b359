"""Open a stored run."""

import os
from pathlib import Path

import numpy as np

from fempar.results import Solution
from fempar.results.heat_flows import StoredHeatFlow
from fempar.storage.files import RunFiles
from fempar.storage.index import read_description
from fempar.storage.pvd import PvdFiles
from fempar.storage.xdmf import XdmfFiles

FORMATS: dict[str, type[RunFiles]] = {".pvd": PvdFiles, ".xdmf": XdmfFiles}


def load(path: str | os.PathLike[str]) -> Solution:
    """Open a solution that ``output=`` or `Solution.write` stored.

    The run may have finished, may have been killed, or may still be going on.

    Parameters
    ----------
    path
        The ``.pvd`` or ``.xdmf`` file.

    Returns
    -------
    Solution
        The states stored so far. They stay on disk, and are read when they are needed.
    """
    files = open_run(checked_path(path))
    description, t = files.description, np.array(files.times)
    names = description.heat_flows
    solution = Solution(
        files.space,
        t,
        files.lazy_states(),
        description.work(),
        fields=description.fields if description.coupled else (),
        heat_flow=None if names is None else StoredHeatFlow(names, t, files.read_flows),
        steady=description.steady,
    )
    solution._name = description.fields[0]
    return solution


def open_run(path: Path) -> RunFiles:
    """Read the index at a checked path."""
    if not path.exists():
        raise FileNotFoundError(f"There is no file {path}. Give the path that output= or write was given.")
    files = FORMATS[path.suffix.lower()](path, read_description(path))
    files.read_index()
    return files


def checked_path(path: str | os.PathLike[str]) -> Path:
    """Return the absolute path of an index, which a change of the working directory cannot affect."""
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"The path of a stored solution is a file name such as 'run.xdmf', not {path!r}.")
    resolved = Path(path).expanduser().resolve()
    if resolved.suffix.lower() not in FORMATS:
        raise ValueError(f"The path of a stored solution must end in .xdmf or .pvd; {str(path)!r} does not.")
    if resolved.is_dir():
        raise ValueError(f"{resolved} is a folder. Give the name of a file.")
    return resolved
