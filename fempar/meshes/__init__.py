"""Meshes: generated or read from files, with named regions and boundaries."""

from fempar.meshes.generators import box, interval, rectangle

__all__ = ["box", "interval", "rectangle"]
