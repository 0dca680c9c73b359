"""How far a file may swell while it is read. All limits lie far above what real meshes need."""

from dataclasses import dataclass
from pathlib import Path

from fempar.meshes.raw import MeshError

FREE_BYTES = 2**27  # files may always swell by this much
MOST_BYTES = 2**34
CONTENT_RATIO = 100  # gzip packs a mesh by 3 to 20, and a run of one byte by 1,000
ARRAY_RATIO = 500  # HDF5's shuffle packs a regular grid by over 200
MOST_INCLUDES = 100_000
MOST_NESTING = 100
FREE_SET_MEMBERS = 30_000_000
SET_MEMBERS_PER_ITEM = 100  # for each node and cell
MOST_INSTANCED_ITEMS = 50_000_000  # nodes and cells
MOST_GRID_NODES = 20_000_000
LEAST_LIST_LENGTH = 100  # a shorter list costs as much to handle, so it counts as this long


def too_large(excess: str, remedy: str) -> MeshError:
    """Word the error for a file that passes a limit, which may well be a sound one."""
    return MeshError(f"it is too large ({excess}); {remedy}")


def check_set_members(members: int, items: int) -> None:
    """Refuse sets that are out of all proportion to a mesh of so many nodes and cells."""
    if members > (limit := FREE_SET_MEMBERS + SET_MEMBERS_PER_ITEM * items):
        raise too_large(
            f"its sets expand beyond the limit of {limit:,} members",
            "export it with only the sets that you need, and with no range wider than the mesh",
        )


@dataclass
class Account:
    """Bytes of one kind, which may grow in proportion to the files that they come from."""

    what: str
    remedy: str
    ratio: int
    stored: int = 0
    spent: int = 0

    def check(self, size: int) -> None:
        """Refuse if there is no room for so many more bytes."""
        if self.spent + size > (
            limit := min(FREE_BYTES + self.ratio * self.stored, MOST_BYTES + self.stored)
        ):
            raise too_large(
                f"{self.what} beyond the limit of {limit / 2**20:,.0f} MiB for {self.stored:,} bytes on disk",
                self.remedy,
            )

    def spend(self, size: int) -> None:
        """Take room for so many bytes, before they are made."""
        self.check(size)
        self.spent += size


class Allowance:
    """The room that a mesh file shares with all the files it refers to, so that swellings cannot multiply."""

    def __init__(self) -> None:
        self.content = Account(
            "unpacked, and with all that it refers to, it expands",
            "unpack it first, or export it as one file that lists everything once",
            CONTENT_RATIO,
        )
        self.arrays = Account("its arrays expand", "export it without compression", ARRAY_RATIO)
        self.block_room = FREE_BYTES  # what compressed blocks may still expand to
        self._files: set[Path] = set()
        self._includes = 0

    def add_file(self, path: Path) -> None:
        """Make room in proportion to a file's size, once however often it is named."""
        if (path := path.resolve()) not in self._files:
            self._files.add(path)
            self.content.stored = self.arrays.stored = self.content.stored + path.stat().st_size

    def announce_blocks(self, size: int) -> None:
        """Take room for compressed blocks, by the size that their header states."""
        self.arrays.spend(size)
        self.block_room += size

    def spend_block(self, size: int) -> None:
        """Count what a block really expands to."""
        self.block_room -= size
        if self.block_room < 0:
            raise too_large(
                f"its blocks expand beyond the limit of {FREE_BYTES / 2**20:,.0f} MiB over their stated size",
                self.arrays.remedy,
            )

    def count_include(self) -> None:
        """Count one more use of another file."""
        self._includes += 1
        if self._includes > MOST_INCLUDES:
            raise too_large(
                f"it includes files more often than the limit of {MOST_INCLUDES:,} times",
                "export it as one file",
            )
