"""Time-stepping methods as data: tables of coefficients that the engines run and the analysis reads."""

from .base import Method
from .block import BlockMethod
from .krylov import Krylov
from .multiderivative import Multiderivative
from .multistep import BDF, IMEXBDF, ModifiedBDF2, Multistep, OneLeg
from .names import find_method
from .overimplicit import Overimplicit
from .radau import Radau

__all__ = [
    "BDF",
    "IMEXBDF",
    "BlockMethod",
    "Krylov",
    "Method",
    "ModifiedBDF2",
    "Multiderivative",
    "Multistep",
    "OneLeg",
    "Overimplicit",
    "Radau",
    "find_method",
]
