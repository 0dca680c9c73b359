import subprocess
import sys

import pytest

from timestepping.methods import BDF, Overimplicit, Radau, find_method

NAMES = [
    *(f"{prefix}bdf{q}" for prefix in ("", "imex-") for q in range(1, 7)),
    *(f"overimplicit{k}" for k in range(1, 9)),
    *("modified-bdf2", "crank-nicolson", "radau", "krylov"),
]


@pytest.mark.parametrize("name", NAMES)
def test_every_name_finds_a_sound_method_in_any_letter_case(name):
    method = find_method(name.upper())
    assert method.name == name
    assert find_method(method) is method
    method.check()


def test_an_unknown_name_lists_the_valid_ones():
    with pytest.raises(ValueError, match="Did you mean 'crank-nicolson'") as error:
        find_method("crank_nicholson")
    assert all(name in str(error.value) for name in NAMES)


@pytest.mark.parametrize("uncalled", [BDF, Radau, Overimplicit.l_stable])
def test_a_class_must_be_called(uncalled):
    with pytest.raises(TypeError, match=f"call it, as in {uncalled.__qualname__}"):
        find_method(uncalled)


def test_a_number_is_not_a_method():
    with pytest.raises(TypeError, match="a name or a method"):
        find_method(2)


def test_importing_loads_neither_sympy_nor_matplotlib():
    code = (
        "import sys, timestepping.analysis; sys.exit('sympy' in sys.modules or 'matplotlib' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
