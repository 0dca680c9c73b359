"""The XML file that lists the states, well-formed at every instant of its growth.

The entries are followed by spare room inside a processing instruction, ``<?room ... ?>``, which XML
readers skip. A new entry goes into that room, followed by a new opening marker. Blanking the old marker
then makes it count. That write of eight aligned bytes happens entirely or not at all.
"""

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO
from xml.etree import ElementTree

from fempar.storage.header import Header, damaged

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
        self._marker_at = self._token_at = 0

    def write(self, header: Header, body: Iterable[str], tail: str, *, room: bool) -> None:
        """Replace the file in one step."""
        start = f'<?xml version="1.0"?>\n<?fempar {header.to_json()}?>\n'.encode()
        self._tail = tail.encode()
        self._replace([start], (text.encode() for text in body), room=_LEAST_ROOM if room else 0)

    def append(self, entry: str) -> None:
        """Add an entry, in a time that does not depend on how many there are."""
        data = entry.encode()
        data = b" " * (-len(data) % len(_MARKER)) + data
        if self._marker_at + len(data) + 2 * len(_MARKER) > self._token_at:
            self._replace(self._entries(), [data], room=min(max(self._marker_at, _LEAST_ROOM), _MOST_ROOM))
            return
        with self._path.open("r+b") as file:
            file.seek(self._marker_at + len(_MARKER))
            file.write(data + _MARKER)
            file.flush()
            file.seek(self._marker_at)
            file.write(b" " * len(_MARKER))
        self._marker_at += len(_MARKER) + len(data)

    def is_intact(self) -> bool:
        """Tell whether the file with room is still the one at the path."""
        with self._path.open("rb") as file:
            file.seek(self._token_at)
            return file.read(len(self._token)) == self._token

    def _entries(self) -> Iterator[bytes]:
        with self._path.open("rb") as file:
            for start in range(0, self._marker_at, _CHUNK):
                yield file.read(min(_CHUNK, self._marker_at - start))

    def _replace(self, *parts: Iterable[bytes], room: int) -> None:
        token = os.urandom(4).hex()
        draft = self._path.with_name(f".{token}.tmp")
        try:
            with draft.open("wb") as file:
                for part in parts:
                    file.writelines(part)
                marker_at = token_at = 0
                if room:
                    file.write(b" " * (-file.tell() % len(_MARKER)))
                    marker_at = file.tell()
                    file.write(_MARKER)
                    file.writelines(b" " * _LEAST_ROOM for _ in range(room // _LEAST_ROOM))
                    token_at = file.tell()
                    file.write(f"{token}?>\n".encode())
                file.write(self._tail)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(self._path)
            self._marker_at, self._token_at, self._token = marker_at, token_at, token.encode()
        finally:
            draft.unlink(missing_ok=True)


def read_header(path: Path) -> Header:
    """Read the header alone."""
    with path.open("rb") as file:
        try:
            _, node = next(xml_events(file, "pi", "start"))
        except (ElementTree.ParseError, LookupError, ValueError):
            raise damaged(path, "it is not XML") from None
    target, _, text = (node.text or "").partition(" ")
    if node.tag is not ElementTree.PI or target != "fempar":
        raise ValueError(
            f"{path} was not written by fempar, so it does not say which elements its values belong to. "
            "Use a file from output= or Solution.write; meshio reads the files of other programs."
        )
    return Header.from_json(text, path)


def read_entries(path: Path, depth: int) -> Iterator[Any]:
    """Yield the elements that have `depth` ancestors, holding only one in memory."""
    ancestors = []
    with path.open("rb") as file:
        for event, element in xml_events(file, "start", "end"):
            if event == "start":
                ancestors.append(element)
                continue
            ancestors.pop()
            if len(ancestors) == depth:
                yield element
                ancestors[-1].remove(element)


def xml_events(file: BinaryIO, *kinds: Any) -> Iterator[Any]:
    """Parse as ``ElementTree.iterparse`` does, but leave no cycles that keep a state's text in memory."""
    parser: Any = ElementTree.XMLPullParser(kinds)
    while chunk := file.read(_CHUNK):
        parser.feed(chunk)
        yield from parser.read_events()
    parser.close()
    yield from parser.read_events()


def escaped(text: str) -> str:
    """Turn a name into ASCII that is only text, in an XML attribute or element."""
    return "".join(c if " " <= c <= "~" and c not in "<>&\"'" else f"&#{ord(c)};" for c in text)
