"""The registers in a meter's file, and those of them that make up the load."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from distsep.core.arrays import Flags, Floats
from distsep.core.errors import InputError
from distsep.models.charging.files import registers
from distsep.models.charging.files.registers import DRAWN, FED, Register
from distsep.models.charging.files.series import Series, matching
from distsep.models.charging.files.vocabulary import is_money, squashed
from distsep.tables.numbers import Numbers
from distsep.tables.table import listing

_ROLES = ("load", "feed-in", "reading")


class Choice(NamedTuple):
    drawn: list[Register]
    fed: list[Register]
    counted: bool  # whether these are readings, which count up
    #: If a reading beside them rises by their figures, the side of the period on which it lies:
    #: "start", "end", or "" for either.
    rises: str | None


def names_of(found: list[Register]) -> str:
    return listing([each.name for each in found])


class Meter:
    """Rows with the same times and different labels are one period, kept in the first of them."""

    def __init__(self, series: Series) -> None:
        self.series, self.chooser, self.source = series, series.chooser, series.chooser.table.source
        self.labels, self.label = series.labels(("register", "unit"))
        self._numbers: dict[int, Numbers] = {}
        rows = pd.DataFrame({"time": series.time_code, "label": self.label})
        rows["again"] = rows.groupby(["time", "label"]).cumcount()  # as when the clocks go back
        rows["place"] = np.arange(len(rows))
        self.period = rows.groupby(["time", "again"])["place"].transform("min").to_numpy()

    def numbers(self, column: int) -> Numbers:
        if column not in self._numbers:
            # Where commas part no cells, 2,500 among its like has decimals and not thousands.
            cells = self.chooser.filled(column)
            small = self.chooser.table.decimal != "." and all("," in cell for cell in cells)
            self._numbers[column] = self.series.numbers(column, small)
        return self._numbers[column]

    def figures(self, register: Register) -> Floats:
        """A register's figures, in the file's order."""
        values = self.numbers(register.column).value[register.rows]
        return values[~np.isnan(values)]

    def by_period(self, register: Register, values: Floats) -> Floats:
        """(n,) the values of a register's rows, each in the first row of its period."""
        spread = np.full(len(values), np.nan)
        spread[self.period[register.rows]] = values[register.rows]
        return spread

    def keep_one_row_each(self, chosen: list[Register]) -> Flags:
        """Blame cells that are no numbers, and keep each period's first row.

        Returns the rows that have a value and no time.
        """
        series = self.series
        for each in chosen:
            read = self.numbers(each.column)
            wrong = np.isnan(read.value) & ~read.blank & each.rows
            series.faults.add_values(wrong, "load", (each.column,), "is not a number")
        series.faults.good &= self.period == np.arange(len(self.period))
        return ~series.records & np.any([series.filled(each.column) for each in chosen], axis=0)

    def choose(self) -> Choice:
        """Take the registers of each period's figures, or if there are none, of the readings."""
        found = self._registers()
        verdicts = {each: self._is_reading(each) for each in found}
        readings = [each for each in found if verdicts[each]]
        doubtful = [each for each in found if verdicts[each] is None]
        if doubtful and not (readings or self.chooser.options.last("load_unit")):
            raise InputError(
                f"{self.source}: {names_of(doubtful)} only ever rises, as a meter's reading does. "
                "Say so with --column reading=NAME, or give each period's unit with --load-unit"
            )
        rest = [each for each in found if each not in readings]
        # A register that stands still may be either. Among readings, it is one of them.
        most = max((np.ptp(self.figures(each)) for each in readings), default=np.inf)
        levels = {each: set(self.figures(each).tolist()) for each in rest if readings}
        still = [x for x, own in levels.items() if len(own) == 1 and not 0 < min(own) <= 2 * most]
        periodic = [each for each in rest if each.kind in DRAWN[:-1] and each not in still]
        counted = bool(readings) and (not periodic or bool(self._named("reading", readings)))
        counted &= not self._named("load", rest)
        if counted:
            readings += [x for x in rest if x in still or (x.kind in FED and self._never_falls(x))]
        drawn, fed = self._sides(readings if counted else rest)
        self.chooser.taken["load"] = tuple(dict.fromkeys(each.column for each in drawn + fed))
        return Choice(drawn, fed, counted, None if counted else self._rises(drawn + fed, readings))

    def _registers(self) -> list[Register]:
        series, chooser, found = self.series, self.chooser, []
        named = {k for role in _ROLES for k in chooser.called(chooser.options.column(role) or "")}
        overall = "feed-in" if series.layout.feed_in else None
        overall = overall or registers.kind_in_title(chooser.table.title)
        for k in chooser.free():
            name = series.header[k]
            own = "other" if is_money(name) else registers.kind_of(name)
            asked = k in named or _is_plain(name)
            if not asked and (own == "other" or not series.has_numbers(k)):
                continue
            cells = series.filled(k)
            for code, label in enumerate(self.labels):
                rows, filled = self.label == code, np.zeros(len(cells), bool)
                filled[self.period[rows & cells]] = True
                if asked or filled.any():
                    kind = registers.kind_within(own, label, None if _is_plain(name) else overall)
                    full = f"{name} [{label}]" if label else name
                    found.append(Register(k, full, kind, rows, filled))
        for role in _ROLES:
            if chooser.options.column(role) and not self._named(role, found):
                chooser.named(role)  # raises the error for a missing column
        return found

    def _named(self, role: str, found: list[Register]) -> list[Register]:
        """The registers that `--column` names for a role, by their column or their label."""
        if not (text := self.chooser.options.column(role)):
            return []
        self.chooser.followed.add(role)
        if columns := self.chooser.called(text):
            return [each for each in found if each.column in columns]
        labelled = {k: each.name for k, each in enumerate(found) if any(self.labels)}
        return [found[k] for k in matching(text, labelled)]

    def _sides(self, found: list[Register]) -> tuple[list[Register], list[Register]]:
        """The registers that add to the load, and those that take from it."""
        load = self._named("load", found) or self._named("reading", found)
        fed = self._named("feed-in", found)
        if self.chooser.options.column("feed-in") is not None:
            found = [each for each in found if each.kind not in FED and each not in fed]
        if plain := [each for each in found if _is_plain(each.name)]:
            found = [*plain, *(each for each in found if each.kind in FED)]
        alone = len(load) == 1 and (load[0].kind not in FED or fed)
        if (sides := (load, []) if alone else registers.drawn_and_fed(load or found)) is None:
            raise InputError(
                f"{self.source}: it is unclear which of {names_of(load or found)} the site draws, "
                "and which it feeds in. Say so with --column load=NAME or --column feed-in=NAME"
            )
        chosen = []
        for role, candidates in (("load", sides[0]), ("feed-in", fed or sides[1])):
            chosen.append(registers.together(candidates))
            if candidates and not chosen[-1]:
                raise InputError(
                    f"{self.source}: the {role} may be any of {names_of(candidates)}. Choose with "
                    f"--column {role}=NAME"
                )
        if not any(chosen):
            raise self.chooser.missing("load")
        return chosen[0], chosen[1]

    def _never_falls(self, register: Register) -> bool:
        try:
            steps = np.diff(self.figures(register))
        except InputError:  # Its decimal mark is in doubt, which matters only if it is chosen.
            return False
        return bool((steps >= 0).all() or (steps <= 0).all())  # A file may run backwards.

    def _is_reading(self, register: Register) -> bool | None:
        if self._named("reading", [register]):
            return bool(len(self.figures(register)))
        if not self._never_falls(register) or register.kind == "other":
            return False
        return registers.counts_up(register.name, np.sort(self.figures(register)))

    def _rises(self, chosen: list[Register], readings: list[Register]) -> str | None:
        for register, reading in ((one, other) for one in chosen for other in readings):
            own, count = (
                self.by_period(each, self.numbers(each.column).value)[register.filled]
                for each in (register, reading)
            )
            order = 1 if len(count) < 2 or count[0] <= count[-1] else -1
            rise, own = np.diff(count[::order]), own[::order]
            fits = [
                side
                for side, part in (("end", own[1:]), ("start", own[:-1]))
                if part.any() and np.isclose(rise, part, 1e-3, 2e-3).mean() > 0.9
            ]
            if fits:
                return fits[0] if len(fits) == 1 else ""
        return None


def _is_plain(name: str) -> bool:
    return re.fullmatch("load(kw)?", squashed(name)) is not None
