"""Formulas from strings and SymPy expressions, and NumPy functions from formulas."""

import ast
import inspect
import math
import operator
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from fempar.equation.functions import Formula

SYMBOLS = {name: sympy.Symbol(name, real=True) for name in "xyztu"}
COORDINATES = [SYMBOLS[name] for name in "xyz"]

_INVERTIBLE = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(sympy, name) for name in (*_INVERTIBLE, "exp", "log", "sqrt", "erf", "erfc", "atan2")},
    **{prefix + name: getattr(sympy, "a" + name) for name in _INVERTIBLE for prefix in ("a", "arc")},
    **{"abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max, "besselj": sympy.besselj},
}
_CONSTANTS = {"pi": sympy.pi, "e": sympy.E, "E": sympy.E}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_LARGEST_EXPONENT = 1000


def is_formula(given: Any) -> bool:
    """Tell whether a value, or any entry of a vector or matrix, is a string or a SymPy expression."""
    if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim):
        return any(map(is_formula, given))
    return isinstance(given, str | sympy.Basic | sympy.MatrixBase)


def expression(label: str, given: Any, variables: str) -> sympy.Expr:
    """Check a string, a number or a SymPy expression in these one-letter variables."""
    if isinstance(given, str):
        result = _parsed(label, given, variables)
    elif isinstance(given, sympy.Expr) and not given.is_Matrix:
        unknown = {str(symbol) for symbol in given.free_symbols} - set(variables)
        if unknown := unknown | {str(call.func) for call in given.atoms(AppliedUndef)}:
            raise _unknown_name(label, min(unknown), variables)
        result = given.xreplace({symbol: SYMBOLS[str(symbol)] for symbol in given.free_symbols}).doit()
    elif isinstance(given, int | float | np.integer | np.floating):
        result = number(given)
    else:
        raise TypeError(
            f'{label} must be a string such as "t * sin(x)" or a SymPy expression, not {given!r:.60}.'
        )
    if result.has(sympy.I, sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        raise ValueError(f"{label} is {result}. It must be real and finite.")
    return result


def expressions(label: str, given: Any, variables: str) -> np.ndarray:
    """Check a formula, or a vector or matrix of them, and return an array of expressions."""
    if isinstance(given, sympy.MatrixBase):
        given = list(given) if 1 in given.shape else given.tolist()
    entries = np.array(given, dtype=object)
    for index in np.ndindex(entries.shape):
        entries[index] = expression(label, entries[index], variables)
    return entries


def number(value: Any) -> sympy.Expr:
    """Convert a number with all its digits. SymPy's default of 15 would lose some in the printed code."""
    return (
        sympy.Integer(int(value))
        if abs(value) < 2**31 and value == int(value)
        else sympy.Float(float(value), 17)
    )


def compiled(entries: Any, dim: int) -> tuple[Formula, frozenset[str]]:
    """Turn an expression, or an array of them, into a function of the variables by name, and those names."""
    entries = np.array(entries, dtype=object)
    used = {str(symbol) for entry in entries.flat for symbol in entry.free_symbols}
    names = frozenset("x" if name in "xyz" else name for name in used)
    arguments = [*COORDINATES[:dim], SYMBOLS["t"], SYMBOLS["u"]]
    function = sympy.lambdify(arguments, list(entries.flat), ["scipy", "numpy"], cse=True)

    def formula(variables: Mapping[str, Any]) -> np.ndarray:
        x = variables["x"] if "x" in names else [0.0] * dim
        values = np.array(
            np.broadcast_arrays(*function(*x, variables.get("t"), variables.get("u"))), dtype=float
        )
        return values.reshape(entries.shape + values.shape[1:])

    return formula, names


def with_parameters(formula: Formula, names: Iterable[str]) -> Callable[..., Any]:
    """Give a function of the variables the parameter names by which a `Problem` sees what it depends on."""
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    signature = inspect.Signature([inspect.Parameter(name, kind) for name in "xtu" if name in names])

    def function(*values: Any, **named: Any) -> Any:
        return formula(signature.bind(*values, **named).arguments)

    function.__signature__ = signature  # type: ignore[attr-defined]
    return function


def _parsed(label: str, text: str, variables: str) -> sympy.Expr:
    """Build the expression from the syntax tree. SymPy's own parser would evaluate the text as Python."""

    def build(node: ast.AST) -> sympy.Expr:
        match node:
            case ast.Constant(value=int() | float() as value):
                return number(value)
            case ast.Name(id=name):
                if name not in (*variables, *_CONSTANTS):
                    raise _unknown_name(label, name, variables)
                return {**SYMBOLS, **_CONSTANTS}[name]
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](build(operand))
            case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
                return _bounded(type(op), build(left), build(right))
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in FUNCTIONS:
                    raise _unknown_name(label, name, variables)
                if len(arguments) != (count := 2 if name in ("atan2", "min", "max", "besselj") else 1):
                    raise ValueError(f"{label}: {name} takes {count} argument(s), not {len(arguments)}.")
                return FUNCTIONS[name](*map(build, arguments))
        raise ValueError(
            f"{label} holds {ast.unparse(node)!r:.60}, which is not mathematics. Use numbers, + - * / **, "
            f"the variables {', '.join(variables)}, and functions by their bare names, as in sin(pi * x)."
        )

    try:
        return build(ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body)
    except (SyntaxError, RecursionError, MemoryError):
        raise ValueError(
            f"{label} cannot be read as a formula: {text!r:.80}. Match the brackets, and write every "
            "product with *, as in 2 * sin(pi * x)."
        ) from None
    except OverflowError:
        raise ValueError(f"{label} holds a number or a power that is too large to compute with.") from None


def _bounded(kind: type, left: sympy.Expr, right: sympy.Expr) -> sympy.Expr:
    """Apply an operator, unless exact arithmetic would go on for ever, as for 9**9**9."""
    if kind is ast.Pow and right.is_Number and right.is_finite and abs(right) > _LARGEST_EXPONENT:
        raise OverflowError
    result = _OPERATORS[kind](left, right)
    if any(math.isinf(max(abs(part.p), part.q)) for part in result.atoms(sympy.Rational)):
        raise OverflowError
    return result


def _unknown_name(label: str, name: str, variables: str) -> ValueError:
    return ValueError(
        f"{label} uses {name!r}, but it can use only the variables {', '.join(variables)}, the constants "
        f"pi and e, and the functions {', '.join(sorted(FUNCTIONS))}. Put in a number for a parameter."
    )
