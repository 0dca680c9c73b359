"""The XML file that lists the states, well-formed at every instant of its growth.

The entries are followed by spare room inside a processing instruction, ``<?room ... ?>``, which XML
readers skip. The room opens with a marker and the seal of the entries before it. A new entry goes into
the room, followed by a new marker and seal. Blanking the old marker then makes both count, and leaves the
old seal as a comment. That write of eight aligned bytes happens entirely or not at all.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

from fempar.storage.header import Header, damaged
from fempar.storage.patience import open_existing, replacing
from fempar.storage.seal import Seal

PARTS_TARGET = "fempar-parts"  # of the XML instruction that describes a run in parts
_MARKER = b"<?room  "
_LEAST_ROOM = 1 << 14
_MOST_ROOM = 1 << 22  # libxml2, which ParaView reads XDMF with, refuses instructions beyond 10 MB
_CHUNK = 1 << 16


class Index:
    """Writes one index file."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._tail = b""
        self._token = b""  # ends the room, and shows that no one else has replaced the file
        self._marker_at = self._free_at = self._token_at = 0
        self._seal = Seal(0, 0)

    def write(self, header: Header, head: str, entries: Iterable[str], tail: str, *, room: bool) -> None:
        """Replace the file in one step."""
        self._tail = tail.encode()
        start = f'<?xml version="1.0"?>\n<?fempar {header.to_json()}?>\n{head}'.encode()
        self._replace([start], Seal.of_no_entries(header.run), entries, _LEAST_ROOM if room else 0)

    def append(self, entry: str) -> None:
        """Add an entry, in a time that does not depend on how many there are."""
        data, seal = entry.encode(), self._seal.including(ElementTree.fromstring(entry))
        data = b" " * (-(self._free_at + len(data)) % len(_MARKER)) + data
        opening = _opening(seal)
        if self._free_at + len(data) + len(opening) > self._token_at:
            room = min(max(self._marker_at, _LEAST_ROOM), _MOST_ROOM)
            self._replace(self._text_before_room(), self._seal, [entry], room)
            return
        with open_existing(self._path, "r+b") as file:
            file.seek(self._free_at)
            file.write(data + opening)
            file.flush()
            file.seek(self._marker_at)
            file.write(b" " * len(_MARKER))
        marker_at = self._free_at + len(data)
        self._marker_at, self._free_at, self._seal = marker_at, marker_at + len(opening), seal

    def is_intact(self) -> bool:
        """Tell whether the file with room is still the one at the path."""
        try:
            with open_existing(self._path) as file:
                file.seek(self._token_at)
                return file.read(len(self._token)) == self._token
        except FileNotFoundError:
            return False

    def _text_before_room(self) -> Iterator[bytes]:
        with open_existing(self._path) as file:
            for start in range(0, self._marker_at, _CHUNK):
                yield file.read(min(_CHUNK, self._marker_at - start))

    def _replace(self, start: Iterable[bytes], seal: Seal, entries: Iterable[str], room: int) -> None:
        """Write a start, which `seal` sums up, and further entries."""
        token = os.urandom(4).hex()
        draft = self._path.with_name(f".{token}.tmp")
        marker_at = free_at = token_at = 0
        with replacing(self._path, draft), draft.open("wb") as file:
            file.writelines(start)
            for entry in entries:
                file.write(entry.encode())
                seal = seal.including(ElementTree.fromstring(entry))
            if room:
                file.write(b" " * (-file.tell() % len(_MARKER)))
                marker_at = file.tell()
                file.write(_opening(seal))
                free_at = file.tell()
                file.writelines(b" " * _LEAST_ROOM for _ in range(room // _LEAST_ROOM))
                token_at = file.tell()
                file.write(f"{token}?>\n".encode())
            else:
                file.write(f"<?{seal}?>\n".encode())
            file.write(self._tail)
            file.flush()
            os.fsync(file.fileno())
        self._marker_at, self._free_at, self._token_at = marker_at, free_at, token_at
        self._seal, self._token = seal, token.encode()


def _opening(seal: Seal) -> bytes:
    return _MARKER + f"<!--{seal}-->\n".encode()


def read_header(path: Path) -> Header:
    """Read the header alone."""
    with open_existing(path) as file:
        return header_in(file, path)


def header_in(file: BinaryIO, path: Path) -> Header:
    """Read the header of an index that has just been opened."""
    try:
        _, node = next(xml_events(file, "pi", "start"))
    except (ElementTree.ParseError, LookupError, ValueError):
        raise damaged(path, "it is not XML") from None
    target, _, text = (node.text or "").partition(" ")
    if target == PARTS_TARGET:
        raise ValueError(
            f"{path} was stored from a distributed mesh. Go on with it on a mesh from fempar.distribute, or "
            "load it and write it to another path."
        )
    if node.tag is not ElementTree.PI or target != "fempar":
        raise ValueError(
            f"{path} was not written by fempar, so it does not say which elements its values belong to. "
            "Use a file from output= or Solution.write; meshio reads the files of other programs."
        )
    return Header.from_json(text, path)


def read_entries(file: BinaryIO, header: Header, depth: int, take: Callable[[Any], None]) -> None:
    """Hand over the elements that have `depth` ancestors one at a time, and check their seal."""
    ancestors: list[Any] = []
    seal, stored = Seal.of_no_entries(header.run), None
    file.seek(0)
    for event, element in xml_events(file, "start", "end", "pi"):
        if event == "start":
            ancestors.append(element)
        elif event == "end":
            ancestors.pop()
            if len(ancestors) == depth:
                take(element)
                seal = seal.including(element)
                ancestors[-1].remove(element)
        elif ancestors and element.text.startswith(("seal", "room")):
            stored = Seal.first_in(element.text)
    if stored and stored.entries != seal.entries:
        raise ValueError(f"it has {seal.entries} entries, and {stored.entries} were written")
    if stored != (None if header.version == 1 else seal):
        raise ValueError("the entries do not match their checksum")


def xml_events(file: BinaryIO, *kinds: Any, chunk_size: int = _CHUNK) -> Iterator[Any]:
    """Parse as ``ElementTree.iterparse`` does, but leave no cycles that keep a state's text in memory."""
    parser: Any = ElementTree.XMLPullParser(kinds)
    while chunk := file.read(chunk_size):
        parser.feed(chunk)
        yield from parser.read_events()
    parser.close()
    yield from parser.read_events()


def escaped(text: str) -> str:
    """Turn a name into ASCII that is only text, in an XML attribute or element."""
    return "".join(c if " " <= c <= "~" and c not in "<>&\"'" else f"&#{ord(c)};" for c in text)
