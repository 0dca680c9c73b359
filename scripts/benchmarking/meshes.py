"""The benchmark's meshes, made with Gmsh once and then kept."""

from pathlib import Path

SIZES = {"plate-52k": 0.0046, "plate-246k": 0.0021, "block-98k": 0.0195}


def mesh_file(name: str, folder: Path) -> Path:
    """Return a binary Gmsh file of a unit square or cube with a hole, and boundaries "hole" and "outer"."""
    path = folder / f"{name}.msh"
    if path.exists():
        return path
    import gmsh

    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    shapes = gmsh.model.occ
    if name.startswith("plate"):
        dim, body, hole = 2, shapes.addRectangle(0, 0, 0, 1, 1), shapes.addDisk(0.4, 0.5, 0, 0.15, 0.15)
    else:
        dim, body, hole = 3, shapes.addBox(0, 0, 0, 1, 1, 1), shapes.addSphere(0.4, 0.5, 0.5, 0.2)
    solids, _ = shapes.cut([(dim, body)], [(dim, hole)])
    shapes.synchronize()
    inner = [tag for _, tag in gmsh.model.getEntitiesInBoundingBox(0.1, 0.1, -0.1, 0.9, 0.9, 0.9, dim - 1)]
    outer = [tag for _, tag in gmsh.model.getEntities(dim - 1) if tag not in inner]
    gmsh.model.addPhysicalGroup(dim, [tag for _, tag in solids], name="body")
    gmsh.model.addPhysicalGroup(dim - 1, inner, name="hole")
    gmsh.model.addPhysicalGroup(dim - 1, outer, name="outer")
    for option, value in (("MeshSizeMin", SIZES[name]), ("MeshSizeMax", SIZES[name]), ("Binary", 1)):
        gmsh.option.setNumber(f"Mesh.{option}", value)
    gmsh.model.mesh.generate(dim)
    folder.mkdir(parents=True, exist_ok=True)
    gmsh.write(str(path))
    gmsh.finalize()
    return path
