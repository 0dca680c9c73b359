import textwrap
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
import skfem

from fempar.meshes import read_mesh


class Sizes(NamedTuple):
    total: float
    regions: dict
    boundaries: dict


@pytest.fixture(scope="session")
def files():
    return Path(__file__).with_name("files")


@pytest.fixture(scope="session")
def sizes():
    """Measure a mesh and its groups with scikit-fem's own quadrature."""

    def measure(mesh):
        cells = skfem.Basis(mesh, mesh.elem(), intorder=4).dx.sum(axis=1)

        def of_facets(facets):
            if mesh.dim() == 1:
                return len(facets)
            return skfem.FacetBasis(mesh, mesh.elem(), facets=np.asarray(facets), intorder=4).dx.sum()

        return Sizes(
            cells.sum(),
            {name: cells[members].sum() for name, members in (mesh.subdomains or {}).items()},
            {name: of_facets(facets) for name, facets in (mesh.boundaries or {}).items()},
        )

    return measure


@pytest.fixture
def read_text(tmp_path):
    """Read a mesh from a file of the given name and text."""

    def read(name, text):
        (tmp_path / name).write_text(textwrap.dedent(text).lstrip("\n"), encoding="utf-8")
        return read_mesh(tmp_path / name)

    return read


@pytest.fixture
def read_cells(read_text):
    """Read a mesh from points and ``(Gmsh type, physical tag, nodes counted from 0)``."""

    def read(points, cells):
        lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat", "$Nodes", str(len(points))]
        for i, point in enumerate(points, start=1):
            lines.append(" ".join(map(str, [i, *map(float, point), 0, 0][:4])))
        lines += ["$EndNodes", "$Elements", str(len(cells))]
        for i, (code, tag, nodes) in enumerate(cells, start=1):
            lines.append(" ".join(map(str, [i, code, 1, tag, *np.add(nodes, 1)])))
        return read_text("cells.msh", "\n".join([*lines, "$EndElements", ""]))

    return read
