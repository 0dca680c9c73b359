from dataclasses import replace

import numpy as np
import pytest
import skfem

from fempar.meshes import rectangle
from fempar.solution import Solution
from fempar.spaces.space import Space
from timestepping.results import Stats

EDGE = np.linspace(0, 1, 4)
MESHES = {  # each fills the unit interval, square or cube, but for the curved ones
    "line": lambda: skfem.MeshLine1(EDGE[None], np.array([[1, 1, 3], [0, 2, 2]])),
    "triangle": lambda: rectangle(1, 1, 2),
    "quadrilateral": lambda: skfem.MeshQuad.init_tensor(EDGE, EDGE),
    "tetrahedron": lambda: skfem.MeshTet().refined(1),
    "hexahedron": lambda: skfem.MeshHex().refined(1),
    "curved triangle": lambda: replace(m := skfem.MeshTri2.init_circle(1), t=m.t[[1, 0, 2]]),
    "curved tetrahedron": lambda: skfem.MeshTet2.init_ball(1),
    "periodic": lambda: skfem.MeshTri1DG.init_tensor(EDGE, EDGE, periodic=[0]),
}


@pytest.fixture(params=["xdmf", "pvd"])
def path(request, tmp_path):
    return tmp_path / f"run.{request.param}"


@pytest.fixture
def make_space():
    return lambda mesh="triangle", degree=1, symmetry=None: Space(MESHES[mesh](), degree, symmetry)


@pytest.fixture
def make_solution(make_space):
    """Build a solution of random values, with heat flows that tell every argument apart."""

    def make(space=None, *, count=3, fields=(), seed=0, dtype=float):
        space = space or make_space()
        shape = (count, space.size * max(1, len(fields)))
        random = np.random.default_rng(seed)
        u = random.normal(size=shape) + (1j * random.normal(size=shape) if dtype is complex else 0)

        def flow(t, state, boundary, field):
            return t + state.real.sum() + 10 * len(boundary) + 1000 * field

        flow.names = [list(space.mesh.boundaries or ())[k:] for k in range(max(1, len(fields)))]
        stats = Stats("bdf2", 7, 1, 2, 9, 0.25)
        return Solution(space, np.arange(count) / 3, u, stats, fields=fields, heat_flow=flow)

    return make


@pytest.fixture
def read_with_meshio():
    """Read times, points and point data by other means than fempar's."""
    from xml.etree import ElementTree

    import meshio

    def read(path):
        if path.suffix == ".xdmf":
            with meshio.xdmf.TimeSeriesReader(path) as reader:
                points, _ = reader.read_points_cells()
                states = [reader.read_data(i) for i in range(reader.num_steps)]
            return [state[0] for state in states], points, [state[1] for state in states]
        entries = ElementTree.parse(path).findall("Collection/DataSet")
        meshes = [meshio.read(path.parent / entry.get("file")) for entry in entries]
        return [float(e.get("timestep")) for e in entries], meshes[0].points, [m.point_data for m in meshes]

    return read
