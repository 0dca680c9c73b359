"""Engines learn of whole vectors through `Reductions` alone, so a system can be shared among processes.

Two threads stand for the processes. Each holds one of two rods that do not touch, so no values need be
exchanged, but a decision taken from one rod alone would part the threads, or differ from the serial run.
"""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from threading import Barrier

import numpy as np
import pytest
from scipy import linalg

import timestepping as ts
from timestepping.engines import stiffness
from timestepping.numerics.reductions import Reductions

N = 14
SECOND_DIFFERENCE = 2 * np.eye(N) - np.eye(N, k=1) - np.eye(N, k=-1)
MASSES = [np.eye(N) - SECOND_DIFFERENCE / 6, 3 * np.eye(N)]
STIFFNESSES = [40 * SECOND_DIFFERENCE, 900 * SECOND_DIFFERENCE]
STARTS = [np.zeros(N), 2.0 * (np.arange(N) > 4)]
GAINS = [np.full(N, 6.0), np.zeros(N)]


class Shared(Reductions):
    def __init__(self, rank, slots, barrier):
        self.rank, self.slots, self.barrier = rank, slots, barrier

    def combine(self, local, operation):
        self.slots[self.rank] = local
        self.barrier.wait()
        total = operation(*self.slots)
        self.barrier.wait()
        return total


def rods(M, A, gain, nonlinear, diffusive):
    def jacobian(t, u):
        return np.diag(gain - 3 * u**2)

    reaction = ts.Nonlinear(lambda t, u: gain * (u + 0.01) - u**3, jacobian)
    system = ts.System(M, A, B2=reaction) if nonlinear else ts.System(M, A, load=gain)
    system.structure = replace(system.structure, diffusive=diffusive)
    system.local_growth = lambda t, u: np.diag(jacobian(t, u)) * nonlinear
    return system


@pytest.mark.parametrize("diffusive", [False, True])
@pytest.mark.parametrize(
    ("nonlinear", "options"),
    [
        (False, {"method": "krylov"}),
        (False, {"method": "bdf2", "steps": 20}),
        (False, {"method": ts.Multiderivative.order5(-0.5), "steps": 20}),
        (True, {"method": "radau"}),
        (True, {"method": "bdf5"}),
        (True, {"method": "rkc", "rtol": 1e-2}),
        (True, {"method": "tr-bdf2"}),
        (True, {"method": "imex-bdf3"}),
        (True, {"method": ts.Overimplicit.l_stable(3)}),
        (True, {"method": "overimplicit4", "steps": 40}),
        (True, {"method": "imex-bdf2", "steps": 40}),
    ],
    ids=str,
)
def test_two_halves_take_the_steps_of_the_whole(nonlinear, options, diffusive, monkeypatch):
    # RKC's power method starts from noise, which must be the same in each rod for the digits to agree.
    monkeypatch.setattr(stiffness, "_noise", lambda size: np.resize(np.sin(np.arange(N) ** 2), size))
    matrices = linalg.block_diag(*MASSES), linalg.block_diag(*STIFFNESSES)
    whole = ts.integrate(
        rods(*matrices, np.ravel(GAINS), nonlinear, diffusive), np.ravel(STARTS), 1, **options
    )
    slots, barrier = [None, None], Barrier(2, timeout=30)

    def run(rank):
        system = rods(MASSES[rank], STIFFNESSES[rank], GAINS[rank], nonlinear, diffusive)
        system.reduce = Shared(rank, slots, barrier)
        return ts.integrate(system, STARTS[rank], 1, **options)

    with ThreadPoolExecutor(2) as pool:
        halves = list(pool.map(run, range(2)))
    assert [(half.stats.steps, half.stats.rejected) for half in halves] == [
        (whole.stats.steps, whole.stats.rejected)
    ] * 2
    assert np.allclose(np.hstack([half.u for half in halves]), whole.u, rtol=0, atol=1e-9)
