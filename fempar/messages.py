"""Wording shared by error messages."""

from collections.abc import Iterable
from difflib import get_close_matches
from typing import Any


def listed(names: Iterable[object]) -> str:
    """Join names for a message, each in quotes."""
    return ", ".join(repr(name) for name in names)


def unknown_name(kind: str, name: object, known: Iterable[str], if_none: str) -> ValueError:
    """Build the error for a boundary or region that the mesh does not have."""
    names = list(known)
    if not names:
        return ValueError(f"The mesh has no {kind} {name!r}, nor any other named {kind}. {if_none}")
    by_lower_case = {known_name.lower(): known_name for known_name in names}
    close = get_close_matches(str(name).lower(), by_lower_case, n=1)
    guess = f" Did you mean {by_lower_case[close[0]]!r}?" if close else ""
    return ValueError(f"The mesh has no {kind} {name!r}; it has {listed(names)}.{guess}")


def written(point: Any, digits: int = 6) -> str:
    """Write coordinates for a message."""
    numbers = ", ".join(f"{value:.{digits}g}" for value in point)
    return numbers if len(point) == 1 else f"({numbers})"
