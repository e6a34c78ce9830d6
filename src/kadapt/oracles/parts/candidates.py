"""The policies of a fixed first stage, as a list."""

from abc import ABC, abstractmethod
from typing import NamedTuple

from kadapt.model.arrays import Floats


class CandidateList(NamedTuple):
    """The decisions that a box can offer. If it holds others too, `failure` tells the user why."""

    decisions: Floats
    failure: str | None = None


class Candidates(ABC):
    """Lists the policies in a box that fixes the first stage."""

    @abstractmethod
    def at(self, box: Floats) -> CandidateList | None:
        """Return the decisions of the box, if a solve has no others to offer for any group."""

    def few(self, box: Floats) -> Floats | None:
        """Return every policy of the box, if trying them all is quicker than a search."""
        listed = self.at(box)
        if listed is None or listed.failure is not None:
            return None
        return listed.decisions
