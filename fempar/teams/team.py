"""What code that may run on many processes asks of them. For one process alone, it all comes to nothing."""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any, TypeVar

import numpy as np

from timestepping.numerics import Reductions

Item = TypeVar("Item")


class Team(Reductions):
    """All members must make the same calls in the same order."""

    rank, size, is_distributed = 0, 1, False

    def together(self, said: set[str] | None = None, work: str = "") -> AbstractContextManager[None]:
        """Enclose work that may fail or warn on some members, so that all raise alike and one warns.

        Warnings that differ only in their numbers count as one, also from one call to the next with `said`.
        All raise as well if they give different names to their `work`.
        """
        return nullcontext()

    def with_one_voice(self) -> AbstractContextManager[None]:
        """Enclose work whose warnings are the same on all members."""
        return nullcontext()

    def loop(self) -> AbstractContextManager[Callable[[], None]]:
        """Enclose a loop that the user may leave. What it gives raises if only some members have."""
        return nullcontext(lambda: None)

    def gathered(self, item: Item) -> list[Item]:
        """Return every member's item."""
        return [item]

    def on_rank_0(self, item: Item) -> list[Item] | None:
        """Do so for the first member alone."""
        return [item]

    def anywhere(self, holds: Any) -> bool:
        """Tell whether something holds on any member."""
        return bool(self.combine(bool(holds), np.maximum))

    def everywhere(self, holds: Any) -> bool:
        """Tell whether it holds on all."""
        return not self.anywhere(not holds)

    def check_same(self, values: Sequence[tuple[str, Any]]) -> None:
        """Raise unless all members have these values, each of which has a label."""
        first, *others = self.gathered(list(values))
        for label, _ in (
            ours for other in others for ours, theirs in zip(first, other, strict=False) if ours != theirs
        ):
            raise ValueError(
                f"{label} differs from rank to rank. All must give the same: take care with numbers from "
                "the mesh or from u, which are only a part, and with random ones."
            )

    def total(self, values: Any) -> Any:
        """Add up the members' values, entry by entry."""
        return self.combine(values, np.add)

    def first(self, item: Item | None) -> Item | None:
        """Return the item of the first member that has one."""
        if not self.anywhere(item is not None):
            return None
        return next(one for one in self.gathered(item) if one is not None)


ALONE = Team()
