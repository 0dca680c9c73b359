"""Users' functions: what they depend on, and what their usual mistakes mean."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from timestepping.systems import StepFailure

Variables = Mapping[str, Any]
Formula = Callable[[Variables], Any]


def wrap_function(label: str, function: Callable[..., Any], only_x: bool) -> tuple[Formula, frozenset[str]]:
    """Return a function of the variables by name, and the names that it uses.

    With `only_x`, nothing but a scalar x could be meant, so a function need not name its parameter.
    """
    parameters = _required_parameters(function)
    if only_x and parameters is None:
        return _explained(label, lambda variables: function(variables["x"][0])), frozenset("x")
    if parameters is None:
        name = getattr(function, "__name__", type(function).__name__)
        raise TypeError(
            f"{label}: {name} does not say what it is a function of. Name the variable, as in "
            f"lambda t: {name}(t), lambda u: {name}(u) or lambda x: {name}(x[0])."
        )
    names = [parameter.name for parameter in parameters]
    if "x" in names and {"y", "z"} & set(names):
        raise unknown_parameter(label, "y" if "y" in names else "z", ("x", "t", "u"))
    positional = [p.name for p in parameters if p.kind is not p.KEYWORD_ONLY]
    keywords = [p.name for p in parameters if p.kind is p.KEYWORD_ONLY]

    def call(variables: Variables) -> Any:
        return function(
            *[variables[name] for name in positional], **{name: variables[name] for name in keywords}
        )

    return _explained(label, call), frozenset(names)


def unknown_parameter(label: str, name: str, allowed: tuple[str, ...]) -> ValueError:
    """Build the error for a function that asks for a variable that it cannot have."""
    if name in ("y", "z", "r"):
        advice = "The coordinates are x[0], x[1] and x[2]."
    elif name in ("t", "u"):
        advice = f"It cannot depend on {name}."
    elif name.startswith("grad"):
        advice = "Only conductivity, velocity, transport, reaction and source take grad_u or grad_<field>."
    else:
        advice = f"Rename it, give it a default value, or, if {name} is another field, use fempar.Coupled."
    return ValueError(
        f"{label} depends on {name!r}, but its parameters can only be {', '.join(allowed)}. {advice}"
    )


def _required_parameters(function: Callable[..., Any]) -> list[inspect.Parameter] | None:
    """Return the parameters without defaults, or None if their names are not the user's choice."""
    function = getattr(function, "pyfunc", function)  # numpy.vectorize hides its function's signature.
    home = getattr(function, "__module__", None) or type(function).__module__
    if home.split(".")[0] in ("numpy", "scipy", "math") or inspect.isbuiltin(function):
        return None
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):
        return None
    named = [p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    required = [p for p in named if p.default is p.empty]
    return None if len(named) < len(parameters) and not required else required


def _explained(label: str, formula: Formula) -> Formula:
    def call(variables: Variables) -> Any:
        try:
            return formula(variables)
        except Exception as error:
            if explanation := _explain(label, error):
                raise explanation from error
            error.add_note(f"This happened in the function given for {label}.")
            raise

    return call


def _explain(label: str, error: Exception) -> Exception | None:
    text = str(error)
    if isinstance(error, TypeError) and ("arrays can be converted" in text or "convert expression" in text):
        return TypeError(
            f"{label} is called with arrays, which functions from math cannot take. "
            "Use NumPy's: np.sin for math.sin, np.exp for math.exp."
        )
    if isinstance(error, ValueError) and "truth value of an array" in text:
        return ValueError(
            f"{label} is called with arrays, so it cannot use if, and, or, min or max on x or u. "
            "Use np.where(condition, a, b), & and |, np.minimum and np.maximum."
        )
    if isinstance(error, IndexError) and "axis 0" in text:
        return ValueError(
            f"{label} uses a coordinate that the mesh does not have: x has shape (dim, n). ({text})"
        )
    if isinstance(error, ValueError) and "could not be broadcast together" in text:
        return ValueError(
            f"{label} combines arrays whose shapes do not fit: u has the shape (n,), and x and gradients "
            f"have (dim, n). For a fixed vector v times u, write np.outer(v, u). ({text.strip()})"
        )
    if isinstance(error, ValueError) and "read-only" in text:
        return ValueError(
            f"{label} changes its argument in place. Work on a copy, or write x = x - a for x -= a."
        )
    undefined = isinstance(error, ValueError) and ("math domain" in text or text.startswith("expected a"))
    if undefined or isinstance(error, ArithmeticError):
        return StepFailure(f"{label} is not defined here ({text})", "Check it over the whole time span.")
    return None
