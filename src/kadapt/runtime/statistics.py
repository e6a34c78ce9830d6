"""What each search has cost in a run, and what it has given."""

from dataclasses import dataclass
from typing import Any

#: The counted work of about one second on one core.
_SECOND = 1e9


@dataclass(eq=False)
class Tally:
    """The figures of one search.

    Attributes:
        runs: How often it was started.
        work: Its counted work, without that of the searches that it started in turn.
        total_work: Its work together with theirs.
        plans: How many of its plans were kept.
        bounds: How many of its bounds were stronger than those known for its node.
        policies: How many policies it added to a pool.
    """

    runs: int = 0
    work: float = 0.0
    total_work: float = 0.0
    plans: int = 0
    bounds: int = 0
    policies: int = 0


class Statistics:
    """A `Tally` for each search, by name."""

    def __init__(self) -> None:
        self._tallies: dict[str, Tally] = {}
        self._latest_event: object = None
        self._latest_origin: Tally | None = None

    def start(self, name: str) -> Tally:
        """Count a start of this search, and return its tally."""
        tally = self._tallies.setdefault(name, Tally())
        tally.runs += 1
        return tally

    def note_origin(self, event: object, tally: Tally) -> None:
        """Remember which search has yielded an event, unless that search only passes it on."""
        if event is not self._latest_event:
            self._latest_event = event
            self._latest_origin = tally

    def claim_origin(self) -> Tally:
        """Return the tally to credit for the latest event. Only the first claim counts."""
        origin = self._latest_origin or Tally()
        self._latest_origin = None
        return origin

    def summary(self) -> dict[str, dict[str, Any]]:
        """Return the figures for a result's details, the search with the most work first."""
        tallies = sorted(self._tallies.copy().items(), key=lambda item: -item[1].work)
        return {
            name: vars(tally)
            | {"work": _in_seconds(tally.work), "total_work": _in_seconds(tally.total_work)}
            for name, tally in tallies
        }


def _in_seconds(work: float) -> float:
    return round(float(work) / _SECOND, 6)


class JobStatistics(Statistics):
    """For a job that uses searches on a problem of its own: all their work counts as the job's."""

    def __init__(self, job: Tally) -> None:
        super().__init__()
        self._job = job

    def start(self, name: str) -> Tally:
        return self._job

    def claim_origin(self) -> Tally:
        return Tally()
