"""The processes that share a mesh, and how they agree."""
