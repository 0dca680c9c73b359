"""Runs that write each state to disk as it is reached, and that can be resumed."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fempar.assembly.ledger import Ledger
from fempar.distributing.solution import solution_on
from fempar.distributing.system import for_steppers
from fempar.records.record import Record
from fempar.solution import Solution
from fempar.solving.now import Until
from fempar.storage.opening import open_output
from fempar.storage.parts_writer import PartsWriter
from fempar.storage.turns import PathTaken
from fempar.storage.writer import Writer
from timestepping import IntegrationError, Stats
from timestepping.numerics import Point, time_margin
from timestepping.running import Options, Run, drive

# Enough for the history of any multistep method, so that it goes on as if it had never stopped.
_RESUMED_STATES = 9


def stream_to_disk(
    ledger: Ledger,
    options: Options,
    path: str | os.PathLike[str],
    resume: bool,
    fields: tuple[str, ...],
    started: float,
    until: Until | None = None,
    origin: str | None = None,
) -> Solution:
    """Run into a file, and return the solution that reads from it."""
    schedule, system = options.schedule, ledger.system
    run = Run(steppable := for_steppers(system), system.initial, options)
    count = None if until else len(schedule.outputs)
    with _writer(ledger, path, resume, fields, run.dtype, count, origin) as writer:
        if len(writer.times):
            last = float(writer.times[-1])
            if not schedule.start - time_margin(last) <= last <= schedule.end + time_margin(last):
                raise ValueError(
                    f"{path} ends at t = {last:g}, outside t_span = ({schedule.start:g}, {schedule.end:g}), "
                    "so resume=True cannot go on from it. Widen the span, or choose another output."
                )
            system.runs_from = last
            run = Run(steppable, system.initial, options, past := _past(writer, ledger, schedule.start))
            # The stored values are asked, since the run's own differ from them by round-off.
            run.stats.reached = until is not None and until.ask(*past[-1])[0]
        if until:
            until.attach(run)
        try:
            for t, values in () if run.stats.reached else drive(run):
                state, row = ledger.note(t, values)
                with _explaining_failure(writer, path, t):
                    writer.append(t, state, row)
            run.stats.seconds = system.space.team.combine(time.perf_counter() - started, np.maximum)
            with _explaining_failure(writer, path, schedule.end):
                writer.finish(run.stats)
        except IntegrationError as error:
            error.partial = solution_on(**vars(writer.record(run.stats, ledger.books)))
            raise
        return solution_on(**vars(writer.record(run.stats, ledger.books)))


def _writer(
    ledger: Ledger,
    path: Any,
    resume: bool,
    fields: tuple[str, ...],
    dtype: Any,
    count: int | None,
    origin: str | None,
) -> Any:
    space, interior, books = ledger.system.space, ledger.interior, ledger.books
    if space.team.is_distributed:
        like = Record(
            space, np.zeros(0), np.zeros((0, 0)), Stats(), fields, ledger, False, "u", books, interior, origin
        )
        return PartsWriter(path, like, resume, count)
    return open_output(
        path,
        space,
        fields=fields,
        heat_flow=ledger,
        interior=interior,
        resume=resume,
        dtype=dtype,
        count=count,
        books=books is not None,
        origin=origin,
    )


def _past(writer: Writer, ledger: Ledger, start: float) -> list[Point]:
    """Hand the stored flows and books to the ledger, and return the outputs that a run goes on from."""
    times, (flows, books) = writer.times, writer.noted()
    ledger.take_over(times, flows, books)
    accounts = np.zeros((len(times), ledger.system.tallies))
    if books is not None:
        is_first = ledger.system.space.team.rank == 0  # The ranks' tallies add up.
        accounts[:, : books.shape[1]] = books * is_first
        accounts[times == start] = ledger.system.opening  # which the first output does not show yet
    # The first state tells how large a range the tolerance refers to.
    indices = sorted({0, *range(max(len(times) - _RESUMED_STATES, 0), len(times))})
    return [(float(times[i]), np.r_[writer.state(i), accounts[i]]) for i in indices]


@contextmanager
def _explaining_failure(writer: Writer, path: str | os.PathLike[str], t: float) -> Iterator[None]:
    """Say why writing failed, and advise resuming only where that would continue this very run."""
    try:
        yield
    except PathTaken as error:
        raise IntegrationError(f"The run stopped at t = {t:.6g}. {error}") from error
    except OSError as error:
        remedy = "Make it writable" if isinstance(error, PermissionError) else "Free some disk space"
        advice = (
            f"What was written is intact. {remedy}, and run again with resume=True."
            if writer.can_be_resumed()
            else f"It does not hold this run. {remedy}, and start the run afresh."
        )
        raise IntegrationError(
            f"The run stopped at t = {t:.6g}: {path} could not be written ({error}). {advice}"
        ) from error
