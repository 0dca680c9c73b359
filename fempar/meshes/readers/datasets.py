"""Make room for the arrays of HDF5 and netCDF files, whose shapes need not be backed by any data."""

import math
from typing import Any

from fempar.meshes.limits import Allowance


def reserve(dataset: Any, allowance: Allowance) -> None:
    """Take room for an array before it is read. HDF5 unpacks whole chunks, even if they are larger."""
    shapes = (dataset.shape or (), getattr(dataset, "chunks", None) or ())
    allowance.arrays.spend(max(map(math.prod, shapes)) * dataset.dtype.itemsize)


def reserve_all(group: Any, allowance: Allowance) -> None:
    """Take room for all arrays in an HDF5 group and below it."""
    group.visititems(lambda _, item: reserve(item, allowance) if hasattr(item, "shape") else None)
