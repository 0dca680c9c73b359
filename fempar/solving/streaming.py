"""Runs that write each state to disk as it is reached, and that can be resumed."""

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager

from fempar.assembly.heat_flow import HeatFlow
from fempar.assembly.system import AssembledSystem
from fempar.solution import Solution
from fempar.storage.turns import PathTaken
from fempar.storage.writer import Writer, open_output
from timestepping import IntegrationError
from timestepping.numerics import time_margin
from timestepping.running import Options, Run, drive

# Enough for the history of any multistep method, so that it goes on as if it had never stopped.
_RESUMED_STATES = 9


def stream_to_disk(
    system: AssembledSystem,
    options: Options,
    path: str | os.PathLike[str],
    resume: bool,
    fields: tuple[str, ...],
    heat_flow: HeatFlow,
    started: float,
) -> Solution:
    """Run into a file, and return the solution that reads from it."""
    schedule = options.schedule
    run = Run(system, system.initial, options)
    with open_output(
        path,
        system.space,
        fields=fields,
        heat_flow=heat_flow,
        resume=resume,
        dtype=run.dtype,
        count=len(schedule.outputs),
    ) as writer:
        if count := len(writer.times):
            last = float(writer.times[-1])
            if not schedule.start - time_margin(last) <= last <= schedule.end + time_margin(last):
                raise ValueError(
                    f"{path} ends at t = {last:g}, outside t_span = ({schedule.start:g}, {schedule.end:g}), "
                    "so resume=True cannot go on from it. Widen the span, or choose another output."
                )
            # The first state tells how large a range the tolerance refers to.
            indices = sorted({0, *range(max(count - _RESUMED_STATES, 0), count)})
            run = Run(
                system, system.initial, options, [(float(writer.times[i]), writer.state(i)) for i in indices]
            )
        try:
            for t, u in drive(run):
                with _explaining_failure(writer, path, t):
                    writer.append(t, u)
            run.stats.seconds = time.perf_counter() - started
            with _explaining_failure(writer, path, schedule.end):
                writer.finish(run.stats)
        except IntegrationError as error:
            error.partial = Solution(**vars(writer.record(run.stats)))
            raise
        return Solution(**vars(writer.record(run.stats)))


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
