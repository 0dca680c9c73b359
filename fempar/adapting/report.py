"""What the user sees of the rounds: while they go on, and afterwards."""

import sys
import time
from dataclasses import dataclass

_QUIET_SECONDS = 2.0


@dataclass(frozen=True, repr=False)
class Adaptation:
    """The rounds that led to a problem's mesh. It prints as a table.

    Attributes
    ----------
    unknowns, errors
        The unknowns of each round, and its estimated error in space as a share of the range. The last round
        is the problem itself. The error is NaN where none could be estimated.
    rtol
        The tolerance for that error.
    converged
        Whether it was met.
    """

    unknowns: tuple[int, ...]
    errors: tuple[float, ...]
    rtol: float
    converged: bool
    _job: str

    @property
    def error(self) -> float:
        """The estimated error of the problem itself."""
        return self.errors[-1]

    def __repr__(self) -> str:
        rows = [
            f"{number:5}  {unknowns:9,}  {error:15.2e}"
            for number, (unknowns, error) in enumerate(zip(self.unknowns, self.errors, strict=True), 1)
        ]
        verdict = f"rtol = {self.rtol:g} is {'met' if self.converged else 'not met'} for {self._job}"
        return "\n".join(["round   unknowns  estimated error", *rows, verdict])


class Progress:
    """A line for each round. Left to itself, it shows only on long jobs in a terminal or notebook."""

    def __init__(self, wanted: bool | None) -> None:
        watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self._from = 0 if wanted else time.monotonic() + _QUIET_SECONDS
        self._is_on, self._is_live = wanted or (wanted is None and watched), watched
        self._waiting: list[str] = []
        self._head, self._width, self._drawn = "", 0, 0.0

    def begin(self, number: int, unknowns: int) -> None:
        """Announce a round."""
        self._head = f"adapt, round {number}: solving for {unknowns:,} unknowns"
        self._write(self._head * self._is_live)

    def show(self, t: float) -> None:
        """Tell how far its run has come."""
        if self._is_live and time.monotonic() > self._drawn + 0.5:
            self._write(f"{self._head}, t = {t:.4g}")

    def end(self, number: int, unknowns: int, error: float) -> None:
        """Give its outcome."""
        self._waiting.append(f"adapt, round {number}: {unknowns:,} unknowns, estimated error {error:.2e}")
        self.close()

    def close(self) -> None:
        """Clear the line of a round that is under way."""
        self._write("")

    def _write(self, text: str) -> None:
        if not self._is_on or time.monotonic() < self._from:
            return
        # A notebook shows stderr as a warning.
        file = sys.stdout if type(sys.stdout).__module__.startswith("ipykernel") else sys.stderr
        cleared = f"\r{' ' * self._width}\r" * bool(self._width)
        print(cleared + "\n".join([*self._waiting, text]), end="", file=file, flush=True)
        self._waiting, self._width, self._drawn = [], len(text), time.monotonic()
