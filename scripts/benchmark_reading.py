"""Time fempar.read_mesh against skfem.Mesh.load on large Gmsh files. Needs Gmsh: ``pip install gmsh``.

Both read the same file, with two regions and two boundaries. The figure is the least processor time of
a few runs, which other programs disturb less than they do the wall clock.
"""

import argparse
import contextlib
import io
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

import gmsh
import skfem

from fempar.meshes import read_mesh

FORMATS = {"4.1 binary": (4.1, 1), "4.1 text": (4.1, 0), "2.2 binary": (2.2, 1), "2.2 text": (2.2, 0)}


def make_model(dim: int, cells: int) -> None:
    """Mesh two unit squares or cubes, side by side, with about that many cells."""
    gmsh.clear()
    occ = gmsh.model.occ
    add = occ.addBox if dim == 3 else occ.addRectangle
    halves = [(dim, add(x, 0, 0, *[1] * dim)) for x in (0, 1)]
    occ.fragment(halves[:1], halves[1:])
    occ.synchronize()
    for (_, tag), name in zip(halves, ["copper", "steel"], strict=True):
        gmsh.model.addPhysicalGroup(dim, [tag], name=name)
    for x, name in ((0, "hot"), (2, "cold")):
        ends = gmsh.model.getEntitiesInBoundingBox(x - 0.1, -1, -1, x + 0.1, 2, 2, dim - 1)
        gmsh.model.addPhysicalGroup(dim - 1, [tag for _, tag in ends], name=name)
    size = ((9.2 if dim == 3 else 4.62) / cells) ** (1 / dim)
    gmsh.option.setNumber("Mesh.MeshSizeMin", size)
    gmsh.option.setNumber("Mesh.MeshSizeMax", size)
    gmsh.model.mesh.generate(dim)


def measure(read: Callable[[Path], skfem.Mesh], path: Path, runs: int) -> tuple[float, list[int]]:
    """Return the least time, and the sizes of the mesh and of its groups."""
    seconds = []
    for _ in range(runs):
        start = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()):  # meshio prints
            mesh = read(path)
        seconds.append(time.process_time() - start)
    groups = [mesh.subdomains["copper"], mesh.subdomains["steel"], mesh.boundaries["hot"]]
    return min(seconds), [mesh.nelements, *map(len, groups)]


def main() -> None:
    """Print one line for each mesh and format."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--triangles", type=int, default=100_000)
    parser.add_argument("--tetrahedra", type=int, default=550_000)
    parser.add_argument("--runs", type=int, default=2)
    options = parser.parse_args()
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 1)
    print(f"{'cells':>20}  {'format':10}  {'fempar':>8}  {'scikit-fem':>10}  ratio")
    with TemporaryDirectory() as folder:
        path = Path(folder, "model.msh")
        for dim, kind in ((2, "triangles"), (3, "tetrahedra")):
            make_model(dim, getattr(options, kind))
            for name, (version, is_binary) in FORMATS.items():
                gmsh.option.setNumber("Mesh.MshFileVersion", version)
                gmsh.option.setNumber("Mesh.Binary", is_binary)
                gmsh.write(str(path))
                ours, sizes = measure(read_mesh, path, options.runs)
                theirs, their_sizes = measure(skfem.Mesh.load, path, options.runs)
                if sizes != their_sizes:
                    raise SystemExit(f"the two readers disagree: {sizes} and {their_sizes}")
                times = f"{ours:6.3f} s  {theirs:8.3f} s  {ours / theirs:5.2f}"
                print(f"{sizes[0]:9,} {kind:10}  {name:10}  {times}")
    gmsh.finalize()


if __name__ == "__main__":
    main()
