"""The heat-type equation on a mesh."""

from dataclasses import KW_ONLY, dataclass, fields
from functools import partial
from typing import Any

import numpy as np
import skfem

from fempar.equation.coefficients import Allowed, Shape
from fempar.equation.conditions import boundary_pieces
from fempar.equation.contact import contact_joints
from fempar.equation.holding import held_pieces
from fempar.equation.initial import with_initial
from fempar.equation.joining import (
    carried_over,
    check_apart,
    check_open,
    coverage_by,
    exposed_pieces,
    facets_in_contact,
    opened,
    ties_across,
)
from fempar.equation.mesh_data import on_mesh
from fempar.equation.periodic import in_contact, periodic_joints
from fempar.equation.pieces import Equation, Kind, Piece, cell_pieces, motion_pieces
from fempar.equation.places import checked_mesh
from fempar.equation.sources import source_pieces
from fempar.meshes.overlap import widened
from fempar.meshes.part import part_of, refuse_distributed, team_of
from fempar.meshes.topology import prime_edges, prime_facets
from fempar.meshes.touching.bodies import Bodies
from fempar.posing.base import Solvable
from fempar.spaces.coverage import Coverage
from fempar.spaces.elements import nodal_element
from fempar.spaces.space import Space
from timestepping.systems import doubt

_STREAMLINE_REACH = 3  # layers of cells that its upwinding reads, besides one for each degree
_SYMMETRIES = {"cylindrical": (1, 2), "spherical": (1,)}
DATA = (
    "conductivity",
    "capacity",
    "velocity",
    "transport",
    "motion",
    "reaction",
    "source",
    "boundary",
    "fixed",
    "contact",
    "initial",
)


@dataclass(eq=False, repr=False)
class Problem(Solvable):
    """The equation c ∂u/∂t + ∇·(Γ - k ∇u) + b·∇u + v·∇H + q u = f, with H = ∫ c du, and its data.

    A coefficient is a number, a `Table`, a `PerCell` or `PerNode` array, a dict by region in which `...`
    stands for all other cells, or a function whose parameters are any of `x` (dim, n), `t` and `u` (n,).
    Those for k, b, Γ, q and f may also take `grad_u` (dim, n). A problem does not change;
    `dataclasses.replace` makes a variant.

    Parameters
    ----------
    mesh
        The path of a mesh file, or a `skfem.Mesh`.
    conductivity
        k, which may be a list with a coefficient for each axis, or a symmetric (dim, dim) matrix.
    capacity
        c, the density times the specific heat. Where it depends on u, the enthalpy ∫ c du is advanced.
        Where it is 0, u is in balance at every instant.
    velocity
        b, a vector.
    transport
        Γ, a vector: a flux besides conduction, such as the drift `lambda x, u: w(x) * u`. Conditions on the
        flux give the whole inflow (k ∇u - Γ)·n, so a boundary that is not listed is closed.
    motion
        v, the velocity of the material, which carries its stored heat through the body and its boundaries.
    reaction
        q.
    source
        f, or a `PointSource`, or a list of those, which add.
    boundary
        A dict from boundaries to a condition or a list of them. A boundary is a name, or a function of x
        that is true on it. Boundaries that are not listed are insulated.
    fixed
        A dict from places inside the body to the values at which u is held there. A place is a region, or
        a function of x that is true at its nodes.
    contact
        A dict from pairs to a `Contact`. A pair is two regions that touch, or two boundaries that face each
        other, whether or not their nodes match. A lone `Contact` joins all bodies that touch. Conditions
        in `boundary` act only on what is left exposed.
    periodic
        A list of pairs of boundaries that a translation or a rotation maps onto each other.
    initial
        u at the start: a coefficient, an array with one value for each unknown, or a `Solution` on any
        mesh that covers this one, whose last state is taken.
    degree
        The degree of the elements: 1 or 2, and up to 4 on triangles.
    symmetry
        "cylindrical" (1D, 2D) or "spherical" (1D), with x[0] as the radius.
    lumped
        Whether to lump the terms without derivatives in space, which keeps shocks from undershooting.
    upwind
        Whether to stabilise `velocity`, `motion` and `transport` on cells that are too coarse for them.
        With `lumped`, that rules out overshoots; without, it keeps the order of the elements.
    """

    mesh: Any
    _: KW_ONLY
    conductivity: Any = 1
    capacity: Any = 1
    velocity: Any = None
    transport: Any = None
    motion: Any = None
    reaction: Any = 0
    source: Any = 0
    boundary: Any = None
    fixed: Any = None
    contact: Any = None
    periodic: Any = None
    initial: Any = 0
    degree: int = 1
    symmetry: str | None = None
    lumped: bool = False
    upwind: bool = False

    def __post_init__(self) -> None:
        with team_of(self.mesh).together(work="fempar.Problem"):
            self._pose()

    def _pose(self) -> None:
        for name in ("contact", "periodic"):
            if getattr(self, name):
                refuse_distributed(self.mesh, f"{name}=")
        self.mesh = checked_mesh(self.mesh, is_joined=bool(self.contact or self.periodic))
        nodal_element(self.mesh, self.degree)
        self.symmetry = _checked_symmetry(self.mesh, self.symmetry)
        for name, value in (("lumped", self.lumped), ("upwind", self.upwind)):
            if not isinstance(value, bool | np.bool_):
                raise TypeError(f"{name} must be True or False, not {value!r}.")
        if self.lumped and self.degree != 1:
            raise ValueError(
                "lumped=True is valid only for degree 1: at higher degrees some nodes get no mass, or a "
                "negative one. Use degree=1 on a finer mesh, or lumped=False."
            )
        if self.degree > 2:
            refuse_distributed(self.mesh, f"degree={self.degree}", "Use degree 1 or 2.")
        if self.upwind and not self.lumped:
            self.mesh = widened(self.mesh, self.degree + _STREAMLINE_REACH)
        if self.degree > 1:
            prime_facets(self.mesh)
            prime_edges(self.mesh)
        self._uncut = space = Space(self.mesh, self.degree, self.symmetry)
        self._given = {name: on_mesh(space, name, getattr(self, name)) for name in DATA}
        bodies = Bodies(space.mesh)
        contacts, seams = (
            contact_joints(space, bodies, self._given["contact"]),
            periodic_joints(space, self.periodic),
        )
        check_apart(contacts + seams)
        self._joints = contacts + [
            joint for seam in seams for joint in in_contact(space, seam, contacts, bodies)
        ]
        self._jumps = facets_in_contact(space.mesh, self._joints)
        self._space, equation = self._posed(self._jumps)
        # Of a distributed mesh, that was judged while it was whole.
        if not part_of(self.mesh) and (
            complaint := bodies.complaint([joint.common for joint in self._joints])
        ):
            doubt(f"In the mesh, {complaint}.")
        if part_of(self.mesh):
            space.team.check_same(list(equation.numbers()))
        self._space.sharing  # noqa: B018  It takes all ranks, and printing on one must not.
        self._equations = {"u": equation}

    def _posed(self, jumps: np.ndarray) -> tuple[Space, Equation]:
        """Return the space that is cut at these facets, which include its own, and the equation on it."""
        space, mesh, initial = self._uncut, self._uncut.mesh, self._given["initial"]
        joints = self._joints + ties_across(mesh, np.setdiff1d(jumps, self._jumps))
        if len(jumps):
            space = opened(self._uncut, jumps)
            check_open(space, joints)
            initial = carried_over(initial, [self._uncut, getattr(self, "_space", space)], space)
        coverage = coverage_by(space, joints)
        pieces = exposed_pieces(space, self._pieces(space, coverage), joints, coverage)
        details = {"lumped": self.lumped, "upwind": self.upwind, "joints": joints, "covered": coverage.whole}
        return space, with_initial(space, pieces, initial, **details)

    def _pieces(self, space: Space, coverage: Coverage) -> list[Piece]:
        # Zero is refused later, since one field of several need not diffuse, and k(u) may degenerate.
        conductive = {"shape": Shape.NUMBER_OR_MATRIX, "allowed": Allowed.NOT_NEGATIVE}
        pieces = [
            *cell_pieces(space, Kind.DIFFUSION, "conductivity", self._given["conductivity"], **conductive),
            *cell_pieces(
                space, Kind.CAPACITY, "capacity", self._given["capacity"], allowed=Allowed.NOT_NEGATIVE
            ),
            *cell_pieces(space, Kind.REACTION, "reaction", self._given["reaction"]),
            *source_pieces(space, self._given["source"]),
            *boundary_pieces(space, self._given["boundary"], coverage),
            *held_pieces(space, self._given["fixed"]),
        ]
        if self.velocity is not None:
            pieces += cell_pieces(
                space, Kind.ADVECTION, "velocity", self._given["velocity"], shape=Shape.VECTOR
            )
        if self.transport is not None:
            pieces += cell_pieces(
                space, Kind.TRANSPORT, "transport", self._given["transport"], shape=Shape.VECTOR
            )
        if self.motion is not None:
            pieces += motion_pieces(space, self._given["motion"])
        return pieces

    def __setattr__(self, name: str, value: Any) -> None:
        if hasattr(self, "_equations"):
            raise AttributeError(f"A Problem does not change. Use dataclasses.replace(problem, {name}=...).")
        super().__setattr__(name, value)

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle the arguments alone, since what is made of them holds closures."""
        return (
            partial(Problem, **{item.name: getattr(self, item.name) for item in fields(self)}),
            (),
            self._extras(),
        )

    def __repr__(self) -> str:
        count = part.cell_count if (part := part_of(self.mesh)) else self.mesh.nelements
        cells = f"{self.mesh.dim()}D, {count:,} cells"
        return f"Problem({cells}, degree {self.degree}, {self._space.whole_size:,} unknowns)"


def _checked_symmetry(mesh: skfem.Mesh, symmetry: Any) -> str | None:
    if symmetry is None:
        return None
    if not isinstance(symmetry, str) or symmetry.lower() not in _SYMMETRIES:
        raise ValueError(f'symmetry must be None, "cylindrical" or "spherical", not {symmetry!r}.')
    symmetry = symmetry.lower()
    if mesh.dim() not in _SYMMETRIES[symmetry]:
        dimensions = " or ".join(f"{dim}D" for dim in _SYMMETRIES[symmetry])
        raise ValueError(f'symmetry="{symmetry}" needs a {dimensions} mesh, and this one is {mesh.dim()}D.')
    radius = mesh.p[0]
    if radius.min() < -1e-9 * np.ptp(radius):
        raise ValueError(
            f'With symmetry="{symmetry}", x[0] is the radius, but the mesh reaches x[0] = {radius.min():g}. '
            "Mesh only the side with x[0] >= 0."
        )
    return symmetry
