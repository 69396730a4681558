"""Prices: which rows and which column hold them, and in which unit."""

import re
from dataclasses import replace

import numpy as np

from distsep.core.errors import InputError
from distsep.models.charging.files import vocabulary
from distsep.models.charging.files.opening import Source
from distsep.models.charging.files.options import PRICE_UNITS, ReadOptions
from distsep.models.charging.files.periods import read_periods
from distsep.models.charging.files.series import Series, matching
from distsep.models.charging.files.vocabulary import MENTIONS, VALUE, spaced, squashed
from distsep.models.charging.records import Steps
from distsep.tables.numbers import Numbers
from distsep.tables.table import listing, quoted

#: A typical price above this, with no unit, may well be in cents or per MWh. Crowns are smaller.
_LIKELY_MOST, _LIKELY_MOST_CROWNS = 1.0, 3.0

#: Parts of a price, and other figures beside it. They are taken only if nothing else is there.
_ASIDE = re.compile(
    r"congest|\bloss|\bcong\b|\bmc[cel]\b|\bmlc\b|mghg|system energy|component|average|\bavg"
    r"|volum|demand|forecast|predispatch|energia total|\bmin\b|\bmax\b"
)
_FEED_IN = re.compile(r"feed ?in|export|einspeis|injecti|teruglever|sell")


def read_prices(
    source: Source, options: ReadOptions, zone: str | None, file: str = "prices"
) -> Steps:
    """Prices per kWh. `zone` is the run's, as `Sessions.zone` gives it."""
    series = Series.open(source, options.reading(file), "price", zone)
    chooser = series.chooser
    label, parts = _keep_one_series(series, chooser.options.said("price_column"))
    column = _price_column(series, parts)
    chooser.take("price", column)
    per_kwh = vocabulary.price_unit(series.header[column]) in ("kWh", "ct/kWh")
    numbers = series.numbers(column, small=per_kwh)
    steps = read_periods(series, numbers)
    unit = _unit(series, [series.header[column], label], numbers, steps)
    if unit != "kWh":
        steps.notes.append(f"prices were converted from {unit if '/' in unit else f'per {unit}'}")
    return replace(steps, value=steps.value / PRICE_UNITS[unit])


def _flag(options: ReadOptions, name: str) -> str:
    return f"{name} " if options.file == "prices" else f"{name} {options.file}:"


def _preferred(series: Series, names: dict[int, str]) -> dict[int, str]:
    """Without the figures that stand beside a price, and the price of the other direction."""
    selling = series.chooser.options.file != "prices"
    main = {k: name for k, name in names.items() if not _ASIDE.search(spaced(name))} or names
    return {k: x for k, x in main.items() if bool(_FEED_IN.search(spaced(x))) == selling} or main


def _keep_one_series(series: Series, parts: list[str]) -> tuple[str, list[str]]:
    """Keep the rows of one zone or product. Returns its name, and the parts that are left over."""
    labels, code = series.labels(("area",))
    names, left = dict(enumerate(labels)), []
    for part in parts:
        found = matching(part, names)
        names = {k: names[k] for k in found} or names
        left += [] if found else [part]
    if len(labels) > 1:
        names = _preferred(series, names)
        names = {k: x for k, x in names.items() if _is_price(x) and not _is_bare(x)} or names
        if len(names) > 1:
            flag = _flag(series.chooser.options, "--price-column")
            raise InputError(
                f"{series.chooser.table.source}: it has prices for several zones: "
                f"{listing(list(names.values()))}. Choose with {flag}NAME, which may repeat"
            )
        series.faults.good &= np.isin(code, [*names, -1])
        series.chooser.notes.append(f"the rows of {listing(list(names.values()))} were taken")
    return next(iter(names.values()), ""), left


def _is_price(name: str) -> bool:
    return bool(MENTIONS["price"].search(squashed(name)))


def _price_column(series: Series, parts: list[str]) -> int:
    chooser, table = series.chooser, series.chooser.table
    if named := chooser.named("price"):
        return named[0]
    free = {k: table.header[k] for k in chooser.free()}
    known = [k for k in free if re.fullmatch(series.layout.value or "price", squashed(free[k]))]
    free = {k: name for k, name in free.items() if k in known or not _is_amount(name)}
    numeric = {k: name for k, name in free.items() if series.has_numbers(k)}
    likely = _likely(series, free, numeric, known)
    # ENTSO-E names its one zone in a title, or as "BZN|NL" above an empty column.
    beside = [table.title, *(free[k] for k in free if "|" in free[k] and k not in numeric)]
    # A part that is meant for all files binds the grid's prices only.
    binding = chooser.options.file == "prices" or chooser.options.aimed("price_column")
    for part in parts:
        found = matching(part, numeric) or matching(part, free)
        if set(found) & set(numeric) or not (
            matching(part, dict(enumerate(beside))) or not binding
        ):
            if not found:
                raise InputError(
                    f"{table.source}: --price-column: no column's name holds {quoted(part)}. It "
                    f"has {table.listing(numeric or free)}"
                )
            free = {k: free[k] for k in found}
            numeric = {k: name for k, name in numeric.items() if k in free}
            likely = _likely(series, free, numeric, []) or found
    if not likely:
        raise chooser.missing("price")
    if len(likely) > 1:
        raise InputError(
            f"{table.source}: the prices may be in any of the columns {table.listing(likely)}. "
            f"Choose with {_flag(chooser.options, '--price-column')}PART, a part of the name that "
            "only one of them has. The flag may repeat"
        )
    return likely[0]


def _likely(
    series: Series, free: dict[int, str], numeric: dict[int, str], known: list[int]
) -> list[int]:
    priced = {k: name for k, name in numeric.items() if _is_price(name)}
    valued = {k: name for k, name in numeric.items() if VALUE.search(squashed(name))}
    named = {k: name for k, name in free.items() if _is_price(name)}
    own = _preferred(series, priced or valued or numeric or named)
    selling = series.chooser.options.file != "prices"
    return list(own) if selling and len(own) == 1 else known or list(own)


def _is_amount(name: str) -> bool:
    """Whether a name is that of a power or an energy, and so of no price."""
    return vocabulary.fits("power", name) or (vocabulary.fits("energy", name) and _is_bare(name))


def _is_bare(name: str) -> bool:
    """Whether a name speaks of no money, and of nothing per unit."""
    return not re.search(r"(/|per)\W*[km]wh|[€$£]|pri[csx]|pre[ic]|eur|lmp", name.lower())


def _unit(series: Series, names: list[str], numbers: Numbers, steps: Steps) -> str:
    """The unit that the flag, the cells, these names, a column, the title or the layout gives."""
    chooser, table = series.chooser, series.chooser.table
    options, said = chooser.options, chooser.options.last("price_unit")
    if said and (options.file == "prices" or options.aimed("price_unit")):
        return said
    in_cells = {
        vocabulary.price_unit(f"{unit} kWh" if unit in ("c", "p") else unit)
        for unit in numbers.units
    } - {None}
    if len(in_cells) > 1:
        raise InputError(
            f"{table.source}: its prices are in several units: {listing(numbers.units[1:])}"
        )
    kept = int(series.faults.good.argmax())
    beside = [series.faults.text(k, kept) for k in chooser.ranked("unit")[1]]
    in_title = re.findall(r"\S*\s*(?:/|per|pro)\s*[km]wh", table.title, re.IGNORECASE)
    in_title += re.findall(
        r"(?i)\b(?:in|en|unit\w*:) (?:pence|cents?|ct|øre|öre|[km]wh)\b", table.title
    )
    units = [vocabulary.price_unit(text or "") for text in (*in_cells, *names, *beside, *in_title)]
    # A header may give the "kWh", and only the title or a column of currencies the cents.
    beside = [
        series.faults.text(k, kept) for k in chooser.free() if "curr" in squashed(table.header[k])
    ]
    cents = "ct/kWh" in (*units, *map(vocabulary.price_unit, beside))
    if unit := next(filter(None, units), None) or series.layout.unit or said:
        return "ct/kWh" if unit == "kWh" and cents and _is_bare_of_money(names[0]) else unit
    return "ct/kWh" if cents else _assumed_unit(series, names[0], steps)


def _is_bare_of_money(name: str) -> bool:
    return not re.search(r"[€$£]|eur|usd|gbp|chf|kr\b|[nsd][oek]k", name.lower())


def _assumed_unit(series: Series, name: str, steps: Steps) -> str:
    typical, plain = float(np.median(np.abs(steps.value))), squashed(name) == "price"
    most = _LIKELY_MOST if _is_bare_of_money(name) else _LIKELY_MOST_CROWNS
    if not plain and typical > most:
        flag = _flag(series.chooser.options, "--price-unit")
        raise InputError(
            f"{steps.source}: the column {quoted(name)} names no unit, and its typical value is "
            f"{typical:g}. Name it with {flag}MWh, kWh or ct/kWh"
        )
    if not plain or typical > _LIKELY_MOST_CROWNS:
        steps.notes.append("prices were read per kWh; --price-unit names another unit")
    return "kWh"
