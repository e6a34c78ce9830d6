"""The errors that kadapt raises on purpose."""

from collections.abc import Iterable
from difflib import get_close_matches


class KadaptError(Exception):
    """Base class of kadapt's errors. The message gives the place, the cause and the remedy."""


class InputError(KadaptError, ValueError):
    """The input is malformed, ambiguous, too large or outside what kadapt supports."""


class SolverError(KadaptError, RuntimeError):
    """A solver failed, or gave an answer that did not survive rechecking."""


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """Return " Did you mean 'x'?" for the closest known name, or "" if none is close."""
    close = get_close_matches(name, [k for k in known if abs(len(k) - len(name)) <= 3], n=1)
    return f" Did you mean {close[0]!r}?" if close else ""
