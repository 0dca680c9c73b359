"""Time-stepping methods as data: tables of coefficients that the engines run and the analysis reads."""

from timestepping.methods.base import Method
from timestepping.methods.block import BlockMethod
from timestepping.methods.chebyshev import RKC
from timestepping.methods.krylov import Krylov
from timestepping.methods.multiderivative import Multiderivative
from timestepping.methods.multistep import BDF, IMEXBDF, ModifiedBDF2, Multistep, OneLeg
from timestepping.methods.names import find_method
from timestepping.methods.overimplicit import Overimplicit
from timestepping.methods.radau import Radau
from timestepping.methods.runge_kutta import IMEXRungeKutta, RungeKutta
from timestepping.methods.trbdf2 import TRBDF2

__all__ = [
    "BDF",
    "IMEXBDF",
    "RKC",
    "TRBDF2",
    "BlockMethod",
    "IMEXRungeKutta",
    "Krylov",
    "Method",
    "ModifiedBDF2",
    "Multiderivative",
    "Multistep",
    "OneLeg",
    "Overimplicit",
    "Radau",
    "RungeKutta",
    "find_method",
]
