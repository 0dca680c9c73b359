"""Undo gzip, without holding more than the limits allow."""

import gzip
import io
from collections.abc import Iterator

from fempar.meshes import limits

_MARK = b"\x1f\x8b"
_CHUNK = 2**20
_USUAL_RATIO = 20


def unpacked(data: bytes, room: limits.Account) -> bytes:
    """Return the data without their layers of gzip, if they have any."""
    layers = 0
    while data.startswith(_MARK):
        if (layers := layers + 1) > limits.MOST_NESTING:
            raise limits.too_large(
                f"it is gzipped more often than the limit of {limits.MOST_NESTING} times", "unpack it first"
            )
        data = _without_layer(data, room)
    return data


def _without_layer(data: bytes, room: limits.Account) -> bytes:
    """Unpack in one pass, but measure first what swells unusually, as gzip does not state its size."""
    content, is_measured = io.BytesIO(), False
    for chunk, position in _chunks(data):
        content.write(chunk)
        room.check(content.tell())
        if not is_measured and content.tell() > _CHUNK + _USUAL_RATIO * position:
            size, is_measured = 0, True
            for measured, _ in _chunks(data):
                room.check(size := size + len(measured))
    return content.getvalue()


def _chunks(data: bytes) -> Iterator[tuple[bytes, int]]:
    """Yield the content in pieces, each with the number of packed bytes read so far."""
    packed = io.BytesIO(data)
    with gzip.GzipFile(fileobj=packed) as file:
        while chunk := file.read(_CHUNK):
            yield chunk, packed.tell()
