"""Look methods up by name."""

from collections.abc import Callable
from difflib import get_close_matches
from functools import partial

from timestepping.methods.base import Method
from timestepping.methods.chebyshev import RKC
from timestepping.methods.krylov import Krylov
from timestepping.methods.multistep import BDF, IMEXBDF, ModifiedBDF2, crank_nicolson
from timestepping.methods.overimplicit import Overimplicit
from timestepping.methods.radau import Radau
from timestepping.methods.trbdf2 import TRBDF2

_NAMED: dict[str, Callable[[], Method]] = {
    **{f"bdf{q}": partial(BDF, q) for q in range(1, 7)},
    **{f"imex-bdf{q}": partial(IMEXBDF, q) for q in range(1, 7)},
    "modified-bdf2": ModifiedBDF2,
    "crank-nicolson": crank_nicolson,
    **{f"overimplicit{k}": partial(Overimplicit.pade, k) for k in range(1, 9)},
    "radau": Radau,
    "tr-bdf2": TRBDF2,
    "rkc": RKC,
    "krylov": Krylov,
}


def find_method(method: str | Method) -> Method:
    """Return the method with the given name, in any letter case; a method is returned as it is.

    Raises
    ------
    ValueError
        If the name is unknown; the message lists the valid ones.
    TypeError
        If `method` is neither a name nor a method.
    """
    if isinstance(method, Method):
        return method
    valid = f"The names are {', '.join(_NAMED)}; RungeKutta(A, b) and Multistep(alpha, beta) make others."
    if isinstance(method, str):
        name = method.strip().lower()
        if name in _NAMED:
            return _NAMED[name]()
        hint = "".join(f" Did you mean {close!r}?" for close in get_close_matches(name, _NAMED, 1, 0.7))
        raise ValueError(f"Unknown method {method!r}.{hint} {valid}")
    owner = getattr(method, "__self__", method)  # Overimplicit.pade is bound to its class
    if isinstance(owner, type) and issubclass(owner, Method):
        raise TypeError(f"method must be an instance: call it, as in {method.__qualname__}(...).")
    raise TypeError(f"method must be a name or a method such as BDF(2); got {method!r}. {valid}")
