"""Races fempar's default against a script by hand on each rough job, with both errors checked."""

import numpy as np
from benchmarking import rough
from benchmarking.measuring import measure

ERROR = 1e-4  # the default rtol
_TOLERANCES = [10 ** (n / 4) for n in range(10, 29)]
_STEPS = [round(2 ** (n / 3)) for n in range(6, 31)]
# The efforts that each script by hand tries in turn. A job without a script is raced against Radau IIA.
JOBS: dict[str, list[float] | None] = {
    **dict.fromkeys(["casting", "permafrost", "weld", "fine_weld", "weld_3d"], _TOLERANCES),
    **dict.fromkeys(["wall", "drive_cycle", "pulses"], _STEPS),
    "controlled": [0],
    "consistent_permafrost": None,
    "graded_casting": None,
}
_IN_SPACE = 5e-3  # The scripts take the beam at the nodes, where fempar integrates it.


def race(name: str) -> None:
    """Print one job's row. Each side's error is that against its own converged run, and those must agree."""
    volumes, efforts = rough.volumes(name), JOBS[name]

    def error(states: np.ndarray, converged: np.ndarray) -> float:
        return float(np.sqrt((states - converged) ** 2 @ volumes).max() / np.ptp(converged))

    converged = measure("rough.solve", name, rtol=ERROR / 30).states
    ours = measure("rough.solve", name, repeats=3)
    if (our_error := error(ours.states, converged)) > ERROR:
        raise SystemExit(f"fempar misses the error on {name}: {our_error:.1e}")
    if efforts is None:
        label, theirs, own = "radau", measure("rough.solve", name, method="radau"), converged
    else:
        script = f"rough_by_hand.{name}"
        for effort in efforts:
            theirs = measure(script, effort)
            own = measure(script, effort * (30 if efforts is _TOLERANCES else 4)).states
            if error(theirs.states, own) <= ERROR:
                break
        label, theirs = f"by hand, effort {effort:.3g}", measure(script, effort, repeats=3)
    agreement = _IN_SPACE if "weld" in name else ERROR
    if (their_error := error(theirs.states, own)) > ERROR or error(own, converged) > agreement:
        raise SystemExit(
            f"On {name}, {label} errs by {their_error:.1e}, and is {error(own, converged):.1e} off."
        )
    sides = ("fempar", ours, our_error), (label, theirs, their_error)
    row = "   ".join(f"{who:24} {run.seconds:6.2f} s, error {error:.1e}" for who, run, error in sides)
    print(f"  {name:22} {row}   {theirs.seconds / ours.seconds:5.2f} × fempar's time", flush=True)
