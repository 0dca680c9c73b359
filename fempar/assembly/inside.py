"""The fluxes and the flows between regions of a live problem, which are found when they are asked for."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from fempar.assembly.borders import BorderFlows, borders_of
from fempar.assembly.fingerprint import Fingerprint
from fempar.assembly.gauge import Gauge
from fempar.assembly.state import State
from fempar.assembly.system import AssembledSystem
from fempar.assembly.terms import Diffusion
from fempar.assembly.uptake import Uptake
from fempar.equation.pieces import Equation
from fempar.records.interior import Borders, Fluxes, Interior, Unknowable
from fempar.spaces.patches import cell_patches
from fempar.spaces.quadrature import Quadrature, at_centre
from timestepping.numerics import solver_arithmetic
from timestepping.systems import StepFailure


class LiveInterior(Interior):
    """It calls the user's functions again, and so makes sure that they are as they were at the run's end."""

    def __init__(self, system: AssembledSystem, equations: Mapping[str, Equation], gauge: Gauge) -> None:
        self._system, self._equations, self._gauge = system, equations, gauge
        self._terms = list(dict.fromkeys(flux for term in system.terms for flux in term.fluxes))
        self._fingerprints: dict[str, Fingerprint] = {}

    def seal(self, t: np.ndarray) -> None:
        system = self._system
        if not self._fingerprints:
            self._fingerprints["flux"] = Fingerprint(system, self._terms, t)
            if system.space.mesh.subdomains:
                self._fingerprints["flow"] = Fingerprint(system, system.terms, t, with_fixed=True)

    @cached_property
    def borders(self) -> Borders:
        system = self._system
        return [
            [] if one.forms else list(map(tuple, borders_of(system.space, one).T.tolist()))
            for one in system.equations
        ]

    def border_flows(self, t: np.ndarray, states: Any) -> np.ndarray:
        if not self._system.space.team.anywhere(any(self.borders)):
            return np.zeros((len(t), 0))
        self._check("flow")
        with _evaluating("flow"):
            rows = [self._border_flows(time, state) for time, state in zip(t.tolist(), states, strict=True)]
        return np.reshape(rows, (len(t), sum(map(len, self.borders))))

    def conductivity(self, field: int) -> np.ndarray | None:
        system, terms = self._system, [term for term in self._terms if term.field == field]
        if system.forms or not all(
            isinstance(t, Diffusion) and t.coefficient.is_constant_in_cells for t in terms
        ):
            return None
        mesh, state = system.space.mesh, system.state(system.start, system.initial)
        found = []
        for term in terms:
            is_uniform = not term.coefficient.has_data
            for patch in term.support.cover(at_centre(mesh.refdom), slice(1 if is_uniform else None)):
                cells = term.support.indices if is_uniform else patch.cells
                found.append((cells, term.sample(patch, state).values[..., 0, :]))
        unit = np.eye(mesh.dim())[..., None] if any(values.ndim == 3 for _, values in found) else np.ones(1)
        conductivity = np.zeros((*unit.shape[:-1], mesh.nelements))
        for cells, values in found:
            conductivity[..., cells] = unit * values if values.ndim == 1 else values
        return conductivity

    def fluxes(self, cells: np.ndarray, point: Quadrature, field: int) -> Fluxes:
        system = self._system
        if system.forms:
            raise Unknowable(
                "The forms of a SplitProblem do not say what its flux is. Use solution.gradient."
            )
        self._check("flux")
        sites = [
            (term, patch, np.searchsorted(cells, patch.cells))
            for term in self._terms
            if term.field == field and len(own := cells[np.isin(cells, term.support.indices)])
            for patch in cell_patches(system.space, own, point)
        ]

        def fluxes(t: float, values: np.ndarray) -> np.ndarray:
            total, state = (
                np.zeros((system.space.mesh.dim(), len(cells))),
                system.state(*self._gauge.instant(t, values)),
            )
            with _evaluating("flux"):
                for term, patch, places in sites:
                    total[:, places] += term.integrand(patch, term.sample(patch, state).values, state)[:, 0]
            return total

        return fluxes

    def _border_flows(self, t: float, values: np.ndarray) -> np.ndarray:
        at, u = self._gauge.instant(t, values)
        state = self._system.state(at, u)
        return np.concatenate(
            [of_terms(state) + self._gauge.taken_up(uptake, t, u) for of_terms, uptake in self._meters]
        )

    @cached_property
    def _meters(self) -> list[tuple[Callable[[State], np.ndarray], Uptake]]:
        system = self._system
        meters: list[Any] = []
        for field, own in enumerate(self.borders):
            if own:
                flows = BorderFlows(system, self._equations, field)
                meters.append(
                    (flows.of_terms, Uptake(system, flows.storage, not system.space.team.is_distributed))
                )
            elif system.space.team.is_distributed:  # This part has no border, but must help with the rates.
                nothing = Uptake(system, lambda t, u: sparse.csr_array((0, system.accounts.size)), False)
                meters.append((lambda state: np.zeros(0), nothing))
        return meters

    def _check(self, answer: str) -> None:
        if answer in self._fingerprints and (label := self._fingerprints[answer].changed()):
            raise Unknowable(
                f"{label} does not give what it gave when the run ended, so that run's {answer} is no longer "
                "known. Ask before changing a variable that it uses, or bind the value, as in lambda u, k=k: "
                "k * u."
            )


@contextmanager
def _evaluating(answer: str) -> Iterator[None]:
    try:
        with solver_arithmetic():
            yield
    except StepFailure as failure:
        raise Unknowable(f"There is no {answer}: {failure.cause}. {failure.remedy}") from None
