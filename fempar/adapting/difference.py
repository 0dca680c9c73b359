"""The difference of the solutions on two nested meshes, gathered as they run so that no states are kept."""

from collections.abc import Callable

import numpy as np

from fempar.adapting.fronts import Fronts
from fempar.adapting.grain import SlenderCells
from fempar.adapting.ranges import Ranges
from fempar.adapting.rims import Rims
from fempar.adapting.running import Solve
from fempar.adapting.smoothness import Smoothness
from fempar.posing.refinement import Refinement
from fempar.spaces.patches import cell_patches
from fempar.spaces.quadrature import at_centre


class Difference:
    """Splits it into that at the coarse nodes, and the surplus that the fine solution adds between them.

    Attributes
    ----------
    nodal, surplus
        For each field and fine unknown, the largest of both parts over the outputs. The first has its sign.
    made
        The surplus, or its mean over the run where that is larger.
    worst
        The largest root mean square (3, fields) of the difference, the surplus and the nodal part.
    weights, volumes
        The share of the body that each fine unknown and each fine cell has.
    own
        The fine number of each coarse unknown.
    """

    def __init__(self, coarse: Solve, fine: Solve, refinement: Refinement) -> None:
        self.coarse, self.fine, self.job = coarse, fine, coarse.job
        self.prolongation, self.parent, self.space = (
            refinement.prolongation,
            refinement.parent,
            fine.problem._space,
        )
        self.times, self._is_output = self.job.looks()
        dofs, centre = self.space.cell_dofs, at_centre(self.space.mesh.refdom)
        patches = cell_patches(self.space, np.arange(dofs.shape[1]), centre)
        self.volumes = np.concatenate([patch.weights[0] for patch in patches])
        self.volumes /= self.volumes.sum()
        self._around = np.bincount(dofs.ravel(), np.tile(self.volumes, len(dofs)))
        entries = self.prolongation.tocoo()
        is_own = (entries.data > 1 - 1e-9) & (abs(self.prolongation).sum(axis=1)[entries.row] < 1 + 1e-9)
        self.own = np.zeros(entries.shape[1], dtype=np.intp)
        self.own[entries.col[is_own]] = entries.row[is_own]
        self.corners = coarse.problem._space.cell_dofs[: len(self.space.mesh.t)]
        fields = len(fine.problem._equations)
        self.smoothness = Smoothness(self.space, self.own[self.corners], fields)
        self.slender = SlenderCells(coarse.problem, np.bincount(self.parent, self.volumes), fields)
        self.nodal, self.surplus, self.made = np.zeros((3, fields, self.space.size))
        self.worst = np.zeros((3, fields))

    def gather(self, show: Callable[[float], None]) -> None:
        """Run both solves."""
        times, job = self.times, self.job
        shares = np.diff(times, prepend=job.start) / (times[-1] - job.start or 1.0)
        runs = zip(self.coarse.states(times), self.fine.states(times), strict=True)
        for index, (coarse, fine) in enumerate(runs):
            if index == 0:
                self._begin()
            if self._is_output[index]:
                self.ranges.see(fine)
            if not job.is_start(times[index]):
                self._enter(self.prolonged(coarse), fine, shares[index], self._is_output[index])
                if self._is_output[index] and job.options:
                    self.fronts.note(times[index], fine)
            show(times[index])
        np.maximum(self.made, self.surplus, out=self.made)

    def prolonged(self, state: np.ndarray) -> np.ndarray:
        """Carry a coarse state (fields, unknowns) to the fine space."""
        return np.array([self.prolongation @ u for u in state])

    def by_fine_cell(self, values: np.ndarray) -> np.ndarray:
        """Share what the fine unknowns hold among the fine cells, by their volumes."""
        return self.volumes * (values / self._around)[self.space.cell_dofs].sum(axis=0)

    def by_cell(self, values: np.ndarray) -> np.ndarray:
        """Do so among the coarse cells."""
        return np.bincount(self.parent, self.by_fine_cell(values))

    def _begin(self) -> None:
        system = self.fine.system
        self.weights = system.weights[: self.space.size] / system.weights[: self.space.size].sum()
        self.rims = Rims(self.fine.problem, system, self.volumes)
        self.fronts = Fronts(self.fine.problem, system, self.volumes)
        self.ranges = Ranges(system.equations, self.space.mesh.dim(), self.weights)
        if self.job.options:
            self.ranges.see(system.initial.reshape(system.fields, -1))

    def _enter(self, coarse: np.ndarray, fine: np.ndarray, share: float, is_output: bool) -> None:
        self.smoothness.note(coarse, fine)
        self.rims.note(fine)
        difference = fine - coarse
        nodal = self.prolonged(difference[:, self.own])
        sizes = np.abs([difference, difference - nodal, nodal])
        self.made += share * sizes[1]
        if is_output:
            self.slender.note(difference[:, self.own])
            np.maximum(self.surplus, sizes[1], out=self.surplus)
            self.nodal = np.where(sizes[2] > np.abs(self.nodal), nodal, self.nodal)
            np.maximum(self.worst, np.sqrt(sizes**2 @ self.weights), out=self.worst)
