"""One problem on many processes: handing out a mesh, and stepping and asking its parts together."""
