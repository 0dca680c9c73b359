"""The index of a run that many processes have stored, each as an ordinary run of its own cells.

A *stretch* is what one set of ranks has stored, in a folder of its own. Each time takes one line, which is
added only once every rank has stored its state. So the lines that are whole tell how far the run has come.
"""

import json
import re
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from fempar.storage.header import damaged, is_plain_name
from fempar.storage.index import PARTS_TARGET, escaped
from fempar.storage.patience import replacing

VERSION = 4  # of the stored format. The pieces themselves have that of any other run.

_OPENING = f'<?xml version="1.0"?>\n<?{PARTS_TARGET} '.encode()
_WHOLE = "<!--|-->\n"
_FRAMES = {
    ".xdmf": (
        '<Xdmf Version="3.0"><Domain><Grid Name="run" GridType="Collection" CollectionType="Temporal">\n',
        "</Grid></Domain></Xdmf>\n",
    ),
    ".pvd": ('<VTKFile type="Collection" version="0.1"><Collection>\n', "</Collection></VTKFile>\n"),
}


class Stretch(NamedTuple):
    """Its folder, how many ranks stored it, and the number of its first state."""

    name: str
    ranks: int
    first: int


def is_in_parts(path: Path) -> bool:
    """Tell whether a path holds such an index."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(len(_OPENING)) == _OPENING


@dataclass
class PartsIndex:
    """`folder` lies beside the index, and holds the stretches."""

    path: Path
    folder: str
    stretches: list[Stretch] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)

    @classmethod
    def new(cls, path: Path) -> "PartsIndex":
        """Return an empty one, whose folder has a name that every reader can follow."""
        return cls(path, re.sub(r"[^\w.-]", "_", path.stem, flags=re.ASCII) + "_parts")

    @classmethod
    def read(cls, path: Path) -> "PartsIndex":
        """Read one, as far as its lines are whole."""
        try:
            _, head, *lines = path.read_text("utf-8").splitlines(keepends=True)
            entries = json.loads(head.partition(" ")[2].removesuffix("?>\n"))
            version, stretches = entries["version"], [Stretch(*one) for one in entries["stretches"]]
            names_are_plain = all(re.fullmatch("[0-9a-f]{8}", one.name) for one in stretches)
            index = cls(path, entries["folder"], stretches, [line for line in lines if line.endswith(_WHOLE)])
            if version <= VERSION and not (
                names_are_plain and is_plain_name(index.folder) and min(index.counts) > 0
            ):
                raise ValueError
        except (ValueError, TypeError, KeyError):
            raise damaged(path, "its description has been changed, or cannot be read") from None
        if version > VERSION:
            raise ValueError(f"{path} was stored in parts by a later fempar than this. Upgrade fempar.")
        return index

    @property
    def counts(self) -> list[int]:
        """The number of states in each stretch."""
        firsts = [one.first for one in self.stretches]
        return [end - first for first, end in zip(firsts, [*firsts[1:], len(self.lines)], strict=False)]

    def piece_path(self, stretch: Stretch, rank: int) -> Path:
        """Return the index of one rank's own run."""
        return self.path.parent / self.folder / stretch.name / f"{rank}{self.path.suffix.lower()}"

    def add(self, t: float, entries: list[str]) -> None:
        """List a time of the last stretch, given each rank's entry for it in its own index."""
        folder = escaped(f"{self.folder}/{self.stretches[-1].name}/")
        if self.path.suffix.lower() == ".pvd":
            line = "".join(
                entry.replace(' part="0" file="', f' part="{rank}" file="{folder}')
                for rank, entry in enumerate(entries)
            )
        else:
            grids = (
                re.sub(r"<Grid .*?><Time .*?/>", f'<Grid Name="rank {rank}" GridType="Uniform">', entry)
                for rank, entry in enumerate(entries)
            )
            line = (
                f'<Grid Name="{len(self.lines)}" GridType="Collection" CollectionType="Spatial">'
                + f'<Time Value="{t!r}"/>'
                + re.sub("(<DataItem [^>]*>)", lambda match: match[0] + folder, "".join(grids))
                + "</Grid>"
            )
        self.lines.append(line.replace("\n", "") + _WHOLE)

    def write(self) -> None:
        """Take over the path in one step."""
        draft, (head, tail) = self.path.with_name(f".{self.stretches[-1].name}.tmp"), self._frame
        with replacing(self.path, draft):
            draft.write_bytes(self._opening + "".join([head, *self.lines, tail]).encode())

    def write_last_line(self) -> bool:
        """Add it to the file, unless another run has taken over the path."""
        tail = self._frame[1].encode()
        with self.path.open("r+b") as file:
            if file.read(len(self._opening)) != self._opening:
                return False
            file.seek(-len(tail), 2)
            file.write(self.lines[-1].encode() + tail)
        return True

    def delete(self, stretch: Stretch) -> None:
        """Remove the files of a stretch."""
        shutil.rmtree(self.piece_path(stretch, 0).parent, ignore_errors=True)
        with suppress(OSError):
            (self.path.parent / self.folder).rmdir()

    def delete_all_but(self, kept: Sequence[Stretch]) -> None:
        """Clear away a replaced run, unless its index was only a copy of another."""
        if self.folder == PartsIndex.new(self.path).folder:
            for stretch in set(self.stretches) - set(kept):
                self.delete(stretch)

    @property
    def _frame(self) -> tuple[str, str]:
        return _FRAMES[self.path.suffix.lower()]

    @property
    def _opening(self) -> bytes:
        described = {"version": VERSION, "folder": self.folder, "stretches": self.stretches}
        return _OPENING + f"{json.dumps(described)}?>\n".encode()


def parts_at(path: Path) -> PartsIndex | None:
    """Identify the run in parts that a path holds, if it holds one."""
    with suppress(OSError, ValueError):
        return PartsIndex.read(path) if is_in_parts(path) else None
    return None
