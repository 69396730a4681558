"""Limits and base loads in kW, from powers, currents, energies or a meter's readings."""

import re
from dataclasses import replace

import numpy as np

from distsep.core.arrays import Floats
from distsep.core.errors import InputError
from distsep.models.charging.files import vocabulary
from distsep.models.charging.files.meters import Meter, names_of
from distsep.models.charging.files.opening import Source
from distsep.models.charging.files.options import ENERGY_UNITS, ReadOptions
from distsep.models.charging.files.periods import read_periods
from distsep.models.charging.files.registers import Register
from distsep.models.charging.files.series import Series
from distsep.models.charging.files.units import in_kw, in_unit, title_unit
from distsep.models.charging.files.vocabulary import MENTIONS, amount_unit, spaced, squashed
from distsep.models.charging.records import Steps
from distsep.tables.numbers import Numbers
from distsep.tables.table import quoted
from distsep.tables.zones import HOUR

#: Names of a power, which is in kW unless they say otherwise.
_POWER = re.compile(r"^(base ?)?load$|power|leistung|vermogen|puissance|poten[cz]|effekt|^last$")
#: Whole numbers above this, with no unit, are as likely to be in W or Wh.
_LIKELY_MOST = 200


def read_kw_series(source: Source, options: ReadOptions, zone: str | None, what: str) -> Steps:
    """A "limit" or a "load", in kW. A meter's energy in each period becomes its mean power."""
    file = "limit-file" if what == "limit" else "base-load"
    series = Series.open(source, options.reading(file), what, zone)
    return _read_limit(series) if what == "limit" else _read_load(series)


def _read_limit(series: Series) -> Steps:
    chooser, column = series.chooser, _limit_column(series)
    name, read = series.header[column], series.numbers(column)
    units = {_unit(series, f"{name} [{label}]", read) for label in series.labels(("unit",))[0]}
    if len(units) > 1:
        raise InputError(f"{chooser.table.source}: its limits are in several units")
    if (unit := next(iter(units), None)) is None and squashed(name) != "limit":
        chooser.notes.append(f"the column {quoted(name)} names no unit, and was read in kW")
    value = _converted(series, read, unit, column)
    series.faults.add_values(value < 0, "limit", (column,), "is negative")
    steps = read_periods(series, replace(read, value=value), metered=unit in ENERGY_UNITS)
    return _as_power(steps, unit)


def _limit_column(series: Series) -> int:
    chooser, header = series.chooser, series.header
    free = [k for k in chooser.free() if not vocabulary.is_money(header[k])]
    numeric = [k for k in free if series.has_numbers(k)]
    named = [k for k in free if MENTIONS["limit"].search(squashed(header[k]))]
    likely = (
        chooser.named("limit")
        or [k for k in free if re.fullmatch("limit(kw)?", squashed(header[k]))]
        or [k for k in named if k in numeric]
        or [k for k in numeric if amount_unit(header[k])]
        or numeric
        or named
    )
    if not likely:
        raise chooser.missing("limit")
    column = chooser.only("limit", list(likely))
    chooser.take("limit", column)
    return column


def _read_load(series: Series) -> Steps:
    meter, source = Meter(series), series.chooser.table.source
    drawn, fed, counted, rises = meter.choose()
    chosen = drawn + fed
    units = [_load_unit(meter, each, counted or rises is not None) for each in chosen]
    if len({unit in ENERGY_UNITS for unit in units}) > 1:
        raise InputError(
            f"{source}: of {names_of(chosen)}, some are powers and some energies. Choose with "
            "--column load=NAME and --column feed-in=NAME"
        )
    values = [
        meter.by_period(each, _converted(series, meter.numbers(each.column), unit, each.column))
        for each, unit in zip(chosen, units, strict=True)
    ]
    net = _net(values[: len(drawn)], values[len(drawn) :], counted)
    if fed:
        series.chooser.notes.append(f"{names_of(fed)} counts as negative")
    read = Numbers(net, np.isnan(net) & ~meter.keep_one_row_each(chosen))
    steps = read_periods(series, read, units[0] in ENERGY_UNITS, counted, rises or None)
    if None in units:
        # Over an hour, a kWh is a kW.
        if ((steps.end - steps.start).astype(np.int64) != HOUR).any():
            raise InputError(
                f"{source}: {quoted(chosen[units.index(None)].name)} names no unit, and may be the "
                "energy of each period or its mean power. Say which with --load-unit kWh or "
                "--load-unit kW (or Wh, W)"
            )
        steps.notes.append("the load names no unit, and was read in kW; see --load-unit")
    return _as_power(steps, units[0])


def _net(drawn: list[Floats], fed: list[Floats], counted: bool) -> Floats:
    """What is drawn less what is fed in. A blank is 0 only where another register explains it."""
    # Some meters write their feed-in as negative already.
    signed = [*drawn, *(-x if (x > 0).any() else x for x in fed)]
    if counted:
        return np.sum(signed, axis=0)
    known = np.any([~np.isnan(x) for x in drawn or fed], axis=0)
    known |= np.any([np.abs(x) > 0 for x in signed], axis=0)
    return np.where(known, np.nansum(signed, axis=0), np.nan)


def _load_unit(meter: Meter, register: Register, is_energy: bool) -> str | None:
    if unit := _unit(meter.series, register.name, meter.numbers(register.column)):
        return unit
    values = meter.figures(register)
    large = len(values) and np.median(np.abs(values)) > _LIKELY_MOST
    if large and (values == np.round(values)).all() and squashed(register.name) != "load":
        raise InputError(
            f"{meter.source}: {quoted(register.name)} names no unit. Name it with --load-unit W, "
            "kW, Wh or kWh"
        )
    return "kWh" if is_energy else "kW" if _POWER.search(spaced(register.name)) else None


def _unit(series: Series, name: str, read: Numbers) -> str | None:
    """The unit that the flag, the name, the cells or the title gives."""
    options = series.chooser.options
    if options.aimed("load_unit") or (series.what == "load" and options.last("load_unit")):
        return options.last("load_unit")
    in_cells = next(filter(None, map(amount_unit, read.units)), None)
    return amount_unit(name) or in_cells or title_unit(series.chooser.table.title)


def _converted(series: Series, read: Numbers, unit: str | None, column: int) -> Floats:
    """The figures in kWh or in kW."""
    if unit is not None and unit in ENERGY_UNITS:
        return in_unit(read, unit, ENERGY_UNITS, column, series.faults)
    return in_kw(read, unit or "kW", column, series.chooser, series.faults)


def _as_power(steps: Steps, unit: str | None) -> Steps:
    if unit not in ENERGY_UNITS:
        return steps
    steps.notes.append(f"the {unit} of each period were converted to kW")
    return replace(steps, value=steps.value * HOUR / (steps.end - steps.start).astype(np.int64))
