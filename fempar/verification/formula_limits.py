"""How large a formula may be, and how much work SymPy may spend on it."""

import inspect
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import FrameType
from typing import Any

import sympy
from mpmath.libmp import NoConvergence

MOST_CHARACTERS = 50_000
MOST_DEPTH = 64
LARGEST_EXPONENT = 1000
MOST_POWER_BITS = 100_000
MOST_PARTS = 200_000  # numbers, names and operations, in a formula or in a derivative
FREE_STEPS = 1_500_000
STEPS_PER_PART = 1000

_LOOPING = tuple(str(Path(sympy.__file__).with_name(package)) for package in ("polys", "ntheory"))
_SIMPLIFY = "Choose a simpler formula, with fewer factors and less nesting."
_RESCALE = "Choose smaller numbers and powers, or other units."


class TooLarge(BaseException):
    """A limit is passed. It is no `Exception`, so that SymPy cannot catch it on its way to `limited`."""

    def __init__(self, excess: str, remedy: str = _SIMPLIFY) -> None:
        super().__init__(f"{excess}. {remedy}")


@contextmanager
def limited(label: str, parts: int = 0) -> Iterator[None]:
    """Bound SymPy's work on formulas of so many parts, and word any limit that is passed as a ValueError.

    SymPy simplifies as it builds, in too many ways to foresee, and has no limit of its own. So its steps are
    counted, which unlike a timer works in any thread and does not depend on the machine.
    """
    previous = sys.gettrace()
    try:
        try:
            sys.settrace(_watcher(FREE_STEPS + STEPS_PER_PART * parts))
            yield
        except (RecursionError, MemoryError):
            raise TooLarge("it is too long or too deeply nested for Python's own limits") from None
        except OverflowError:
            raise _out_of_range() from None
        except NoConvergence:
            raise TooLarge("a constant in it passes SymPy's limit on series", _RESCALE) from None
        finally:
            sys.settrace(previous)
    except TooLarge as error:
        raise ValueError(f"{label} is too large: {error}") from None


def check_length(text: str) -> None:
    """Refuse a string before it is parsed."""
    if len(text) > MOST_CHARACTERS:
        raise TooLarge(f"it is longer than the limit of {MOST_CHARACTERS:,} characters", "Keep fewer terms.")


def check_depth(depth: int) -> None:
    """Refuse nesting that SymPy's recursion could not follow."""
    if depth > MOST_DEPTH:
        raise TooLarge(f"it is nested deeper than the limit of {MOST_DEPTH} levels")


def check_exponent(exponent: sympy.Expr) -> None:
    """Refuse a power such as 9**9**9."""
    if exponent.is_Number and exponent.is_finite and abs(exponent) > LARGEST_EXPONENT:
        raise TooLarge(f"it holds an exponent beyond the limit of {LARGEST_EXPONENT:,}", _RESCALE)


def in_range(result: sympy.Expr) -> sympy.Expr:
    """Return the result of one operation, unless it made a constant on which the next might never end."""
    for part in (result, *result.args):
        if part.is_Rational:
            size = max(abs(part.p), part.q)
        elif part.is_number and (value := part.evalf(3)).is_finite:
            size = max((abs(number) for number in value.atoms(sympy.Float)), default=0)
        else:
            continue
        if size > sys.float_info.max:
            raise _out_of_range()
    return result


def count_parts(formulas: Iterable[sympy.Basic], variable: sympy.Symbol | None = None) -> int:
    """Count the parts of formulas as written out, or estimate those of their derivatives by `variable`."""

    @cache
    def sizes(node: sympy.Basic) -> tuple[int, int]:
        inner = [sizes(argument) for argument in node.args]
        own = 1 + sum(size for size, _ in inner)
        # The rules for products and for chains repeat the whole for each argument that varies.
        derived = sum(size + (0 if node.is_Add else own) for _, size in inner if size)
        return own, derived + (node == variable)

    return sum(sizes(formula)[variable is not None] for formula in formulas)


def check_parts(count: int) -> int:
    """Return a count of parts, unless it is too high."""
    if count > MOST_PARTS:
        raise TooLarge(f"with its derivatives it grows beyond the limit of {MOST_PARTS:,} parts")
    return count


def _watcher(limit: int) -> Callable[[FrameType, str, Any], Any]:
    """Make a trace function that counts calls, and also lines where SymPy loops without calling."""
    steps = 0

    def watch(frame: FrameType, event: str, argument: Any) -> Any:
        nonlocal steps
        steps += 1
        code = frame.f_code
        if code.co_name == "_eval_power":
            _check_exact_power(*(frame.f_locals.get(name) for name in code.co_varnames[:2]))
        # An error in a generator that is being discarded would be lost.
        if steps > limit and not code.co_flags & inspect.CO_GENERATOR:
            raise TooLarge(f"SymPy's work on it passes the limit of {limit:,} steps")
        return watch if code.co_filename.startswith(_LOOPING) else None

    return watch


def _check_exact_power(base: Any, exponent: Any) -> None:
    """Stop a single step that never ends. Every spelling of a power leads here."""
    if isinstance(base, sympy.Rational) and isinstance(exponent, sympy.Rational):
        bits = (max(abs(base.p), base.q).bit_length() - 1) * abs(exponent.p)
        if bits > MOST_POWER_BITS:
            raise TooLarge(f"it holds an exact power beyond the limit of {MOST_POWER_BITS:,} bits", _RESCALE)


def _out_of_range() -> TooLarge:
    return TooLarge(f"it holds a number beyond the limit of {sys.float_info.max:.1e}", _RESCALE)
