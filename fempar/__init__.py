"""Finite elements for heat-type equations, with pluggable time-steppers and convergence studies."""

from fempar.adapting.entry import adapt
from fempar.distributing.entry import distribute
from fempar.equation.conditions import Convection, Dirichlet, Flux, Radiation, Robin
from fempar.equation.contact import Contact
from fempar.equation.mesh_data import PerCell, PerNode
from fempar.equation.sources import PointSource
from fempar.equation.table import Table
from fempar.meshes import box, describe_mesh, interval, read_mesh, rectangle
from fempar.plotting.mesh import plot_mesh
from fempar.posing.coupled import Coupled
from fempar.posing.problem import Problem
from fempar.posing.split_problem import SplitProblem
from fempar.posing.sturm_liouville import sturm_liouville
from fempar.solution import Solution, load
from fempar.solving.entry import march, solve, solve_steady
from fempar.verification import compare_methods, convergence_in_space, convergence_in_time, manufacture
from timestepping import (
    BDF,
    IMEXBDF,
    RKC,
    AccuracyWarning,
    IMEXRungeKutta,
    IntegrationError,
    Krylov,
    ModifiedBDF2,
    Multiderivative,
    Multistep,
    OneLeg,
    Overimplicit,
    Radau,
    RungeKutta,
    analyze,
    estimate_split,
)

__version__ = "0.1.0"

__all__ = [
    "BDF",
    "IMEXBDF",
    "RKC",
    "AccuracyWarning",
    "Contact",
    "Convection",
    "Coupled",
    "Dirichlet",
    "Flux",
    "IMEXRungeKutta",
    "IntegrationError",
    "Krylov",
    "ModifiedBDF2",
    "Multiderivative",
    "Multistep",
    "OneLeg",
    "Overimplicit",
    "PerCell",
    "PerNode",
    "PointSource",
    "Problem",
    "Radau",
    "Radiation",
    "Robin",
    "RungeKutta",
    "Solution",
    "SplitProblem",
    "Table",
    "adapt",
    "analyze",
    "box",
    "compare_methods",
    "convergence_in_space",
    "convergence_in_time",
    "describe_mesh",
    "distribute",
    "estimate_split",
    "interval",
    "load",
    "manufacture",
    "march",
    "plot_mesh",
    "read_mesh",
    "rectangle",
    "solve",
    "solve_steady",
    "sturm_liouville",
]
