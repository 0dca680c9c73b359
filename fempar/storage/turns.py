"""Writers of one path take turns, so that none can come between another's look at the index and its change.

A turn is the operating system's lock on a file beside the index, so a killed process cannot keep it.
"""

import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from fempar.storage.patience import remove

_PAUSE = 0.002
_ATTEMPTS = 30_000  # a minute, since a turn may copy a gigabyte

_taken: set[tuple[int, int, Path]] = set()  # by process and thread


class PathTaken(OSError):
    """The path is no longer this run's, or cannot become so."""


@contextmanager
def turn(path: Path, *, last: bool = False) -> Iterator[None]:
    """Keep other writers away from a path. A writer's `last` turn clears away the lock's file."""
    lock, taker = path.with_name(f".{path.name}.lock"), (os.getpid(), threading.get_ident(), path)
    # A signal handler would wait in vain for the turn that it has interrupted.
    for _ in range(0 if taker in _taken else _ATTEMPTS):
        with _attempt(lock) as is_locked:
            if is_locked:
                try:
                    _taken.add(taker)
                    yield
                finally:
                    _taken.discard(taker)
                    if last and sys.platform != "win32":
                        with suppress(OSError):
                            remove(lock)
                return
        time.sleep(_PAUSE)
    raise PathTaken(f"Another run is in the middle of writing {path}. Give each run its own output.")


if sys.platform == "win32":
    import msvcrt

    @contextmanager
    def _attempt(lock: Path) -> Iterator[bool]:
        """Lock a file that Windows deletes once it is closed."""
        descriptor, is_locked = None, False
        try:
            try:
                descriptor = os.open(lock, os.O_RDWR | os.O_CREAT | os.O_TEMPORARY)
                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
                is_locked = True
            except PermissionError:  # it is locked, or about to be deleted, or the folder is read-only
                if descriptor is None:
                    _check_writable(lock)
            yield is_locked
        finally:
            if descriptor is not None:
                os.close(descriptor)

    def _check_writable(lock: Path) -> None:
        probe = lock.with_name(f".{os.urandom(4).hex()}.tmp")
        os.close(os.open(probe, os.O_RDWR | os.O_CREAT | os.O_TEMPORARY))

else:
    import fcntl

    @contextmanager
    def _attempt(lock: Path) -> Iterator[bool]:
        """Lock the file that has this name now: its last holder may have deleted the one that was opened."""
        with lock.open("ab", buffering=0) as file:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                is_locked = os.path.samestat(os.fstat(file.fileno()), lock.stat())
            except (BlockingIOError, FileNotFoundError):
                is_locked = False
            except OSError:  # a file system without locks must still store runs
                is_locked = True
            try:
                yield is_locked
            finally:
                with suppress(OSError):  # closing would not do, if a forked child shares the file
                    fcntl.flock(file, fcntl.LOCK_UN)
