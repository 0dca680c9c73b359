"""The floating-point settings under which the solver's own work runs."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

_active = ContextVar("solver_arithmetic", default=False)


@contextmanager
def solver_arithmetic() -> Iterator[None]:
    """Silence NumPy's warnings, and keep OpenBLAS to one thread.

    Trial states may overflow harmlessly, and all that is kept is checked. Our dense products are short and
    bound by memory: threads gain nothing on them, and on a busy machine they wait on each other for long.
    """
    if _active.get():  # Setting the threads takes as long as a small step does.
        yield
        return
    token = _active.set(True)
    try:
        with np.errstate(all="ignore"), _openblas().limit(limits=1):
            yield
    finally:
        _active.reset(token)


@cache
def _openblas() -> ThreadpoolController:
    return ThreadpoolController().select(internal_api="openblas")
