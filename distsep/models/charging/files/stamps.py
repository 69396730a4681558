"""Whether a row's one time marks the start of its period or the end.

The flag decides, then the column's name, the title, the span of the series and the known layout.
Where those leave a doubt, the run stops. A series that raises none has starts.
"""

import re

import numpy as np

from distsep.core.arrays import Ints
from distsep.core.errors import InputError
from distsep.models.charging.files.series import Series
from distsep.models.charging.files.vocabulary import side_of, spaced, squashed
from distsep.tables.zones import DAY, HOUR

_IN_TITLE = re.compile(
    r"(?:hours?|interval|period|zeitraum|intervall)s? ?(ending|ende|beginning|beginn)\b"
    r"|\b(end|ende|fin|start|beginn|debut) (?:of|des|der|de|du|d) (?:the |each |la |l )?"
    r"(?:interval|period|pas|hour|zeitraum|messperiode)"
)


def of_numbers(series: Series, counted: str | None) -> str:
    """The side that a period's number marks. `counted` is the one that their range shows."""
    name = series.header[series.chooser.taken["time"][-1]]
    side = _told(series, side_of(name)) or counted or series.layout.stamps
    if side is None:
        raise _doubt(series, f"the numbers in {name!r} may count from 0 or from 1")
    return side


def of_times(
    series: Series, clocks: list[Ints], written: str | None, metered: bool, rises: str | None
) -> str:
    """The side that the times mark.

    `clocks` are the sorted times, as written and on the run's clock. `written` is the side that
    their spelling shows, and `rises` the one that a meter's reading beside them does.
    """
    names = [series.header[k] for k in series.chooser.taken["time"]]
    if side := _told(series, next(filter(None, map(side_of, reversed(names))), None)) or written:
        return side
    steps = np.diff(clocks[0])
    step = int(np.median(steps[steps > 0])) if steps.any() else DAY
    if step > HOUR:
        return "start"
    firsts, lasts = ({int(clock[k]) % DAY for clock in clocks} for k in (0, -1))
    hint = rises or series.layout.stamps
    if 0 in firsts:
        if hint == "end" and 0 not in lasts:
            raise _doubt(series, "it opens at 00:00, though its kind of meter marks the end")
        return hint or "start"
    if hint:
        return hint
    late, closed = step in firsts, 0 in lasts
    # Hourly prices from 01:00 to 00:00 may be a day in UTC, shown on a clock that is an hour ahead.
    if late and closed and (step < HOUR or series.what == "load"):
        return "end"
    plain = list(map(squashed, names)) == ["time"]
    if (late and closed) or (metered and (late or closed)) or (late and step < HOUR and not plain):
        span = (f"{np.datetime64(int(clocks[0][k]), 's')}"[11:16] for k in (0, -1))
        raise _doubt(series, f"its times run from {' to '.join(span)}")
    return "start"


def _told(series: Series, named: str | None) -> str | None:
    """What the flag or the file says. A flag for all files yields to one of several that tells."""
    options, found = series.chooser.options, _IN_TITLE.search(spaced(series.chooser.table.title))
    own = named or (side_of(found[1] or found[2]) if found else None)
    if options.aimed("stamps") or options.one_series:
        return options.last("stamps") or own
    return own or options.last("stamps")


def _doubt(series: Series, cause: str) -> InputError:
    options = series.chooser.options
    aim = "" if options.one_series else f"{options.file}:"
    return InputError(
        f"{series.chooser.table.source}: {cause}, so each may mark the start of its period or the "
        f"end. Say which with --stamps {aim}start or --stamps {aim}end"
    )
