"""What markets and grid operators leave unsaid in their files, by the columns that betray them."""

import re
from dataclasses import dataclass

from distsep.models.charging.files.vocabulary import squashed
from distsep.tables.table import Table


@dataclass(frozen=True)
class Layout:
    """A file has this layout if each of its `marks` is a column's whole name, squashed.

    What the file or a flag says comes first.
    """

    name: str = ""
    marks: str = ""  # patterns, with spaces between them
    title: str = ""  # a pattern that the squashed title starts with
    stamps: str | None = None  # whether a time marks its period's "start" or "end"
    unit: str | None = None
    value: str | None = None  # a pattern for the column of values
    order: str | None = None  # of dates
    zone: str | None = None  # of a market whose clock is not that of all its users
    minutes: int | None = None  # of a numbered period
    feed_in: bool = False


PRICE_LAYOUTS = (
    Layout("AEMO", "settlementdate rrp", stamps="end", unit="MWh", value="rrp", zone="+10:00"),
    Layout("AESO", "datehe price", unit="MWh", value="price", order="mdy"),
    Layout("CAISO", "intervalstarttimegmt lmptype", unit="MWh", value="mw|value|prc|lmpprc"),
    Layout("Elexon", "settlementperiod", stamps="end", unit="MWh", minutes=30),
    Layout("Energinet", "pricearea (spot|dayahead)price(dkk|eur)", unit="MWh"),
    Layout("ENTSO-E", "mtu.*", stamps="start", order="dmy"),
    Layout("ERCOT", "settlementpointprice", stamps="end", unit="MWh", order="mdy"),
    Layout("GME", "data ora pun.*", stamps="end", unit="MWh", order="dmy"),
    Layout("IESO", "hour hoep", stamps="end", unit="MWh", value="hoep", zone="-05:00"),
    Layout("ISO New England", "locationalmarginalprice", unit="MWh", order="mdy"),
    Layout("MISO", "node type periodhe", unit="MWh", order="mdy", zone="-05:00"),
    Layout("Nord Pool", "deliverystart.*", unit="MWh"),
    Layout("NYISO", "timestamp ptid lbmp.*", order="mdy"),
    Layout("Octopus", "value(inc|exc)vat", unit="ct/kWh"),
    Layout("OMIE", title="omie", stamps="end", order="dmy", zone="Europe/Madrid"),
    Layout("PJM", "datetimebeginning(utc|ept) totallmp(da|rt)", unit="MWh", order="mdy"),
    Layout("SPP", "gmtintervalend lmp", stamps="end", unit="MWh", value="lmp", order="mdy"),
)

METER_LAYOUTS = (
    Layout("Datadis", "cups fecha hora", stamps="end", order="dmy"),
    Layout("Enedis", "horodate valeur", stamps="end"),
    Layout("ESB Networks", "mprn readvalue", order="dmy"),
    Layout("Fluvius", "vandatum vantijdstip", order="dmy"),
    Layout("Netz NÖ", "messzeitpunkt gemessenemengekwh", stamps="end", feed_in=True),
    Layout("Netz NÖ", "messzeitpunkt", stamps="end"),
)


def layout_of(table: Table, what: str) -> Layout:
    """The first known layout that a file of a "price", "load" or "limit" has, or an empty one."""
    names, title = list(map(squashed, table.header)), squashed(table.title[:100])
    for layout in {"price": PRICE_LAYOUTS, "load": METER_LAYOUTS}.get(what, ()):
        marks = (any(re.fullmatch(mark, name) for name in names) for mark in layout.marks.split())
        if all(marks) and re.match(layout.title, title):
            return layout
    return Layout()
