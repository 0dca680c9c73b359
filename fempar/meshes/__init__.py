"""Meshes: generated or read from files, with named regions and boundaries."""

from fempar.meshes.describe import describe_mesh
from fempar.meshes.generators import box, interval, rectangle
from fempar.meshes.read import read_mesh

__all__ = ["box", "describe_mesh", "interval", "read_mesh", "rectangle"]
