"""When work on other cores counts as done: at a point of the counted work, never of the time.

So the searches take their turns in the same order in every run, however fast each core is.
"""

from collections.abc import Callable
from dataclasses import dataclass

#: Tells how much work a job has done so far, once that is more than the given amount or the job
#: has ended.
Pace = Callable[[float], float]


@dataclass(eq=False)
class Alarm:
    """Rings at `start`, and with a `pace` no sooner than `lag` times the job's work after that.

    Attributes:
        since: When it was set.
        cores: How many the job keeps busy until then.
    """

    since: float
    start: float
    cores: int = 0
    pace: Pace | None = None
    lag: float = 1.0

    def rung(self, now: float) -> bool:
        """This waits, in real time, until the job has come far enough to tell."""
        if now < self.start or self.pace is None:
            return now >= self.start
        allowed = (now - self.start) / self.lag
        return self.pace(allowed) <= allowed
