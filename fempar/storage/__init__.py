"""Solutions on disk, as ParaView time series that survive a crash at any instant."""

from fempar.storage.reader import load
from fempar.storage.writer import open_output

__all__ = ["load", "open_output"]
