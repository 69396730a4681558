"""What the readers hand to the model, whatever form the files had."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from distsep.core.arrays import Floats, Ints
from distsep.tables.zones import DAY, readings

#: datetime64[s]. In UTC if the run has a time zone, else clock times that know no clock change.
Times = NDArray[np.datetime64]


@dataclass(frozen=True)
class Sessions:
    """n sessions that can be planned, in the file's order."""

    source: str  # the file, for messages
    row: Ints  # (n,) each session's row in the file, as an editor or spreadsheet counts
    names: pa.Array  # (n,) strings, all different
    arrival: Times
    departure: Times
    energy_kwh: Floats
    power_kw: Floats
    zone: str | None  # the run's zone: --timezone, or that of the file's own offsets ("+01:00")
    site: pa.Array | None = None  # (n,) strings; "" for none
    feeder: pa.Array | None = None
    battery_kwh: Floats | None = None
    initial_kwh: Floats | None = None
    delivered_kwh: Floats | None = None  # before `--now`
    charger: pa.Array | None = None  # (n,) strings, like the next two
    connector: pa.Array | None = None
    transaction: pa.Array | None = None
    columns: dict[str, str] = field(default_factory=dict)  # which column was taken for what
    notes: list[str] = field(default_factory=list)  # how the file was read, for the user
    skipped: pd.DataFrame = field(default_factory=pd.DataFrame)  # row, session, reason


@dataclass(frozen=True)
class Gap:
    """A stretch in which a series has no value, for a cause that its file shows."""

    start: int  # seconds since 1970, as `Times` count them
    end: int
    cause: str


@dataclass(frozen=True)
class Steps:
    """A quantity that holds `value[k]` from `start[k]` to `end[k]`. Sorted; there may be gaps."""

    source: str
    row: Ints
    start: Times
    end: Times
    value: Floats  # per kWh for prices, kW for limits and loads
    columns: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    followed: set[str] = field(default_factory=set)  # the roles in which `--column` was followed
    daily: bool = False  # whether these are the clock times of one day, which every day repeats
    zone: str | None = None  # of that clock, if the file names one

    def over(self, begin: int, end: int, zone: str | None) -> "Steps":
        """The steps as dated ones: a daily series repeated to cover this stretch of time."""
        if not self.daily:
            return self
        days = np.arange(begin // DAY - 4, end // DAY + 2)[:, None] * DAY
        start, stop = ((days + times.view(np.int64)).ravel() for times in (self.start, self.end))
        if zone is not None:
            start, stop = (readings(clock, self.zone or zone)[0] for clock in (start, stop))
        kept = np.flatnonzero(stop > start)
        own = kept % len(self.row)
        first, last = (moments[kept].view("datetime64[s]") for moments in (start, stop))
        steps = replace(self, row=self.row[own], start=first, end=last, value=self.value[own])
        return replace(steps, daily=False, gaps=[])

    def cause_of_gap(self, start: int, end: int) -> str | None:
        """Why a value is missing between these seconds since 1970, if the file shows why."""
        return next((gap.cause for gap in self.gaps if gap.start < end and start < gap.end), None)
