"""Charging sessions from an operator's export."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from distsep.core.errors import InputError
from distsep.models.charging.files import vocabulary
from distsep.models.charging.files.amounts import choose_amount_columns, read_amounts
from distsep.models.charging.files.columns import Chooser, likeness_for
from distsep.models.charging.files.opening import Source, opened
from distsep.models.charging.files.options import SESSION_ROLES, ReadOptions
from distsep.models.charging.files.stays import choose_stay_columns, read_stays
from distsep.models.charging.records import Sessions
from distsep.tables.cells import as_text, first_holders, labels_of, trimmed
from distsep.tables.faults import Faults, rows_text
from distsep.tables.numbers import NumberReader

_LABELS = ("site", "feeder", "charger", "connector", "transaction")


def read_sessions(source: Source, options: ReadOptions, wanted: Sequence[str] = ()) -> Sessions:
    """Read and check a file of sessions.

    `wanted` asks for further roles, such as "site", which are None if the file lacks them.
    """
    likeness = likeness_for(options, ("session", "arrival", "departure", "energy"), SESSION_ROLES)
    table = opened(source, options, likeness)
    chooser = Chooser(table, options, notes := list(table.notes))
    _choose(chooser, wanted)
    # The first column is where a row of totals says what it is.
    cells = table.load(sorted({0, *(k for columns in chooser.taken.values() for k in columns)}))
    if not len(cells.row):
        raise InputError(f"{table.source}: it has a header, but no sessions")
    faults, numbers = Faults(table, cells), NumberReader(table, cells, options.decimal, notes)
    stays = read_stays(chooser, faults, numbers)
    amounts = read_amounts(chooser, faults, numbers)
    names = _names(chooser, faults)
    skipped = _skipped(names, faults, options)
    kept = slice(None) if faults.good.all() else faults.good
    texts = {"names": names} | {
        role: labels_of(cells.columns[chooser.taken[role][0]])
        for role in _LABELS
        if role in chooser.taken
    }
    return Sessions(
        source=table.source,
        row=cells.row[kept],
        arrival=stays.arrival[kept].view("datetime64[s]"),
        departure=stays.departure[kept].view("datetime64[s]"),
        zone=stays.zone,
        columns=chooser.account(),
        notes=notes,
        skipped=skipped,
        **{name: np.require(values[kept], requirements="W") for name, values in amounts.items()},
        **{
            name: text if kept is not faults.good else text.filter(kept)
            for name, text in texts.items()
        },
    )


def _choose(chooser: Chooser, wanted: Sequence[str]) -> None:
    choose_stay_columns(chooser)
    for role in (role for role in wanted if role not in ("delivered", "transaction")):
        chooser.one(role, chooser.numeric if role in ("battery", "initial") else lambda _: True)
    choose_amount_columns(chooser, "delivered" in wanted)
    ids = [k for group in chooser.ranked("session") for k in group]
    if "transaction" in wanted:  # Its column may name the sessions too.
        chooser.one("transaction")
    if (named := chooser.named("session")) is not None:
        chooser.take("session", named[0] if named else None)
    else:
        # Any of several ids serves, since an id changes no plan.
        chooser.take("session", next((k for k in ids if chooser.kind(k) != "blank"), None))
    chooser.taken = dict(sorted(chooser.taken.items(), key=lambda item: item[0] != "session"))


def _names(chooser: Chooser, faults: Faults) -> pa.Array:
    """Each row's id. Where the file has none, a row's number stands in."""
    row = faults.cells.row
    if "session" not in chooser.taken:
        chooser.notes.append("no column holds an id, so each session is named by its row")
        return as_text(pa.array(row))
    (column,) = chooser.taken["session"]
    names = trimmed(faults.cells.columns[column])
    empty = pc.binary_length(names).to_numpy() == 0
    if (empty & faults.good).any():
        numbered = pc.binary_join_element_wise("row ", as_text(pa.array(row)), "")
        names = pc.if_else(empty, numbered, names)
        chooser.notes.append(
            f"the row's number stands in for the id in {rows_text(row[empty & faults.good])}"
        )
    places = np.flatnonzero(faults.good)
    holders = first_holders(names if len(places) == len(row) else names.take(places))
    if holders is None:
        return names
    if not _is_surely_an_id(chooser, column):
        del chooser.taken["session"]
        chooser.notes.append(
            f"{chooser.table.listing([column])} repeats, so each session is named by its row"
        )
        return as_text(pa.array(row))
    first = np.arange(len(row))
    first[places] = places[holders]
    faults.add(
        first != np.arange(len(row)),
        lambda k: (
            f"the id {faults.shown((column,), k)} is repeated from row {row[first[k]]}; "
            "--column session= names sessions by their rows instead"
        ),
    )
    return names


def _is_surely_an_id(chooser: Chooser, column: int) -> bool:
    """A column such as "Vehicle" names the sessions only as long as it does not repeat."""
    name = chooser.table.header[column]
    sure = any(pattern.fits(name) for pattern in vocabulary.NAMES["session"][:2])
    return sure or "session" in chooser.followed


def _skipped(names: pa.Array, faults: Faults, options: ReadOptions) -> pd.DataFrame:
    """The faulty rows, if the run may go on without them."""
    if not faults.good.any():
        if faults.count:
            raise faults.error("No row can be planned")
        raise InputError(f"{faults.table.source}: it has a header, but no sessions")
    if faults.count and not options.skip_bad_rows:
        raise faults.error("--skip-bad-rows plans the other rows, and lists these in skipped.csv")
    places, reasons = faults.listed()
    listed = names.take(places).to_pylist()
    return pd.DataFrame({"row": faults.cells.row[places], "session": listed, "reason": reasons})
