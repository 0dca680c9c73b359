"""A team of MPI processes, none of which is ever left waiting for another that has failed.

Within `together`, every exchange begins with a meeting, a reduction of one flag. A member that fails goes
straight to the meeting at the end, which the others take for their next one, and so all learn of it. The
meeting also tells if members are at different work, or if the script has ended on some.
"""

import atexit
import os
import pickle
import re
import sys
import time
import warnings
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5

from fempar.teams.team import Item, Team
from timestepping.numerics import extremes
from timestepping.running import end_petsc
from timestepping.systems import warn_user

_PATIENCE = 5.0  # seconds for the others to fail too, before an uncaught error ends them all
_COPY = MPI.Comm.Create_keyval(delete_fn=lambda comm, key, copy: copy.free())
_OPEN: list[Any] = []  # the communicators whose other members are to be told of this one's end
_SAME_CALLS = "Every rank must make the same calls: ask on all ranks, and print on one."
_FAREWELLS: list[tuple[Any, np.ndarray]] = []  # under way, each with the buffer that it needs

Warned = tuple[type[Warning], str]


class _Unwinding(BaseException):
    """Carries an error to the end of the `together` that it arose in, past any handlers on the way."""

    def __init__(self, error: BaseException, depth: int) -> None:
        self.error, self.depth = error, depth


class Processes(Team):
    """Those of a communicator. `reductions` counts what they have done together."""

    is_distributed = True

    def __init__(self, comm: Any) -> None:
        self.comm, self.rank, self.size = _own_copy(comm), comm.rank, comm.size
        self._bulk = pkl5.Intracomm(self.comm)  # which can send more than 2 GB at once
        self.reductions, self._depth, self._work = 0, 0, "a solve"
        _take_leave_in_the_end()

    def combine(self, local: Any, operation: np.ufunc) -> Any:
        self.meet()
        values = np.asarray(local)
        if operation is np.add:
            joined = self._reduced(values.astype(np.result_type(values, float), order="C"), MPI.SUM)
        else:  # MPI does not say what becomes of NaN.
            sign, is_nan = 1.0 if operation is np.maximum else -1.0, np.isnan(values)
            both = self._reduced(np.array([np.where(is_nan, 0.0, sign * values), is_nan], float), MPI.MAX)
            joined = np.where(both[1] > 0, np.nan, sign * both[0])
        joined = joined.astype(values.dtype, copy=False)
        return joined[()] if isinstance(local, np.ndarray | np.generic) else joined.item()

    def bounds(self, values: np.ndarray) -> tuple[float, float]:
        low, high = extremes(values)
        low, high = self.combine(np.array([-low, high]), np.maximum).tolist()
        return -low, high

    def gathered(self, item: Item) -> list[Item]:
        self.meet()
        return self.comm.allgather(item)

    def on_rank_0(self, item: Item) -> list[Item] | None:
        self.meet()
        return self._bulk.gather(item)

    def handed_out(self, share_of: Callable[[int], Item]) -> Item:
        """Return what the first member makes for this one. It makes and sends one at a time."""
        for rank in range(1, self.size):
            share = None if self.rank else share_of(rank)
            self.meet()
            if self.rank == 0:
                self._bulk.send(share, rank)
            elif self.rank == rank:
                own = self._bulk.recv(source=0)
        return own if self.rank else share_of(0)

    def exchanged(self, items: Sequence[Any]) -> list[Any]:
        """Give each member an item, and return what each has given to this one."""
        self.meet()
        return self.comm.alltoall(items)

    def meet(self) -> None:
        """Make sure that no member has failed, before an exchange."""
        if self._depth:
            self._meeting(None, [])

    @contextmanager
    def together(self, said: set[str] | None = None, work: str = "") -> Iterator[None]:
        if not self.comm:
            raise RuntimeError(
                "The communicator of this mesh has been freed. Ask, gather or write before you free it."
            )
        self._depth = depth = self._depth + 1
        outer, self._work = self._work, work or self._work
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                try:
                    yield
                except (Exception, SystemExit) as error:
                    self._meeting(error, [])
            warned = self._meeting(None, [(item.category, str(item.message)) for item in caught])
        except _Unwinding as unwinding:
            if unwinding.depth < depth:
                raise
            raise unwinding.error from unwinding.error.__cause__
        finally:
            self._depth, self._work = depth - 1, outer
        said = set() if said is None else said
        for category, text in warned:
            if (gist := re.sub(r"[-+.,e\d]*\d", "", text)) not in said:
                said.add(gist)
                with self.with_one_voice():
                    warn_user(text, category)

    @contextmanager
    def with_one_voice(self) -> Iterator[None]:
        if not self.rank:
            yield
            return
        shown, warnings.showwarning = warnings.showwarning, _ignore  # A filter still makes errors of them.
        try:
            yield
        finally:
            warnings.showwarning = shown

    @contextmanager
    def loop(self) -> Iterator[Callable[[], None]]:
        # A generator may be closed at any time, so leaving must not wait, nor get among other messages.
        comm = self.comm.Dup()

        def go_on() -> None:
            comm.Iallreduce(MPI.IN_PLACE, has_left := np.zeros(1), MPI.MAX).Wait()
            if has_left[0]:
                raise RuntimeError(
                    "Some ranks have left the loop, and others have not. Decide by a number that all have, "
                    "such as comm.allreduce(u.max(), MPI.MAX), or end the run with until."
                )

        try:
            yield go_on
        except GeneratorExit:
            if not MPI.Is_finalized():
                _FAREWELLS[:] = [one for one in _FAREWELLS if not one[0].Test()]
                _FAREWELLS.append((comm.Iallreduce(MPI.IN_PLACE, flag := np.ones(1), MPI.MAX), flag))
            raise
        finally:
            comm.free()

    def _meeting(self, error: BaseException | None, warned: list[Warned]) -> list[Warned]:
        """Return the warnings of all, or unwind with the error of the outermost and first that has one."""
        mark, self.reductions = zlib.crc32(ascii(self._work).encode(), self._depth), self.reductions + 1
        flags = np.array([self.comm not in _OPEN, bool(warned) or error is not None, mark, -mark], float)
        if not flags[0]:
            self.comm.Iallreduce(MPI.IN_PLACE, flags, MPI.MAX).Wait()  # which `_take_leave` can match
        if flags[0]:
            _OPEN[:] = [comm for comm in _OPEN if comm != self.comm]
            ended = RuntimeError(
                f"The script has ended on other ranks, which {self._work} needs. {_SAME_CALLS}"
            )
            raise _Unwinding(error or ended, 1)
        if not flags[1] and flags[2] == -flags[3]:
            return []
        news = self.comm.allgather((self._depth, _portable(error), self._work, warned))
        failed = [(depth, rank) for rank, (depth, sent, *_) in enumerate(news) if sent is not None]
        if not failed and flags[2] != -flags[3]:
            rank = next(rank for rank, one in enumerate(news) if one[::2] != news[0][::2])
            text = f"Rank 0 is at {news[0][2]}, while rank {rank} is at {news[rank][2]}. {_SAME_CALLS}"
            raise _Unwinding(RuntimeError(text), 1)
        if not failed:
            return [one for *_, own in news for one in own]
        depth, rank = min(failed)
        chosen = error if rank == self.rank and error is not None else news[rank][1]
        if len(failed) < self.size:
            chosen.add_note(f"This arose on rank {rank}.")
        raise _Unwinding(chosen, depth)

    def _reduced(self, values: np.ndarray, operation: Any) -> np.ndarray:
        self.reductions += 1
        self.comm.Allreduce(MPI.IN_PLACE, values, operation)
        return values


def _own_copy(comm: Any) -> Any:
    """Return a duplicate that none of the user's messages can get into, and that ends with the original."""
    if comm.Get_attr(_COPY) is None:
        comm.Set_attr(_COPY, copy := comm.Dup())
        _OPEN[:] = [*filter(None, _OPEN), copy]
    return comm.Get_attr(_COPY)


def _take_leave(process: int) -> None:
    """Go to a last meeting, so that no member waits for this one in vain."""
    if os.getpid() == process and not MPI.Is_finalized():
        farewells = [(comm, np.ones(4)) for comm in _OPEN if comm]
        requests = [comm.Iallreduce(MPI.IN_PLACE, flags, MPI.MAX) for comm, flags in farewells]
        _OPEN.clear()
        while not MPI.Request.Testall(requests):
            time.sleep(0.005)


@cache
def _take_leave_in_the_end() -> None:
    """Do so before PETSc ends, which waits for all. MPI calls back if the script itself finalizes it."""
    process = os.getpid()

    def finalizing(*details: Any) -> None:
        copies = list(_OPEN)
        _take_leave(process)
        for copy in copies:  # PETSc must still be there to let go of them.
            copy.free()
        end_petsc()

    atexit.register(_take_leave, process)
    MPI.COMM_SELF.Set_attr(MPI.Comm.Create_keyval(delete_fn=finalizing), None)


def _ignore(*details: Any, **named: Any) -> None:
    pass


def _portable(error: BaseException | None) -> BaseException | None:
    try:
        return pickle.loads(pickle.dumps(error))
    except Exception:  # A class of the user's need not be one that can be sent.
        kind = next(kind for kind in type(error).__mro__ if kind.__module__ == "builtins")
        return kind(f"{type(error).__name__}: {error}")


@cache
def end_all_on_an_uncaught_error() -> None:
    """Have a script that fails on some ranks end the others, and one that fails on all say so once."""
    comm, usual = MPI.COMM_WORLD.Dup(), sys.excepthook

    def hook(*details: Any) -> None:
        others, deadline = comm.Ibarrier(), time.monotonic() + _PATIENCE
        while not (have_failed := others.Test()) and time.monotonic() < deadline:
            time.sleep(0.01)
        if not have_failed:
            usual(*details)
            sys.stderr.flush()
            MPI.COMM_WORLD.Abort(1)
        texts = comm.allgather(repr(details[1]))
        if texts.index(texts[comm.rank]) == comm.rank:
            usual(*details)

    sys.excepthook = hook
