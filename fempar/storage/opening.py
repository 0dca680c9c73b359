"""Begin, resume or replace the run at a path."""

import os
import re
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from fempar.records.heat_flows import Flows, StoredHeatFlow
from fempar.records.interior import Interior, StreamedInterior, Unknowable
from fempar.records.lazy_states import LazyStates
from fempar.records.record import Record
from fempar.spaces.space import Space
from fempar.storage.conductivities import conductivity_arrays, conductivity_checksums, packed_conductivities
from fempar.storage.files import RunFiles
from fempar.storage.fluxes import CellFluxes, computed_fluxes, fluxes_of
from fempar.storage.header import Header
from fempar.storage.reader import FORMATS, checked_path, open_run, read_record
from fempar.storage.resuming import check_same_problem, conductivities_that_hold
from fempar.storage.space_arrays import checksum, mesh_kind, space_arrays
from fempar.storage.turns import turn
from fempar.storage.writer import Sources, Writer, is_all_at_its_path, run_at


def open_output(
    path: str | os.PathLike[str],
    space: Space,
    *,
    fields: tuple[str, ...] = (),
    heat_flow: Flows | None = None,
    interior: Interior | None = None,
    resume: bool = False,
    dtype: Any = float,
    count: int | None = None,
    books: bool = False,
    origin: str | None = None,
    fluxes: CellFluxes | None = None,
) -> Writer:
    """Open a ``.pvd`` or ``.xdmf`` file for a run's states, as a context manager.

    With `resume`, a run that the path already holds is continued. `count` is the number of states that
    the run will end with, if known, which saves XDMF from copying its last block to trim it.
    """
    target = checked_path(path)
    sources = Sources(heat_flow, interior, fluxes)
    header = describe(target, space, fields, sources, dtype)
    header.books, header.origin = books, origin
    if resume and target.exists():
        return _resume(target, header, space, sources, count)
    return _begin(target, header, space, sources, count, may_replace=not resume)


def write_record(record: Record, path: str | os.PathLike[str], flux: bool = False) -> Record:
    """Store a whole run, and replace what the path held only when that is done.

    Returns the record to go on with, which is a new one if it was reading from the replaced files.
    """
    target, states = checked_path(path), record.states
    is_source = (
        isinstance(states, LazyStates) and isinstance(states._source, RunFiles) and states._path == target
    )
    if is_source and _holds_exactly(states) and _lacks_nothing(states._source.header, flux):
        return record
    _write_anew(record, target, flux)
    return _read_again(record, target) if is_source else record


def _read_again(old: Record, path: Path) -> Record:
    """Open the files that have replaced a record's own, and keep what it knew from the live problem."""
    new = read_record(path)
    if isinstance(old.interior, StreamedInterior) and new.interior:
        new = replace(new, interior=StreamedInterior(new.interior, old.interior.live))
    # The flows of one field would go on reading the other fields from the replaced files.
    is_whole = old.states.shape == old.states._source.lazy_states().shape
    if is_whole and not isinstance(old.heat_flow, StoredHeatFlow):
        new = replace(new, heat_flow=old.heat_flow)
    return new


def _resume(path: Path, wanted: Header, space: Space, sources: Sources, count: int | None) -> Writer:
    files, fields = open_run(path), len(wanted.fields)
    check_same_problem(files, wanted, space)
    if files.header.flux:
        try:
            sources = sources._replace(fluxes=computed_fluxes(space, sources.interior, fields))
        except Unknowable as error:
            raise ValueError(
                f"resume=True cannot continue {path}: it holds the flux of each state, and this problem does "
                "not say what its flux is. Load it, write it to another path without flux, and resume that."
            ) from error
    kept = conductivities_that_hold(files, packed_conductivities(space, sources.interior, fields))
    if _shares_its_data(files):  # further states would overwrite those of the original
        _write_anew(read_record(path), path, files.header.flux)
        files = open_run(path)
    files.space = space
    return Writer(files, sources, count, kept, may_replace=False)


def _write_anew(record: Record, path: Path, flux: bool) -> None:
    sources = Sources(record.heat_flow, record.interior, fluxes_of(record) if flux else None)
    header = describe(path, record.space, record.fields, sources, record.states.dtype)
    header.fields = list(record.fields or [record.name])
    header.steady, header.stats, header.books = record.steady, asdict(record.stats), bool(record.books)
    header.origin = record.origin
    with _begin(path, header, record.space, sources, len(record.t), may_replace=True) as writer:
        writer.write_all(record)


def describe(path: Path, space: Space, fields: tuple[str, ...], sources: Sources, dtype: Any) -> Header:
    """Return the header of a new run."""
    flow, interior, fluxes = sources
    return Header(
        run=os.urandom(4).hex(),
        stem=path.stem,
        mesh=mesh_kind(space.mesh),
        mesh_checksum=0,  # until the mesh is stored
        regions=list(map(str, space.mesh.subdomains or ())),
        boundaries=list(map(str, space.mesh.boundaries or ())),
        degree=space.degree,
        symmetry=space.symmetry,
        fields=list(fields or ["u"]),
        coupled=bool(fields),
        complex=np.dtype(dtype).kind == "c",
        steady=False,
        heat_flows=None if flow is None else [list(names) for names in flow.names],
        stats=None,
        borders=None if interior is None else [list(own) for own in interior.borders],
        region_data=bool(space.mesh.subdomains),
        flux=fluxes is not None,
    )


def _begin(
    path: Path, header: Header, space: Space, sources: Sources, count: int | None, *, may_replace: bool
) -> Writer:
    """Start a new run beside whatever the path holds, so that a path that cannot be written fails now."""
    for name in [*header.fields, path.name]:
        if re.search("[\x00-\x1f\ud800-\udfff\ufffe\uffff]", name):
            raise ValueError(f"The name {name!r} holds a character that XML cannot store. Choose another.")
    arrays, packed = space_arrays(space), packed_conductivities(space, sources.interior, len(header.fields))
    header.mesh_checksum = checksum(arrays)
    header.conductivities = conductivity_checksums(packed) if sources.interior else None
    path.parent.mkdir(parents=True, exist_ok=True)
    files = FORMATS[path.suffix.lower()](path, header)
    files.space = space
    with turn(path, last=True):  # which names are free must not change meanwhile
        files.begin(arrays | conductivity_arrays(packed), count)
    return Writer(files, sources, count, header.conductivities, may_replace=may_replace)


def _shares_its_data(files: RunFiles) -> bool:
    """Tell whether an index is the copy of one that is still beside it."""
    original = run_at(files.path.with_name(files.header.stem + files.path.suffix))
    return (
        original is not None
        and original.header.run == files.header.run
        and not original.path.samefile(files.path)
    )


def _lacks_nothing(header: Header, flux: bool) -> bool:
    """Tell whether a run has the cell data that writing it anew would give it."""
    return (header.flux or not flux) and header.region_data == bool(header.regions)


def _holds_exactly(states: LazyStates) -> bool:
    """Tell whether the path of these states holds them, and no more times or fields."""
    source = states._source
    assert isinstance(source, RunFiles)
    return is_all_at_its_path(source) and states.shape == source.lazy_states().shape
