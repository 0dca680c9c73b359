"""Time-steppers for M u' + A u = B1(t, u) + B2(t, u) + load(t), and their analysis."""

from timestepping.analysis import analyze, estimate_split
from timestepping.methods import (
    BDF,
    IMEXBDF,
    RKC,
    IMEXRungeKutta,
    Krylov,
    ModifiedBDF2,
    Multiderivative,
    Multistep,
    OneLeg,
    Overimplicit,
    Radau,
    RungeKutta,
)
from timestepping.results import AccuracyWarning, IntegrationError, Result, Stats
from timestepping.running.integration import integrate
from timestepping.systems.matrices import Nonlinear, System

__all__ = [
    "BDF",
    "IMEXBDF",
    "RKC",
    "AccuracyWarning",
    "IMEXRungeKutta",
    "IntegrationError",
    "Krylov",
    "ModifiedBDF2",
    "Multiderivative",
    "Multistep",
    "Nonlinear",
    "OneLeg",
    "Overimplicit",
    "Radau",
    "Result",
    "RungeKutta",
    "Stats",
    "System",
    "analyze",
    "estimate_split",
    "integrate",
]
