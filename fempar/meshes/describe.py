"""Say in words what a mesh holds."""

import os

import numpy as np
from skfem import MappingAffine, MappingIsoparametric, Mesh
from skfem.quadrature import get_quadrature

from fempar.meshes.part import refuse_distributed
from fempar.meshes.read import as_mesh
from fempar.meshes.topology import count_bodies, prime_edges, prime_facets
from fempar.meshes.touching.bodies import Bodies
from fempar.messages import written

_CELLS = {
    "One-dimensional": "lines",
    "Triangular": "triangles",
    "Quadrilateral": "quadrilaterals",
    "Tetrahedral": "tetrahedra",
    "Hexahedral": "hexahedra",
}
_MEASURES = ["", "length", "area", "volume"]


class _Text(str):
    """Text that a prompt or a notebook shows as it prints."""

    def __repr__(self) -> str:
        return str(self)


def describe_mesh(mesh: Mesh | str | os.PathLike[str]) -> str:
    """Describe a mesh: its cells, extent, regions and boundaries, which bodies touch, and its ties.

    Parameters
    ----------
    mesh
        A mesh, or the name of a mesh file.

    Returns
    -------
    str
        Several lines of text. Print them, or leave them as the last value at a prompt or in a notebook.
    """
    mesh = as_mesh(mesh, is_joined=True)
    refuse_distributed(mesh, "describe_mesh", "Describe the whole mesh, or its file.")
    if mesh.refdom.name not in _CELLS:
        raise TypeError(
            f"cannot describe a {type(mesh).__name__}; the cells must be {', '.join(_CELLS.values())}"
        )
    dim = mesh.dim()
    cells, facets = _measures(mesh)
    bodies = count_bodies(mesh)
    kind = "curved " * (len(mesh.elem.doflocs) > len(mesh.t)) + _CELLS[mesh.refdom.name]
    extent = [f"{axis} from {x.min():.6g} to {x.max():.6g}" for axis, x in zip("xyz", mesh.p, strict=False)]
    lines = [
        f"{dim}D mesh of {mesh.nelements:,} {kind} and {mesh.p.shape[1]:,} nodes",
        f"{'extent':8}{', '.join(extent)}",
        f"{_MEASURES[dim]:8}{cells.sum():.6g}",
        f"{'bodies':8}{bodies}"
        + " (they share no nodes: heat passes only where contact= joins them)" * (bodies > 1),
    ]

    regions = _with_rest(mesh.subdomains, np.arange(mesh.nelements), "(in no region)")
    rows = [[name, f"{len(members):,}", f"{cells[members].sum():.6g}"] for name, members in regions]
    lines += _table(["region", "cells", _MEASURES[dim]], rows) or ["", "no named regions"]

    rows = []
    for name, members in _with_rest(mesh.boundaries, mesh.boundary_facets(), "(unnamed)"):
        is_inside = mesh.f2t[1, members] >= 0
        place = "" if not is_inside.any() else "inside" if is_inside.all() else "partly inside"
        rows.append([name, f"{len(members):,}", f"{facets[members].sum():.6g}" * (dim > 1), place])
    header = ["boundary", "facets" if dim > 1 else "points", _MEASURES[dim - 1], ""]
    lines += _table(header, rows) or ["", "no named boundaries; choose them by a function of x"]
    return _Text("\n".join(lines + _joints(mesh)))


def _joints(mesh: Mesh) -> list[str]:
    """List the bodies that touch or overlap, and the pairs that the file names."""
    bodies, dim = Bodies(mesh), mesh.dim()
    common = bodies.touching
    rows = [
        [
            f"{first} with {second}",
            "yes" if common.coincide[marks].all() else "no",
            f"{common.areas[marks].sum():.6g}" * (dim > 1),
        ]
        for first, second, marks in bodies.pairs(common)
    ]
    lines = _table(["touching, but not joined", "nodes match", _MEASURES[dim - 1]], rows)
    if (point := bodies.overlap(np.zeros(0, dtype=int))) is not None:
        lines += ["", f"bodies overlap, as at x = {written(point)}"]
    named = [[repr((pair.first, pair.second)), pair.kind] for pair in getattr(mesh, "file_pairs", ())]
    return lines + _table(["pair in the file", "kind"], named)


def _measures(mesh: Mesh) -> tuple[np.ndarray, np.ndarray]:
    """Return the size of every cell and of every facet."""
    prime_facets(mesh)
    if not mesh.affine:
        prime_edges(mesh)
    # The mesh's own mapping would keep every Jacobian for good.
    mapping = MappingAffine(mesh) if mesh.affine else MappingIsoparametric(mesh, mesh.elem(), mesh.bndelem)
    order = 1 if mesh.affine else 4
    points, weights = get_quadrature(mesh.refdom, order)
    cells = np.abs(mapping.detDF(points)) @ weights
    if mesh.dim() == 1:
        return cells, np.ones(mesh.nfacets)
    points, weights = get_quadrature(mesh.brefdom, order)
    return cells, np.abs(mapping.detDG(points)) @ weights


def _with_rest(
    groups: dict[str, np.ndarray] | None, everything: np.ndarray, label: str
) -> list[tuple[str, np.ndarray]]:
    """List the groups, and then whatever none of them covers."""
    listed = [(name, np.asarray(members, dtype=int)) for name, members in (groups or {}).items()]
    if not listed:
        return []
    rest = everything[~np.isin(everything, np.concatenate([members for _, members in listed]))]
    return listed + [(label, rest)] * (len(rest) > 0)


def _table(header: list[str], rows: list[list[str]]) -> list[str]:
    if not rows:
        return []
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    aligned = (zip(row, "<>><", widths, strict=False) for row in [header, *rows])
    return [
        "",
        *("  ".join(f"{text:{side}{width}}" for text, side, width in row).rstrip() for row in aligned),
    ]
