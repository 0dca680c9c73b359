"""One module per file format, each with ``read(source) -> RawMesh``."""
