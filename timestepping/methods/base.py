"""What all methods have in common."""

from abc import ABC, abstractmethod


class Method(ABC):
    """A time-stepping method: a table of coefficients and a name.

    Any table can be constructed and analysed. Only one that passes `check` can be run.

    Attributes
    ----------
    name : str
        The name under which the method is looked up, or else a short description.
    """

    name: str
    _explicit_terms: str | None = None  # "B2" or "B", if it is an implicit–explicit method

    @property
    @abstractmethod
    def order(self) -> int:
        """The order of consistency; 0 if the method is inconsistent."""

    def _inconsistency(self) -> str:
        """The first-order conditions, in the words of this family."""
        return "its coefficients do not sum as they must"

    def _instability(self) -> str | None:
        """Why the method is not zero-stable, or None if it is."""
        return None

    def check(self) -> None:
        """Refuse a method that cannot converge.

        Raises
        ------
        ValueError
            If the method is inconsistent or not zero-stable, with the reason.
        """
        if self.order < 1:
            raise ValueError(
                f"{self.name} is not consistent, so it cannot converge: {self._inconsistency()}. "
                "Check the coefficients and their order, and give them to full precision."
            )
        if reason := self._instability():
            raise ValueError(
                f"{self.name} is not zero-stable, so errors grow without bound as the step shrinks: "
                f"{reason}. Choose a zero-stable method, such as 'bdf1' to 'bdf6' or 'radau'."
            )


def split_name(name: str, explicit: str) -> str:
    """Name an implicit–explicit method by the terms that it takes explicitly."""
    return name if explicit == "B2" else f"{name} (B explicit)"
