"""The one place where mesh files are opened, unpacked and decoded."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from fempar.meshes.limits import Allowance
from fempar.meshes.raw import MeshError
from fempar.meshes.readers.unpacking import unpacked

_WIDE_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_UTF8_MARKS = re.compile(b"(?:%b)++" % codecs.BOM_UTF8)


@dataclass(frozen=True)
class Source:
    """A file's content, unpacked, and as UTF-8 without a byte-order mark if it was in a wide encoding."""

    path: Path
    data: bytes
    allowance: Allowance

    @classmethod
    def open(cls, path: Path, allowance: Allowance) -> "Source":
        allowance.add_file(path)
        data = unpacked(path.read_bytes(), allowance.content)
        allowance.content.spend(len(data))
        if encoding := _wide_encoding(data):
            data = data.decode(encoding).encode()
        if marks := _UTF8_MARKS.match(data):
            data = data[marks.end() :]
        if b"\r" in data[:4096] and not re.search(rb"[\n\0]", data[:4096]):  # text from an old Mac
            data = data.replace(b"\r", b"\n")
        return cls(path, data, allowance)

    @property
    def name(self) -> str:
        """The file's name in lower case, without ``.gz``."""
        return self.path.name.lower().removesuffix(".gz")

    @property
    def text(self) -> str:
        """The content of a text format, with plain line ends."""
        return decode(self.data).replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")

    def text_with_includes(self, include: re.Pattern[str]) -> str:
        """Return the text, with each match of `include` replaced by the file that its group "file" names."""
        # A file is read once and joined last, so that repeating it takes no memory before a refusal.
        known: dict[Path, tuple[list[str | Path], int]] = {}
        open_files = {self.path.resolve(): self._split(include, self)}
        texts = []
        while open_files:
            part = next(next(reversed(open_files.values())), None)
            if part is None:
                open_files.popitem()
                texts += ["\n"] * bool(open_files)
            elif isinstance(part, str):
                texts.append(part)
            elif part in open_files:
                raise MeshError(f"the file {part.name!r} includes itself")
            else:
                self.allowance.count_include()
                if part in known:
                    self.allowance.content.spend(known[part][1])
                else:
                    file = Source.open(part, self.allowance)
                    known[part] = list(file._split(include, self)), len(file.data)
                open_files[part] = iter(known[part][0])
        return "".join(texts)

    def _split(self, include: re.Pattern[str], main: "Source") -> Iterator[str | Path]:
        """Yield the stretches of text, and between them the files to include."""
        text, start = self.text, 0
        paths: dict[str, Path] = {}
        for match in include.finditer(text):
            name = re.sub(r"\s*\n\s*", "", match["file"]).strip().strip("'\"")
            if name not in paths:
                try:
                    path = self.sibling(name)
                except MeshError:  # programs resolve a nested name from where the main file is
                    path = main.sibling(name)
                paths[name] = path.parent.resolve() / path.name  # a link keeps its own neighbours
            yield from (text[start : match.start()], paths[name])
            start = match.end()
        yield text[start:]

    def include(self, path: Path) -> "Source":
        """Open a file that this one refers to."""
        self.allowance.count_include()
        return Source.open(path, self.allowance)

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
