"""The workloads in NGSolve, on all cores that it may use and with nodes in reverse Cuthill–McKee order.

Each script takes a `Discretization` and one setting, and returns the states at the output times.
"""

import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import meshio
import netgen.meshing
import ngsolve as ng
import ngsolve.solvers
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

# The L-stable method of order 4 in Hairer and Wanner's second volume; its diagonal is 1/4.
SDIRK4 = (
    (),
    (1 / 2,),
    (17 / 50, -1 / 25),
    (371 / 1360, -137 / 2720, 15 / 544),
    (25 / 24, -49 / 48, 125 / 16, -85 / 12),
)
# For each order: the leading coefficient, the weights of past states, and those that extrapolate.
BDF = {1: (1, (1,), (1,)), 2: (3 / 2, (2, -1 / 2), (2, -1)), 3: (11 / 6, (3, -3 / 2, 1 / 3), (3, -3, 1))}


class Discretization:
    """Linear elements on a Gmsh file, with u = 1 on the hole if `held`."""

    def __init__(self, path: Path, held: bool) -> None:
        file = meshio.gmsh.read(path)
        dim = 3 if "tetra" in file.cells_dict else 2
        body, skin = ("tetra", "triangle") if dim == 3 else ("triangle", "line")
        cells, count = file.cells_dict[body], len(file.points)
        rows, columns = np.triu_indices(dim + 1, 1)
        links = cells[:, rows].ravel(), cells[:, columns].ravel()
        order = reverse_cuthill_mckee(sparse.csr_array((np.ones(len(links[0])), links), (count, count)))
        self.position = np.argsort(order).astype(np.int32)
        mesh = netgen.meshing.Mesh(dim=dim)
        mesh.AddPoints(np.ascontiguousarray(file.points[order, :dim]))
        cells = self.position[cells]
        mesh.AddElements(dim, mesh.AddRegion("body", dim), cells[np.argsort(cells.min(axis=1))], base=0)
        for name in ("hole", "outer"):
            facets = file.cells_dict[skin][
                file.cell_data_dict["gmsh:physical"][skin] == file.field_data[name][0]
            ]
            mesh.AddElements(dim - 1, mesh.AddRegion(name, dim - 1), self.position[facets], base=0)
        self.space = ng.H1(ng.Mesh(mesh), order=1, dirichlet="hole" if held else "")
        self.u, self.v = u, v = self.space.TnT()
        self.M = ng.BilinearForm(u * v * ng.dx).Assemble().mat
        self.K = ng.BilinearForm(ng.grad(u) * ng.grad(v) * ng.dx).Assemble().mat
        self.field = ng.GridFunction(self.space)
        self.field.vec.FV().NumPy()[:] = ~np.array(list(self.space.FreeDofs()))

    def inverse(self, mass: float, stiffness: float) -> Any:
        """Factorize mass · M + stiffness · K."""
        matrix = self.M.CreateMatrix()
        matrix.AsVector().data = mass * self.M.AsVector() + stiffness * self.K.AsVector()
        return matrix.Inverse(self.space.FreeDofs(), inverse="sparsecholesky")

    def values(self, vector: Any) -> np.ndarray:
        """Copy a vector, in the file's order of nodes."""
        return vector.FV().NumPy()[self.position]


def combination(weights: Any, vectors: Any) -> Any:
    """Sum weighted vectors into a new one."""
    total = (weights[0] * vectors[0]).Evaluate()
    for weight, vector in zip(weights[1:], vectors[1:], strict=False):
        total.data += weight * vector
    return total


def shock_sdirk(d: Discretization, steps: int) -> list[np.ndarray]:
    """Five-stage SDIRK4 with one factorization."""
    h, u, outputs = 0.1 / steps, d.field.vec, []
    inverse = d.inverse(1, h / 4)
    for step in range(1, steps + 1):
        slopes: list[Any] = []
        for row in SDIRK4:
            stage = combination((1, *(-h * a for a in row)), [u, *slopes])
            slopes.append((inverse * (d.K * stage).Evaluate()).Evaluate())
        u.data = stage - h / 4 * slopes[-1]
        if step % (steps // 20) == 0:
            outputs.append(d.values(u))
    return outputs


def shock_krylov(d: Discretization, size: int) -> list[np.ndarray]:
    """fempar's algorithm, with the number of vectors given and no error estimate."""
    inverse, u = d.inverse(1, 0.002), d.field.vec
    imbalance = (-d.K * u).Evaluate()
    basis, right_side = ng.MultiVector(u, 0), imbalance
    for _ in range(size):
        vector = (inverse * right_side).Evaluate()
        if len(basis):
            vector.data -= basis * ng.InnerProduct(basis, (d.M * vector).Evaluate())
        right_side = (d.M * vector).Evaluate()
        length = ng.InnerProduct(vector, right_side) ** 0.5
        basis.Append(combination((1 / length,), [vector]))
        right_side *= 1 / length
    rates, modes = np.linalg.eigh(ng.InnerProduct(basis, d.K * basis).NumPy())
    loads = modes.T @ ng.InnerProduct(basis, imbalance).NumPy()
    coordinates = (modes @ (-np.expm1(-t * rates) / rates * loads) for t in np.linspace(0, 0.1, 21)[1:])
    return [d.values((u + basis * ng.Vector(y)).Evaluate()) for y in coordinates]


def shock_bdf2(d: Discretization, steps: int) -> list[np.ndarray]:
    """BDF2 with one factorization, started by Euler steps with the same matrix."""
    shift, first = 2 / 3 * 0.1 / steps, d.field.vec
    inverse = d.inverse(1, shift)

    def euler(known: Any) -> Any:
        return (known - shift * (inverse * (d.K * known).Evaluate())).Evaluate()

    last = euler(first)
    before = combination((0.5, 0.5), [last, last := euler(last)])
    last, outputs = euler(last), []
    for step in range(3, steps + 1):
        before, last = last, euler(combination((4 / 3, -1 / 3), [last, before]))
        if step % (steps // 20) == 0:
            outputs.append(d.values(last))
    return outputs


def _imex_steps(d: Discretization, states: list[Any], h: float, steps: int, order: int) -> list[Any]:
    """Take IMEX BDF steps of the front from these states, newest first, raising the order as they allow."""
    reaction = ng.BilinearForm(10 * d.u * (1 - d.u) * d.v * ng.dx, nonassemble=True)
    sources = [(reaction.mat * state).Evaluate() for state in states]
    inverses: dict[int, Any] = {}
    for _ in range(steps):
        q = min(order, len(states))
        leading, past, extrapolation = BDF[q]
        if q not in inverses:
            inverses[q] = d.inverse(leading, 0.01 * h)
        known = combination([weight / leading for weight in past], states)
        residual = (h * combination(extrapolation, sources) - 0.01 * h * (d.K * known)).Evaluate()
        known.data += inverses[q] * residual
        states, sources = [known, *states[:16]], [(reaction.mat * known).Evaluate(), *sources[:2]]
    return states


def front_imex2(d: Discretization, steps: int) -> list[np.ndarray]:
    """IMEX BDF2."""
    return [d.values(_imex_steps(d, [d.field.vec], 0.5 / steps, steps, 2)[0])]


def front_imex3(d: Discretization, steps: int) -> list[np.ndarray]:
    """IMEX BDF3, whose first four steps are each cut in eight."""
    start = _imex_steps(d, [d.field.vec], 0.5 / steps / 8, 32, 2)
    return [d.values(_imex_steps(d, start[::8], 0.5 / steps, steps - 4, 3)[0])]


def _fire(d: Discretization, steps: int, solve: Callable[[Any, Any, int], None]) -> list[np.ndarray]:
    """Take BDF2 steps, each solved from an extrapolated guess."""
    u, v, h = d.u, d.v, 0.05 / steps
    known, shift = ng.GridFunction(d.space), ng.Parameter(h)
    form = ng.BilinearForm(d.space)
    form += ((u - known) * v + shift * (1 + 2 * u) * ng.grad(u) * ng.grad(v)).Compile() * ng.dx
    form += (-shift * 5 * (1 - u * u * u * u) * v).Compile() * ng.ds("outer")
    states = [combination((1,), [d.field.vec])]
    for step in range(steps):
        leading, past, extrapolation = BDF[len(states)]
        shift.Set(h / leading)
        known.vec.data = combination([weight / leading for weight in past], states)
        d.field.vec.data = combination(extrapolation, states)
        solve(form, shift, step)
        states = [combination((1,), [d.field.vec]), states[0]]
    return [d.values(states[0])]


def fire_newton(d: Discretization, steps: int) -> list[np.ndarray]:
    """BDF2 with NGSolve's own Newton and UMFPACK."""

    def solve(form: Any, shift: Any, step: int) -> None:
        ng.solvers.Newton(form, d.field, maxerr=1e-3, inverse="umfpack", printing=False)

    return _fire(d, steps, solve)


def fire_chord(d: Discretization, steps: int) -> list[np.ndarray]:
    """BDF2 with a symmetric approximation of Newton's matrix, kept until it converges slowly."""
    u, v, field = d.u, d.v, d.field
    inverse = None

    def solve(form: Any, shift: Any, step: int) -> None:
        nonlocal inverse
        residual = field.vec.CreateVector()
        for iteration in range(50):
            if (iteration == 0 and step < 2) or iteration % 5 == 4:
                body = (u * v + shift * (1 + 2 * field) * ng.grad(u) * ng.grad(v)) * ng.dx
                matrix = ng.BilinearForm(body + shift * 20 * field**3 * u * v * ng.ds("outer")).Assemble().mat
                inverse = matrix.Inverse(inverse="sparsecholesky")
            form.Apply(field.vec, residual)
            correction = (inverse * residual).Evaluate()
            field.vec.data -= correction
            if correction.Norm() < 1e-4 * field.vec.Norm():
                return

    return _fire(d, steps, solve)


def run(script: str, path: Path, setting: int) -> np.ndarray:
    """Go from the mesh file to the outputs."""
    if hasattr(os, "sched_getaffinity"):  # Pinned to fewer cores, its threads would wait for each other.
        ng.SetNumThreads(len(os.sched_getaffinity(0)))
    with ng.TaskManager():
        return np.array(globals()[script](Discretization(path, held=not script.startswith("fire")), setting))
