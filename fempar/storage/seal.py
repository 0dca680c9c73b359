"""The count and checksum that end an index's entries, and show that none is lost or changed."""

import json
import re
import zlib
from typing import NamedTuple, Self
from xml.etree.ElementTree import Element


class Seal(NamedTuple):
    """Sums up what the entries say, so that other line ends or indentation do not break it."""

    entries: int
    checksum: int

    @classmethod
    def of_no_entries(cls, run: str) -> Self:
        """Start from the run's digits, which ties the entries to their header."""
        return cls(0, zlib.crc32(run.encode()))

    @classmethod
    def first_in(cls, text: str) -> Self | None:
        """Read what `str` wrote."""
        match = re.search(r"seal (\d{1,18}) ([0-9a-f]{8})\b", text)
        return cls(int(match[1]), int(match[2], 16)) if match else None

    def including(self, entry: Element) -> "Seal":
        """Return the seal of one more entry."""
        content = [[one.tag, sorted(one.items()), (one.text or "").strip()] for one in entry.iter()]
        return Seal(self.entries + 1, zlib.crc32(json.dumps(content).encode(), self.checksum))

    def __str__(self) -> str:
        return f"seal {self.entries} {self.checksum:08x}"
