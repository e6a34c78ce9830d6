"""The results for uncertain rows: Theorems 7 and 13, Lemmas 11 and 12, Remarks 8 and 14 to 16."""

import math
from typing import NamedTuple

import numpy as np

from kadapt.model.form import Form
from kadapt.theory.answer import Bound, readable
from kadapt.theory.formulas import region_bound
from kadapt.theory.geometry import TooLarge
from kadapt.theory.hyperplanes import Counts, count_hyperplanes
from kadapt.theory.objective import not_convex
from kadapt.theory.partition import NUMBERS, Partition
from kadapt.theory.structure import LISTED, Structure

NAMES = (
    *("Remark 8", "Theorem 7", "Theorem 13", "Lemma 12", "Lemma 11"),
    *("Remark 14", "Remark 15", "Remark 16"),
)
#: `bound` enumerates regions for this many first stages, with this many linear programs in all.
_STAGES, _PROGRAMS = 128, 2_000
#: Counts of more bits (60,000 digits) are not worked out.
_BITS = 200_000


class Enumeration(NamedTuple):
    """The most hyperplanes, regions and needed policies over the feasible first stages."""

    eta: int
    regions: int
    k: int


class RegionBounds:
    """Applies the results that count recourse-stable regions.

    Attributes:
        bounds: One entry for each of `NAMES`.
        regions: At least the number R of regions at any feasible first stage, if that is known.
        eta: At least the number η of hyperplanes likewise.
    """

    def __init__(self, s: Structure, *, enumerating: bool = True) -> None:
        self._s = s
        self.regions: int | None = None
        self.eta: int | None = None
        if why := _unfit(s):
            self.bounds = [Bound(name, why) for name in NAMES]
            return
        self._planes = planes = count_hyperplanes(s)
        enumerated = _enumerate_regions(s) if enumerating else "their enumeration was stopped"
        self.eta = _total(planes.cutting)
        if isinstance(enumerated, Enumeration):
            self.eta = enumerated.eta if self.eta is None else min(self.eta, enumerated.eta)
        m, fixed = int(s.sides.sum()), not s.random_recourse
        self._exponent = min(m, s.p) if fixed else s.p

        lemma_11 = self._counted("Lemma 11", self.eta, "Of all the policies' hyperplanes", s.p)
        lemma_12 = self._parallel() if fixed else Bound("Lemma 12", s.random_recourse)
        theorem_13 = self._theorem_13(lemma_12 if lemma_12.applies else lemma_11)
        remarks = self._remarks(fixed)
        if isinstance(enumerated, Enumeration):
            self._note(max(1, enumerated.regions))
        remark_8 = self._remark_8()
        theorem_7 = self._theorem_7(enumerated)
        self.bounds = [remark_8, theorem_7, theorem_13, lemma_12, lemma_11]
        self.bounds += remarks

    def _note(self, regions: int) -> None:
        self.regions = min(regions, self.regions or regions)

    def _printed(self, eta: int | None, exponent: int) -> int | None:
        """The paper's η^exponent (n_ξ + 1), read as a number, with its Remark 8."""
        if eta is None or eta.bit_length() * exponent > _BITS:
            return None
        return max(1, eta**exponent * (self._s.p + 1 if self._s.costs.nnz else 1))

    def _from_regions(self, name: str, regions: int, how: str, paper: int | None) -> Bound:
        self._note(regions)
        each = self._s.rank + 1
        why = f"{how} R ≤ {readable(regions)} regions; each needs at most r + 1 = {each}."
        return Bound(name, why, each * regions, paper)

    def _counted(self, name: str, eta: int | None, lead: str, exponent: int = 0) -> Bound:
        q = self._planes.rank
        if eta is None:
            return self._endless(name)
        if eta.bit_length() * min(q, eta) > _BITS:
            return Bound(name, "Its value has tens of thousands of digits and was not worked out.")
        how = f"{lead}, η ≤ {readable(eta)} cut the set, with rank q ≤ {q}, which leaves"
        paper = self._printed(eta, exponent) if exponent else None
        return self._from_regions(name, region_bound(eta, q), how, paper)

    def _endless(self, name: str) -> Bound:
        cause = self._s.unlistable(self._planes.variables)
        return Bound(name, f"Variable {cause} and in an uncertain row: hyperplanes may be endless.")

    def _parallel(self) -> Bound:
        counts, q = [count for count in self._planes.cutting if count], self._planes.rank
        if None in self._planes.cutting:
            return self._endless("Lemma 12")
        bits = max(counts, default=0).bit_length()
        if len(counts) * min(q, len(counts)) * (1 + q * bits**2 / 1e5) > 2e6 or q * bits > _BITS:
            return self._counted("Lemma 12", self.eta, "With fixed recourse", self._exponent)
        regions = region_bound(counts, q)
        if self.eta is not None and self.eta < sum(counts):
            regions = min(regions, region_bound(self.eta, q))
        how = f"With fixed recourse each row's hyperplanes are parallel; rank q ≤ {q} leaves"
        return self._from_regions("Lemma 12", regions, how, self._printed(self.eta, self._exponent))

    def _theorem_13(self, lemma: Bound) -> Bound:
        if lemma.value is None:
            return Bound("Theorem 13", lemma.why)
        cap = None if self._s.unlistable(self._s.second) else self._s.policy_count
        if cap is not None and cap < lemma.value:
            why = f"{lemma.name} gives more than there are policies, which caps it."
            return Bound("Theorem 13", why, cap, lemma.paper_value)
        return Bound("Theorem 13", lemma.why, lemma.value, lemma.paper_value)

    def _remarks(self, fixed: bool) -> list[Bound]:
        s, planes = self._s, self._planes
        name = "Remark 14" if fixed else "Remark 16"
        lead = "Counting the values that the rows' second-stage terms can take"
        found = self._counted(name, _total(planes.values), lead)
        found = Bound(name, found.why, found.value, self._printed(planes.printed, self._exponent))
        if len(np.unique(s.random.row)) == len(s.rows):
            within = Bound("Remark 15", s.random_recourse)
        else:
            lead = "Keeping the right-hand sides that lie strictly inside their row's range"
            within = self._counted("Remark 15", _total(planes.cutting), lead)
        if fixed:
            return [found, within, Bound("Remark 16", "The recourse is fixed: see Remark 14.")]
        return [Bound("Remark 14", s.random_recourse), within, found]

    def _remark_8(self) -> Bound:
        if self._s.rank:
            return Bound("Remark 8", "The costs of second-stage variables are uncertain.")
        if self.regions is None:
            return Bound("Remark 8", "No other result limits the number of regions.")
        why = (
            "One policy is the cheapest throughout each recourse-stable region, and there are "
            f"R ≤ {readable(self.regions)}."
        )
        return Bound("Remark 8", why, self.regions)

    def _theorem_7(self, enumerated: Enumeration | str) -> Bound:
        s = self._s
        if isinstance(enumerated, str):
            return Bound("Theorem 7", f"The regions were not enumerated: {enumerated}.")
        if enumerated.regions == 0:
            why = "No first stage has a policy for every point: the problem is infeasible at any k."
            return Bound("Theorem 7", why, 1)
        why = (
            f"Enumeration finds at most η = {enumerated.eta} hyperplanes and "
            f"R = {enumerated.regions} regions; each needs at most r + 1 = {s.rank + 1} of the "
            "policies that are feasible there."
        )
        paper = min(enumerated.regions * (s.p + 1), s.policy_count or math.inf)
        return Bound("Theorem 7", why, enumerated.k, int(paper))


def _total(counts: Counts) -> int | None:
    return None if None in counts else sum(filter(None, counts))


def _unfit(s: Structure) -> str | None:
    if why := not_convex(s):
        return why
    if len(s.rows) == 0:
        return "No second-stage row is uncertain: see Theorem 2."
    # A region's worst case could then jump on its boundary, which breaks the proof of Theorem 7.
    for j in s.second[(np.diff(s.costs.indptr) > 0) & np.isinf(s.span[s.second])][:1]:
        return f"Variable {s.model.variables[j]!r} is unbounded and its cost is uncertain."
    return None


def unlisted(s: Structure) -> str | None:
    """Say in a clause why the decisions cannot be listed, if they cannot."""
    if cause := s.unlistable(np.arange(s.n)):
        return f"variable {cause}"
    if s.stages is None:
        return f"there are too many policies to list (the limit is {LISTED:,}, or fewer if large)"
    lines = len(np.unique(s.terms.row)) + 1
    if lines * max(s.n, sum(map(len, s.stages)) * (s.p + 1)) > NUMBERS:
        return f"policies × uncertain rows × parameters is more than {NUMBERS:,}"
    return None


def _enumerate_regions(s: Structure) -> Enumeration | str:
    if why := unlisted(s):
        return why
    assert s.stages is not None
    if len(s.stages) > _STAGES:
        return f"there are more than {_STAGES} first stages"
    form, most = Form(s.problem, s.run.tolerance), Enumeration(0, 0, 0)
    try:
        with s.geometry.limited(_PROGRAMS):
            for decisions in filter(len, s.stages):
                s.geometry.spend()
                partition = Partition(form, s.geometry, decisions, _PROGRAMS)
                empty = partition.cells.points[partition.masks == 0][:10]
                if not np.isinf(form.costs(decisions, empty)).all(axis=0).any():
                    here = len(partition.cells.distinct), len(partition), partition.enough(s.rank)
                    most = Enumeration(*map(max, most, here))
    except TooLarge as error:
        return str(error)
    return most
