"""Make heat_sink.msh, beside this file. Needs Gmsh: ``pip install gmsh``.

An extruded aluminium heat sink stands on a copper plate, which a chip heats from below. Lengths are in
metres, and z is up.
"""

from pathlib import Path

import gmsh

MM = 1e-3
WIDTH, LENGTH = 72.0, 60.0  # in millimetres, like the rest, until the file is written
COPPER_HEIGHT, ROOT_HEIGHT = 5.0, 4.0
FINS, FIN_HEIGHT, FIN_FOOT, FIN_TIP = 9, 32.0, 3.0, 1.6
CHIP = 15.0
CELL_AT_CHIP, CELL_ELSEWHERE = 2.5, 5.5


def add_aluminium() -> int:
    """Extrude the comb-shaped profile along y."""
    occ = gmsh.model.occ
    root = COPPER_HEIGHT + ROOT_HEIGHT
    tip = root + FIN_HEIGHT
    outline = [(-WIDTH / 2, COPPER_HEIGHT)]
    for fin in range(FINS):
        x = (WIDTH - FIN_FOOT) * (fin / (FINS - 1) - 0.5)
        outline += [(x - FIN_FOOT / 2, root), (x - FIN_TIP / 2, tip)]
        outline += [(x + FIN_TIP / 2, tip), (x + FIN_FOOT / 2, root)]
    outline.append((WIDTH / 2, COPPER_HEIGHT))
    points = [occ.addPoint(x, -LENGTH / 2, z) for x, z in outline]
    lines = [occ.addLine(points[i - 1], points[i]) for i in range(len(points))]
    profile = occ.addPlaneSurface([occ.addCurveLoop(lines)])
    return next(tag for dim, tag in occ.extrude([(2, profile)], 0, LENGTH, 0) if dim == 3)


def faces(volume: int) -> set[int]:
    """Return the surfaces around a volume."""
    return {tag for _, tag in gmsh.model.getBoundary([(3, volume)], oriented=False)}


def main() -> None:
    """Build the geometry, name its parts, mesh it and save it."""
    gmsh.initialize()
    gmsh.option.setNumber("General.Verbosity", 2)
    occ = gmsh.model.occ
    plate = occ.addBox(-WIDTH / 2, -LENGTH / 2, 0, WIDTH, LENGTH, COPPER_HEIGHT)
    comb = add_aluminium()
    patch = occ.addRectangle(-CHIP / 2, -CHIP / 2, 0, CHIP, CHIP)
    _, pieces = occ.fragment([(3, plate)], [(3, comb), (2, patch)])
    occ.synchronize()
    copper, aluminium, chip = (piece[0][1] for piece in pieces)

    gmsh.model.addPhysicalGroup(3, [copper], name="copper")
    gmsh.model.addPhysicalGroup(3, [aluminium], name="aluminium")
    gmsh.model.addPhysicalGroup(2, [chip], name="chip")
    gmsh.model.addPhysicalGroup(2, sorted(faces(aluminium) - faces(copper)), name="fins")

    gmsh.model.mesh.setSize(gmsh.model.getEntities(0), CELL_ELSEWHERE)
    gmsh.model.mesh.setSize(gmsh.model.getBoundary([(2, chip)], recursive=True), CELL_AT_CHIP)
    gmsh.model.mesh.generate(3)
    gmsh.option.setNumber("Mesh.ScalingFactor", MM)
    gmsh.write(str(Path(__file__).with_name("heat_sink.msh")))
    gmsh.finalize()


if __name__ == "__main__":
    main()
