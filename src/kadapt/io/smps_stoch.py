"""The stoch file of an SMPS problem: discrete scenarios, independent numbers and blocks."""

from collections.abc import Callable
from operator import add, mul

from kadapt.io.distribution import Factor, Sample, tabulate
from kadapt.io.numerals import plain_number
from kadapt.io.smps import Record, malformed, records
from kadapt.io.smps_core import Core
from kadapt.io.source import Source
from kadapt.model.columns import CONSTANT
from kadapt.model.errors import InputError
from kadapt.model.names import Names
from kadapt.model.sets import Scenarios
from kadapt.model.tables.cells import looks_numeric

#: How an entry combines with the core's number.
_MODES: dict[str, Callable[[float, float], float]] = {
    "REPLACE": lambda _, value: value,
    "ADD": add,
    "MULTIPLY": mul,
}
_SECTIONS = ("SCENARIOS", "INDEP", "BLOCKS")
_UNSUPPORTED = {
    "NODES": "scenario trees given by nodes",
    "DISTRIB": "named distributions",
    "CHANCE": "chance constraints",
    "ICC": "integrated chance constraints",
    **dict.fromkeys(("SIMPLE", "ROBUST", "PLINQUAD"), "penalties in the stoch file"),
}
_CONTINUOUS = ("UNIFORM", "NORMAL", "MVNORMAL", "LOGNORM", "LOGNORMAL", "GAMMA", "BETA")
_BOUNDS = ("UP", "LO", "FX", "FR", "MI", "PL", "BV", "LI", "UI")


def parse_stoch(
    source: Source, core: Core, periods: Names, sample: Sample | None
) -> tuple[Scenarios, list[str]]:
    """Return the scenarios under a table's headers, and where each number is first named."""
    reader = _Reader(source, core, periods)
    reader.read()
    table = tabulate(source.name, list(reader.factors.values()), reader.defaults, sample)
    return table, [source.at(reader.owners[header][1]) for header in table.names]


class _Reader:
    def __init__(self, source: Source, core: Core, periods: Names) -> None:
        self.source, self.core, self.periods = source, core, periods
        self.model = core.file.model
        self.kinds, self.vectors = core.layout.kinds, core.layout.vectors
        self.rows = {name: i for i, name in enumerate(self.model.rows)}
        self.factors: dict[str, Factor] = {}
        self.defaults: dict[str, float] = {}
        self.headers: dict[tuple[str, str], str] = {}
        #: For each header, the factor that it belongs to and the line that first names it.
        self.owners: dict[str, tuple[str, int]] = {}
        self.scenarios: dict[str, dict[str, float]] = {}
        self.section, self.mode, self.line = "", "REPLACE", 0
        #: The factor whose last outcome is being read, and the headers given for it so far.
        self.open: str | None = None
        self.given: set[str] = set()
        #: The periods that the file has named so far.
        self.named_periods: set[str] = set()
        #: The placeholder column whose cost is random, if there is one.
        self.placeholder: str | None = None

    def read(self) -> None:
        titles = ("STOCH", "NAME", *_SECTIONS, *_UNSUPPORTED)
        for record in records(self.source, self.core, titles):
            self.line = record.line
            if record.title:
                self._section(record.title, record)
            elif self.section == "INDEP":
                self._independent(record)
            elif self.section == "SCENARIOS" and self._opens("SC", record.fields):
                self._scenario(record)
            elif self.section == "BLOCKS" and self._opens("BL", record.fields):
                self._block(record)
            else:
                self._entries(record)
        if not self.defaults:
            raise InputError(
                f"{self.source.name} makes no number random. Add entries under SCENARIOS, INDEP "
                "or BLOCKS."
            )

    def _error(self, message: str) -> InputError:
        return self.source.error(self.line, message)

    def _section(self, title: str, record: Record) -> None:
        remedy = "Give discrete outcomes under SCENARIOS, INDEP DISCRETE or BLOCKS DISCRETE."
        if title in _UNSUPPORTED:
            raise self._error(f"{title}: {_UNSUPPORTED[title]} are not supported. {remedy}")
        self.section, self.open = title, None
        if title not in _SECTIONS:
            return
        for word in record.fields:
            if word in _CONTINUOUS:
                raise self._error(f"{word}: continuous distributions are not supported. {remedy}")
            if word != "DISCRETE" and word not in _MODES:
                raise self._error(f"{title} {word[:40]} is not supported. {remedy}")
        modes = [word for word in record.fields if word in _MODES] or ["REPLACE"]
        if len(modes) > 1:
            raise malformed(self.source, record, "one of REPLACE, ADD and MULTIPLY")
        if self.factors and bool(self.scenarios) != (title == "SCENARIOS"):
            raise self._error(
                "SCENARIOS give the whole distribution, so they cannot stand beside INDEP or "
                "BLOCKS. Keep one kind."
            )
        self.mode = modes[0]

    def _opens(self, code: str, fields: list[str]) -> bool:
        """Whether a line has this code, and is no entry for a variable of that name."""
        entry = len(fields) > 2 and fields[1] in self.kinds and looks_numeric(fields[2])
        return fields[0].upper() == code and not (entry and fields[0] in self.core.names)

    def _scenario(self, record: Record) -> None:
        if len(record.fields) not in (4, 5, 6):
            raise malformed(self.source, record, "SC NAME PARENT PROBABILITY PERIOD")
        # SCIP allows a lower bound on the scenario's cost. It is a hint, and changes no optimum.
        for bound in record.fields[5:]:
            plain_number(bound, self.source, self.line, infinite=True)
        name, parent = (field.strip("'") for field in record.fields[1:3])
        if name in self.scenarios:
            raise self._error(f"a second scenario is named {name!r}. Rename one.")
        if parent not in self.scenarios and parent.upper() != "ROOT":
            raise self._error(
                f"the parent {parent!r} is not ROOT or an earlier scenario. Correct its name, or "
                f"move it above {name!r}."
            )
        self._check_period(record.fields[4:5])
        inherited = self.scenarios.get(parent, {})
        self.scenarios[name] = self._outcome("the scenarios", record.fields[3], inherited)
        self.factors["the scenarios"].labels.append(name)

    def _block(self, record: Record) -> None:
        if len(record.fields) not in (3, 4):
            raise malformed(self.source, record, "BL NAME PERIOD PROBABILITY")
        self._check_period(record.fields[2:-1])
        key = f"block {record.fields[1]!r}"
        # Later outcomes of a block state only how they differ from its first.
        first = self.factors[key].outcomes[0] if key in self.factors else {}
        self._outcome(key, record.fields[-1], first)

    def _independent(self, record: Record) -> None:
        self._refuse_bound(fields := record.fields)
        if len(fields) not in (4, 5):
            raise malformed(self.source, record, "COLUMN ROW VALUE PERIOD PROBABILITY")
        header = self._header(fields[0], fields[1])
        self._check_period(fields[3:-1])
        self._outcome(repr(header), fields[-1], {})
        self._set(header, fields[2])

    def _entries(self, record: Record) -> None:
        if self.open is None:
            code = {"SCENARIOS": "SC", "BLOCKS": "BL"}.get(self.section)
            form = f"a line that starts with {code}" if code else "SCENARIOS, INDEP or BLOCKS"
            raise malformed(self.source, record, form)
        self._refuse_bound(fields := record.fields)
        if len(fields) not in (3, 5):
            raise malformed(self.source, record, "COLUMN ROW VALUE [ROW VALUE]")
        for row, value in zip(fields[1::2], fields[2::2], strict=True):
            self._set(self._header(fields[0], row), value)

    def _check_period(self, names: list[str]) -> None:
        """A file that names just one period means the second, whatever it calls it.

        PySP writes TIME2 in the time file and PERIOD2 here.
        """
        new = {name.strip("'") for name in names} - self.named_periods
        self.named_periods |= new
        if new and len(self.named_periods) > 1:
            for name in sorted(self.named_periods):
                self.periods.find(name, self.source.at(self.line))

    def _outcome(self, key: str, text: str, inherited: dict[str, float]) -> dict[str, float]:
        probability = plain_number(text, self.source, self.line)
        if not 0 <= probability <= 1:
            raise self._error(f"the probability is {text}. Give a number from 0 to 1.")
        subject = f"{self.source.at(self.line)}: the probabilities of {key}"
        factor = self.factors.setdefault(key, Factor(subject))
        factor.probabilities.append(probability)
        factor.outcomes.append(dict(inherited))
        self.open, self.given = key, set()
        return factor.outcomes[-1]

    def _set(self, header: str, text: str) -> None:
        assert self.open
        owner, line = self.owners.setdefault(header, (self.open, self.line))
        if owner != self.open:
            raise self._error(
                f"{header!r} already has a distribution, from line {line}. Keep one of them."
            )
        value = self._combined(header, plain_number(text, self.source, self.line))
        outcome = self.factors[owner].outcomes[-1]
        if header in self.given and (self.mode != "REPLACE" or outcome[header] != value):
            raise self._error(f"{header!r} has a second value in this outcome. Keep one.")
        self.given.add(header)
        outcome[header] = value

    def _combined(self, header: str, entry: float) -> float:
        """Return the number that an entry puts under a header."""
        combine = _MODES[self.mode]
        if self.placeholder is None or header != CONSTANT:
            return combine(self.defaults[header], entry)
        fixed_at = self.core.file.constants[self.placeholder]
        cost = self.core.file.constant_costs[self.placeholder]
        rest = self.model.offset - fixed_at * cost
        return rest + fixed_at * combine(cost, entry)

    def _refuse_bound(self, fields: list[str]) -> None:
        typed = fields[0].upper() in _BOUNDS and fields[0] not in self.core.names
        if typed or (fields[0] == self.vectors.get("BOUNDS") and not self._is_source(fields)):
            raise self._error(
                "random bounds are not supported. Write the bound as a row of the core, and make "
                "its right-hand side random."
            )

    def _is_source(self, fields: list[str]) -> bool:
        """Whether a line names a variable or the right-hand side, and then a row."""
        named = fields[0] in self.core.names or fields[0] == self.vectors.get("RHS")
        return named and len(fields) > 1 and fields[1] in self.kinds

    def _header(self, column: str, row: str) -> str:
        """Return a table's header for an entry, and note the core's number there."""
        if (column, row) not in self.headers:
            header, default = self._number(column, self._row(row))
            self.headers[column, row] = header
            self.defaults[header] = float(default)
        return self.headers[column, row]

    def _row(self, row: str) -> str:
        """Return the core's name for a row. As in SCIP, the objective may be called OBJ."""
        if row.upper() == "OBJ" and not self.core.rows.matches(row):
            return self.model.objective
        name = self.core.rows.names[self.core.rows.find(row, self.source.at(self.line))]
        if name not in self.rows and name != self.model.objective:
            cause = "has type N but is not the objective"
            if self.kinds[name] != "N":
                cause = "only fixes the column of a constant"
            raise self._error(f"row {name!r} {cause}, so it constrains nothing. Delete the entry.")
        return name

    def _number(self, column: str, row: str) -> tuple[str, float]:
        """Return the header of one of the core's numbers, and that number."""
        if self._is_side(column):
            return f"{row}:rhs", self._side(row)
        j = self.core.columns.find(column, self.source.at(self.line))
        name = self.core.columns.names[j]
        if name in self.core.file.constants:
            self._note_placeholder(name, row)
            return CONSTANT, self.model.offset
        if row in self.rows:
            return f"{row}:{name}", self.model.matrix[self.rows[row], j]
        return f"{row}:{name}", self.model.cost[j]

    def _note_placeholder(self, name: str, row: str) -> None:
        if row in self.rows:
            raise self._error(
                f"{name!r} stands for a constant, and in a row that cannot be random. Make the "
                f"right-hand side of {row!r} random instead."
            )
        if self.placeholder not in (None, name):
            raise self._error(
                f"{self.placeholder!r} and {name!r} both stand for the objective's constant. Make "
                "only one of them random."
            )
        self.placeholder = name

    def _is_side(self, column: str) -> bool:
        side, ranges = (self.vectors.get(key) for key in ("RHS", "RANGES"))
        if self.core.columns.exact(column):
            if column == side:
                raise self._error(
                    f"{column!r} names both a variable and the right-hand side. Rename one of "
                    f"them in {self.model.name}."
                )
            return False
        if column != side and (column == ranges or column.upper() == "RANGES"):
            raise self._error(
                "random ranges are not supported. Write one row for each side, and make their "
                "right-hand sides random."
            )
        word = column.upper()
        if word in ("RHS", (side or "").upper()):
            return True
        # Files often use another usual name than their core. If a variable's name starts in the
        # same way, the word may as well be a slip for that.
        for usual in ("RHS", "RIGHT"):
            if word.startswith(usual):
                alike = any(name.upper().startswith(usual) for name in self.model.variables)
                return side is None or not alike
        return False

    def _side(self, row: str) -> float:
        if row not in self.rows:
            raise self._error(
                "solvers disagree on the sign of a right-hand side for the objective. Give a "
                "random constant as the cost of a second-stage variable that is fixed at 1."
            )
        low, high = (side[self.rows[row]] for side in (self.model.row_lower, self.model.row_upper))
        return float(high if self.kinds[row] == "L" else low)
