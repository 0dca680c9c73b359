"""The floating-point settings under which the solver's own work runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController


@contextmanager
def solver_arithmetic() -> Iterator[None]:
    """Silence NumPy's warnings, and keep OpenBLAS to one thread.

    Trial states may overflow harmlessly, and all that is kept is checked. Our dense products are short and
    bound by memory: threads gain nothing on them, and on a busy machine they wait on each other for long.
    """
    with np.errstate(all="ignore"), _openblas().limit(limits=1):
        yield


@cache
def _openblas() -> ThreadpoolController:
    return ThreadpoolController().select(internal_api="openblas")
