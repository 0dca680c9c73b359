"""Whether a steady problem can have a unique solution."""

import numpy as np

from fempar.assembly.passage import Passage
from fempar.assembly.state import State
from fempar.assembly.system import AssembledSystem
from fempar.assembly.terms import Reaction, Supply
from fempar.meshes.part import part_of
from fempar.meshes.topology import label_bodies
from fempar.messages import written


def check_steady_is_unique(system: AssembledSystem, t: float) -> None:
    """Raise if some body has nothing that sets the level of some field."""
    with system.space.team.together():
        _check_anchors(system, t)


def _check_anchors(system: AssembledSystem, t: float) -> None:
    space, part = system.space, part_of(system.space.mesh)
    anchored = np.zeros((system.fields, space.size), dtype=bool)
    anchored.ravel()[system.dirichlet.indices] = True
    state = system.state(t, system.shift(system.initial))
    for term in system.terms:
        if isinstance(term, Reaction) or (isinstance(term, Supply) and term.reading.values):
            for patch in term.support.stream() if term.is_constant else term.support.patches(t):
                strength = 1.0 if term.is_nonlinear else np.abs(term.sample(patch, state).values)
                anchored[[term.field, *term.reading.values.values()]] |= patch.diagonal(strength) > 0
    for form in system.forms:
        anchored |= "u" in form.uses
        if (matrix := form.matrix(state)) is not None:
            anchored |= np.abs(matrix @ np.ones(space.size)) > 1e-10 * np.abs(matrix.diagonal())
    for field, marks in enumerate(anchored):
        bodies = _joined_bodies(system, field, state)
        count = part.whole.bodies if part else int(bodies.max()) + 1
        is_held = space.team.total(np.bincount(bodies[marks], minlength=count)) > 0
        if loose := count - is_held.sum():
            x = space.team.first(
                None if is_held[bodies].all() else written(space.doflocs[:, np.argmin(is_held[bodies])])
            )
            where = f" on {loose} of the mesh's {count} separate bodies (one holds x = {x})" * (count > 1)
            raise ValueError(
                f"The steady problem has no unique solution: with only fluxes and insulation{where}, "
                "nothing sets the level of u. Add a Dirichlet, Convection or Radiation condition to "
                "boundary, or a reaction; or follow the transient with fempar.solve."
            )


def _joined_bodies(system: AssembledSystem, field: int, state: State) -> np.ndarray:
    """Give each node the number of its body, counting as one those between which heat passes."""
    space = system.space
    if part := part_of(space.mesh):
        bodies = np.empty(space.size, dtype=int)
        bodies[space.cell_dofs] = part.bodies
        return bodies
    bodies = label_bodies(space.cell_dofs, space.size)
    cells = [
        np.array([j.common.a.cells, j.common.b.cells])
        for j in system.equations[field].joints
        if j.shares_nodes
    ]
    for term in (term for term in system.terms if isinstance(term, Passage) and term.field == field):
        cells += [term.passing(patch, state) for patch in term.patches_to_inspect()]
    return (
        label_bodies(bodies[space.cell_dofs[0, np.hstack(cells)]], bodies.max() + 1)[bodies]
        if cells
        else bodies
    )
