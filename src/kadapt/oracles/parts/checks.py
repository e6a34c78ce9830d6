"""Checks on decisions and on the problem, apart from any search."""

from collections.abc import Iterator

from kadapt.model.arrays import Floats
from kadapt.oracles.questions import Group


class Checks:
    """Finds no fault."""

    def admissible(self, decision: Floats) -> bool:
        """Recheck whatever a decision must meet in all scenarios alike."""
        return True

    def refuse_unbounded(self, group: Group) -> Iterator[None]:
        """Raise `InputError` if some scenario's cost has no lower bound. Pauses now and then."""
        return iter(())
