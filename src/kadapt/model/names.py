"""Looking up a name as people type it."""

import unicodedata
from collections.abc import Iterable
from functools import cached_property

from kadapt.model.errors import InputError, did_you_mean


def loosely(name: str) -> str:
    """Return `name` without outer spaces, letter case or differences in Unicode composition."""
    return unicodedata.normalize("NFC", name.strip().casefold())


class Names:
    """The names of one kind (`variable`, `row`, `parameter`) in one place, such as a file."""

    def __init__(self, names: Iterable[str], kind: str, place: str) -> None:
        self.names = list(names)
        self.kind = kind
        self.place = place
        self._exact = {name: i for i, name in enumerate(self.names)}

    @cached_property
    def _loose(self) -> dict[str, list[int]]:
        groups: dict[str, list[int]] = {}
        for i, name in enumerate(self.names):
            groups.setdefault(loosely(name), []).append(i)
        return groups

    def exact(self, name: str) -> list[int]:
        """Return the position of exactly this name, or nothing."""
        return [self._exact[name]] if name in self._exact else []

    def matches(self, name: str) -> list[int]:
        """Return the exact match or else all that agree but for case and outer spaces."""
        return self.exact(name) or self.exact(name.strip()) or self._loose.get(loosely(name), [])

    def find(self, name: str, where: str) -> int:
        """Return the position of the one match, or raise an error that starts with `where`."""
        found = self.matches(name)
        if not found:
            raise InputError(f"{where}: {self.unknown(name)}")
        if len(found) > 1:
            raise InputError(
                f"{where}: {name!r} could be {self.kind} {self.names[found[0]]!r} or "
                f"{self.names[found[1]]!r}. Write it exactly as in {self.place}."
            )
        return found[0]

    def unknown(self, name: str) -> str:
        """Say that there is no such name, and what may have been meant."""
        name = name.strip()
        # Modelling tools rewrite names on export: x[1,2] as x(1_2) or x_(1,_2), and a row as
        # c_u_demand_.
        plain = _letters(name)
        rewritten = (
            known
            for known in self.names
            if plain in (_letters(known), _letters(known[4:]) if known[1:4:2] == "__" else None)
        )
        if (meant := next(rewritten, None)) is not None:
            hint = f" Did you mean {meant!r}?"
        else:
            shown = ", ".join(map(repr, self.names[:3]))
            if len(self.names) > 3:
                shown += ", …"
            hint = did_you_mean(name, self.names) or f" Its {self.kind}s are: {shown or 'none'}."
        return f"no {self.kind} named {name[:80]!r} in {self.place}.{hint}"


def _letters(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))
