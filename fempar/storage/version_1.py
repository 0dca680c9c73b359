"""An index of version 1 has no checksums, so it is compared with what its data say."""

from contextlib import suppress
from pathlib import Path

from fempar.storage.files import RunFiles
from fempar.storage.header import damaged
from fempar.storage.index import read_header


def check_against_data(files: RunFiles) -> None:
    """Raise ValueError if the data contradict the index. Unreadable states fail only when they are read."""
    header, count = files.header, len(files.times)
    if (header.steady and count > 1) or (not header.coupled and len(header.fields) > 1):
        raise damaged(files.path, "its description contradicts itself")
    if not files.data_fit_header():
        raise damaged(files.path, "its description does not fit the stored fields and heat flows")
    stored = files.times_in_data()
    for i, listed in enumerate(files.times):
        if stored.get(i, listed) != listed:
            raise damaged(files.path, f"it lists t = {listed!r} for the state at t = {stored[i]!r}")
    if count in stored and _must_list_all_data(files):
        raise damaged(files.path, f"it has lost the entry of the state at t = {stored[count]:g}")


def _must_list_all_data(files: RunFiles) -> bool:
    header = files.header
    return (
        # A kill can leave a state unlisted, and it stays so if the call that finishes the run takes no step.
        header.work().steps > 0
        # An index and its copy under another name share their data, and either may have been resumed.
        and files.path.stem == header.stem
        and sum(_run_in(path) == header.run for path in files.path.parent.glob(f"*{files.path.suffix}")) == 1
        # The run may have been resumed since its index was read.
        and read_header(files.path) == header
    )


def _run_in(path: Path) -> str | None:
    with suppress(OSError, ValueError):
        return read_header(path).run
    return None
