"""What a stored run says about itself, beyond what ParaView needs."""

import json
import re
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from timestepping import Stats

VERSION = 1


@dataclass
class Header:
    """The JSON at the top of an index file. docs/results.md explains each entry."""

    run: str
    stem: str
    mesh: str
    mesh_checksum: int
    regions: list[str]
    boundaries: list[str]
    degree: int
    symmetry: str | None
    fields: list[str]
    coupled: bool
    complex: bool
    steady: bool
    heat_flows: list[list[str]] | None
    stats: dict[str, Any] | None = None

    @property
    def array_names(self) -> list[str]:
        """The names of the point data of one state."""
        if self.complex:
            return [f"{name}_{part}" for name in self.fields for part in ("real", "imag")]
        return self.fields

    @property
    def flow_count(self) -> int:
        """The number of heat flows stored with each state."""
        return sum(map(len, self.heat_flows or ()))

    def work(self) -> Stats:
        """Return the work counters, which are zero if the run did not get to store them."""
        known = {field.name for field in fields(Stats)}
        return Stats(**{name: value for name, value in (self.stats or {}).items() if name in known})

    def to_json(self) -> str:
        """Write ASCII that holds no '>', and so cannot end the XML instruction around it."""
        text = json.dumps({"version": VERSION, **asdict(self)}, default=lambda number: number.item())
        return text.replace(">", r"\u003e")

    @classmethod
    def from_json(cls, text: str, path: Path) -> "Header":
        """Read what `to_json` wrote in this release or an earlier one."""
        try:
            entries = json.loads(text)
            if entries["version"] <= VERSION:
                header = cls(**{field.name: entries[field.name] for field in fields(cls)})
                # Both go into the names of files that are read, and deleted when the run is replaced.
                if not re.fullmatch("[0-9a-f]{8}", header.run) or not is_plain_name(header.stem):
                    raise ValueError
                if header.symmetry not in (None, "cylindrical", "spherical"):
                    raise ValueError
                return header
        except (ValueError, TypeError, KeyError):
            raise damaged(path, "its description cannot be read") from None
        raise ValueError(
            f"{path} has version {entries['version']} of the stored format, and this fempar reads up to "
            f"version {VERSION}. Upgrade fempar."
        )


def is_plain_name(name: str) -> bool:
    """Tell whether a name stays in its folder."""
    return Path(name).name == name


def damaged(path: Path, cause: str) -> ValueError:
    """Build the error for files that fempar wrote but that are no longer as it left them."""
    return ValueError(f"{path} is damaged: {cause}. Restore it from a copy, or solve again.")
