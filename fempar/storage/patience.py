"""File operations that outlast a refusal.

Windows will not replace, rename or delete a file that is open elsewhere, as it is for a moment in `load`,
ParaView, an indexer or a virus scanner.
"""

import errno
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar

_PAUSES = [0.002 * 2**k for k in range(11)]  # four seconds in all

Result = TypeVar("Result")


def patiently(path: Path, operation: Callable[[], Result]) -> Result:
    """Repeat an operation on a file while it is refused, but not for ever."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return operation()
        time.sleep(pause)
    try:
        return operation()
    except PermissionError as error:
        raise PermissionError(
            errno.EACCES,
            f"Access to {path} is still refused after {sum(_PAUSES):.0f} s ({error.strerror or error}). "
            "Close any program that has it open, and check its permissions.",
        ) from error


def open_existing(path: Path, mode: str = "rb") -> Any:
    """Open a binary file that another program may be holding."""
    return patiently(path, lambda: path.open(mode))


def remove(path: Path) -> None:
    """Delete a file, if it is there."""
    patiently(path, lambda: path.unlink(missing_ok=True))


@contextmanager
def removed_on_failure(path: Path) -> Iterator[None]:
    """Leave no half-made file behind, and let the first error be the one that is raised."""
    try:
        yield
    except BaseException:
        with suppress(OSError):
            remove(path)
        raise


@contextmanager
def replacing(target: Path, draft: Path) -> Iterator[None]:
    """Put the draft, which the block writes, in the target's place in one step."""
    with removed_on_failure(draft):
        yield
        patiently(target, lambda: draft.replace(target))
