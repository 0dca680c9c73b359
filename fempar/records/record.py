"""The states of a run, with all that it takes to store and draw them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fempar.records.books import Books
from fempar.records.heat_flows import Flows
from fempar.records.interior import Interior
from fempar.spaces.space import Space
from timestepping import Stats


@dataclass(frozen=True, eq=False)
class Record:
    """The data of a `Solution`. `fields` names coupled fields, and `name` a single one."""

    space: Space
    t: np.ndarray
    states: Any
    stats: Stats
    fields: tuple[str, ...] = ()
    heat_flow: Flows | None = None
    steady: bool = False
    name: str = "u"
    books: Books | None = None
    interior: Interior | None = None
    origin: str | None = None  # the date at which t = 0
