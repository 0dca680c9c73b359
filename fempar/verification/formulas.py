"""Formulas from strings and SymPy expressions, and NumPy functions from formulas."""

import ast
import inspect
import operator
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import AbstractContextManager
from functools import cache, partial
from itertools import accumulate
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef
from sympy.simplify.cse_main import tree_cse

from fempar.equation.functions import Formula
from fempar.verification import formula_limits as limits
from fempar.verification.variables import Scope, symbol

SYMBOLS = {name: symbol(name) for name in "xyztu"}
COORDINATES = [SYMBOLS[name] for name in "xyz"]

_INVERTIBLE = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
FUNCTIONS: dict[str, Callable[..., Any]] = {
    **{name: getattr(sympy, name) for name in (*_INVERTIBLE, "exp", "log", "sqrt", "erf", "erfc", "atan2")},
    **{prefix + name: getattr(sympy, "a" + name) for name in _INVERTIBLE for prefix in ("a", "arc")},
    **{"abs": sympy.Abs, "min": sympy.Min, "max": sympy.Max, "besselj": sympy.besselj},
}
_CHAINED = {FUNCTIONS[name] for name in FUNCTIONS.keys() - {"abs", "min", "max", "besselj"}}
_CONSTANTS = {"pi": sympy.pi, "e": sympy.E, "E": sympy.E}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_SIGNS: dict[type, Callable[..., Any]] = {ast.Add: operator.pos, ast.Sub: operator.neg}


def is_formula(given: Any) -> bool:
    """Tell whether a value, or any entry of a vector or matrix, is a string or a SymPy expression."""
    if isinstance(given, list | tuple) or (isinstance(given, np.ndarray) and given.ndim):
        return any(map(is_formula, given))
    return isinstance(given, str | sympy.Basic | sympy.MatrixBase)


def expression(label: str, given: Any, variables: Collection[str]) -> sympy.Expr:
    """Check a string, a number or a SymPy expression in these variables, which hide constants."""
    if isinstance(given, str):
        with limits.limited(label, len(given)):
            result = _parsed(label, given, variables)
    elif isinstance(given, sympy.Expr) and not given.is_Matrix:
        with limits.limited(label):
            result = _adopted(label, given, variables)
    elif isinstance(given, int | float | np.integer | np.floating):
        with limits.limited(label):
            result = number(given)
    else:
        raise TypeError(
            f'{label} must be a string such as "t * sin(x)" or a SymPy expression, not {given!r:.60}.'
        )
    if result.has(sympy.I, sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
        raise ValueError(f"{label} is {result}. It must be real and finite.")
    return result


def expressions(label: str, given: Any, variables: Collection[str]) -> np.ndarray:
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


def working_on(label: str, formulas: Iterable[sympy.Expr]) -> AbstractContextManager[None]:
    """Bound SymPy's work in proportion to the formulas that it starts from."""
    with limits.limited(label):
        return limits.limited(label, limits.check_parts(limits.count_parts(formulas)))


def derivative(label: str, formula: sympy.Expr, variable: sympy.Symbol) -> sympy.Expr:
    """Differentiate, unless the result would be too large."""

    # SymPy's diff asks of every inner result whether it is zero, which is most of its work on a long formula.
    @cache
    def slope(node: sympy.Expr) -> sympy.Expr:
        if not node.has(variable):
            return sympy.S.Zero
        if node.is_Add:
            return sympy.Add(*map(slope, node.args))
        if not (node.is_Mul or node.is_Pow or node.func in _CHAINED):
            return node.diff(variable)
        inner = enumerate(map(slope, node.args))
        return sympy.Add(
            *(sympy.Mul(*_partial(node, index), change) for index, change in inner if change != 0)
        )

    with working_on(label, [formula]):
        limits.check_parts(limits.count_parts([formula], variable))
        return slope(formula)


def _partial(node: sympy.Expr, index: int) -> tuple[sympy.Expr, ...]:
    """Return the factors of the derivative of a product, a power or a function by one of its arguments."""
    if node.is_Mul:
        return node.args[:index] + node.args[index + 1 :]
    if node.is_Pow:
        return (node, sympy.log(node.base)) if index else (node.exp, node.base ** (node.exp - 1))
    return (node.fdiff(index + 1),)


def substituted(formula: sympy.Expr, values: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """Put in values for variables, from the inside out, so that each new constant is checked."""
    if not formula.has(*values):
        return formula
    if not isinstance(formula, sympy.Add | sympy.Mul | sympy.Pow | sympy.Function):
        return formula.subs(values)
    return limits.in_range(formula.func(*(substituted(part, values) for part in formula.args)))


def compiled(label: str, entries: Any, scope: Scope) -> tuple[Formula, frozenset[str]]:
    """Turn an expression, or an array of them, into a function of the parameters by name, and those names."""
    entries = np.array(entries, dtype=object)
    used = sorted({str(one) for entry in entries.flat for one in entry.free_symbols})
    slots = [scope[name] for name in used]
    with working_on(label, entries.flat):
        function = sympy.lambdify(
            list(map(symbol, used)),
            list(entries.flat),
            ["scipy", "numpy"],
            cse=_shared_parts,
            dummify=not SYMBOLS.keys() >= set(used),  # A field's name might hide one of NumPy's.
        )

    def formula(variables: Mapping[str, Any]) -> np.ndarray:
        arguments = (variables[name] if axis is None else variables[name][axis] for name, axis in slots)
        parts = function(*arguments)
        values = np.array(np.broadcast_arrays(*parts) if len(parts) > 1 else parts, dtype=float)
        return values.reshape(entries.shape + values.shape[1:])

    return formula, frozenset(slot.parameter for slot in slots)


def with_parameters(formula: Formula, names: Iterable[str]) -> Callable[..., Any]:
    """Give a function of the variables the parameter names by which a `Problem` sees what it depends on."""
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    ordered = sorted(names, key=lambda name: (name != "x", name != "t", name != "u", name))
    signature = inspect.Signature([inspect.Parameter(name, kind) for name in ordered])

    def function(*values: Any, **named: Any) -> Any:
        if named or len(values) != len(ordered):  # Runs call it plainly, and too often for `bind`.
            return formula(signature.bind(*values, **named).arguments)
        return formula(dict(zip(ordered, values, strict=True)))

    function.__signature__ = signature  # type: ignore[attr-defined]
    return function


def _shared_parts(formulas: list[sympy.Expr]) -> Any:
    """Name what occurs twice. SymPy's `cse` also compares all pairs of products, which is slow."""
    return tree_cse(formulas, sympy.numbered_symbols("shared"), order="none")


def _adopted(label: str, given: sympy.Expr, variables: Collection[str]) -> sympy.Expr:
    """Put our own symbols into a SymPy expression."""
    limits.check_parts(limits.count_parts([given]))
    unknown = {str(one) for one in given.free_symbols} - set(variables)
    if unknown := unknown | {str(call.func) for call in given.atoms(AppliedUndef)}:
        raise _unknown_name(label, min(unknown), variables)
    for part in sympy.postorder_traversal(given):
        if isinstance(part, sympy.Function | sympy.Pow) and part.is_number:
            limits.in_range(part)
    return given.xreplace({one: symbol(str(one)) for one in given.free_symbols}).doit()


def _parsed(label: str, text: str, variables: Collection[str]) -> sympy.Expr:
    """Build the expression from the syntax tree. SymPy's own parser would evaluate the text as Python."""

    def build(node: ast.AST, depth: int) -> sympy.Expr:
        limits.check_depth(depth)
        return limits.in_range(evaluate(node, partial(build, depth=depth + 1)))

    def evaluate(node: ast.AST, inner: Callable[[ast.AST], sympy.Expr]) -> sympy.Expr:
        match node:
            case ast.Constant(value=int() | float() as value):
                return number(value)
            case ast.Name(id=name):
                if name not in (*variables, *_CONSTANTS):
                    raise _unknown_name(label, name, variables)
                return symbol(name) if name in variables else _CONSTANTS[name]
            case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](inner(operand))
            case ast.BinOp(op=ast.Add() | ast.Sub()):
                first, rest = _chain(node, (ast.Add, ast.Sub))
                return sympy.Add(inner(first), *(_SIGNS[kind](inner(term)) for kind, term in rest))
            case ast.BinOp(op=ast.Mult() | ast.Div()):
                first, rest = _chain(node, (ast.Mult, ast.Div))
                product = inner(first)
                for kind, factor in rest:
                    product = limits.in_range(_OPERATORS[kind](product, inner(factor)))
                return product
            case ast.BinOp(left=left, op=ast.Pow(), right=right):
                base, exponent = inner(left), inner(right)
                limits.check_exponent(exponent)
                return base**exponent
            case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]):
                if name not in FUNCTIONS:
                    raise _unknown_name(label, name, variables)
                if len(arguments) != (count := 2 if name in ("atan2", "min", "max", "besselj") else 1):
                    raise ValueError(f"{label}: {name} takes {count} argument(s), not {len(arguments)}.")
                return FUNCTIONS[name](*map(inner, arguments))
        raise ValueError(
            f"{label} holds {ast.unparse(node)!r:.60}, which is not mathematics. Use numbers, + - * / **, "
            f"the variables {', '.join(variables)}, and functions by their bare names, as in sin(pi * x)."
        )

    return build(_syntax(label, text), 0)


def _syntax(label: str, text: str) -> ast.expr:
    limits.check_length(text)
    try:
        return ast.parse(" ".join(text.replace("^", "**").split()), mode="eval").body
    except SyntaxError as error:
        # Python's parser has limits of its own, on brackets and on digits.
        limits.check_depth(max(accumulate((sign == "(") - (sign == ")") for sign in text), default=0))
        if "integer string conversion" in error.msg:
            raise OverflowError from None
        raise ValueError(
            f"{label} cannot be read as a formula: {text!r:.80}. Match the brackets, and write every "
            "product with *, as in 2 * sin(pi * x)."
        ) from None


def _chain(node: ast.AST, kinds: tuple[type, ...]) -> tuple[ast.AST, list[tuple[type, ast.AST]]]:
    """Unroll a - b + c, which Python nests, so that the length of a sum or product is not depth."""
    rest: list[tuple[type, ast.AST]] = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, kinds):
        rest.append((type(node.op), node.right))
        node = node.left
    return node, rest[::-1]


def _unknown_name(label: str, name: str, variables: Collection[str]) -> ValueError:
    return ValueError(
        f"{label} uses {name!r}, but it can use only the variables {', '.join(variables)}, the constants "
        f"pi and e, and the functions {', '.join(sorted(FUNCTIONS))}. Put in a number for a parameter."
    )
