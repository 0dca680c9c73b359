"""The one place where mesh files are opened, unpacked and decoded."""

import codecs
import gzip
import re
from dataclasses import dataclass
from pathlib import Path

from fempar.meshes.raw import MeshError

_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Source:
    """A file's content, unpacked, and as UTF-8 without a byte-order mark if it was in a wide encoding."""

    path: Path
    data: bytes

    @classmethod
    def open(cls, path: Path) -> "Source":
        data = path.read_bytes()
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
        if encoding := _wide_encoding(data):
            data = data.decode(encoding).encode()
        while data.startswith(codecs.BOM_UTF8):
            data = data.removeprefix(codecs.BOM_UTF8)
        if b"\r" in data[:4096] and not re.search(rb"[\n\0]", data[:4096]):  # text from an old Mac
            data = data.replace(b"\r", b"\n")
        return cls(path, data)

    @property
    def name(self) -> str:
        """The file's name in lower case, without ``.gz``."""
        return self.path.name.lower().removesuffix(".gz")

    @property
    def text(self) -> str:
        """The content of a text format, with plain line ends."""
        return decode(self.data).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")

    def text_with_includes(self, include: re.Pattern[str], parents: tuple[Path, ...] = ()) -> str:
        """Return the text, with each match of `include` replaced by the file that its group "file" names."""
        parents = (*parents, self.path.resolve())

        def included(match: re.Match[str]) -> str:
            name = re.sub(r"\s*\n\s*", "", match["file"]).strip().strip("'\"")
            try:
                path = self.sibling(name)
            except MeshError:  # programs resolve a nested name from where the main file is
                path = Source(parents[0], b"").sibling(name)
            if path.resolve() in parents:
                raise MeshError(f"the file {name!r} includes itself")
            return Source.open(path).text_with_includes(include, parents) + "\n"

        return include.sub(included, self.text)

    def sibling(self, name: str) -> Path:
        """Locate a file that this one refers to, also if it was written on another system."""
        given = Path(name.replace("\\", "/"))
        for path in (self.path.parent / given, self.path.parent / given.name):
            if path.is_file():
                return path
        for path in self.path.parent.iterdir():
            if path.name.lower() == given.name.lower() and path.is_file():
                return path
        raise MeshError(f"it refers to the file {name!r}, which is missing; put that beside it")


def decode(data: bytes) -> str:
    """Decode UTF-8, or else the Western code page that older programs write."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        try:
            return data.decode("cp1252")
        except UnicodeDecodeError:
            return data.decode("latin-1")


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _WIDE_MARKS.items():
        if data.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as text with a zero in every other byte.
    even, odd = data[0:64:2], data[1:64:2]
    for letters, zeros, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if len(zeros) >= 16 and not any(zeros) and min(letters) >= 9:
            return encoding
    return None
