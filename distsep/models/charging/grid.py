"""Time cut into slots, and step functions of time averaged over them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from distsep.core.arrays import Floats, Ints
from distsep.models.charging.records import Steps, Times


def seconds(times: Times) -> Ints:
    """Seconds since 1970."""
    return np.asarray(times, "datetime64[s]").view(np.int64)


def clock_shift(moments: Ints, zone: str | None) -> Ints:
    """How many seconds the zone's clocks are ahead of UTC at each moment."""
    if zone is None:
        return np.zeros(len(moments), np.int64)
    stamps = pd.DatetimeIndex(moments.view("datetime64[s]"), tz="UTC")
    return seconds(stamps.tz_convert(zone).tz_localize(None).to_numpy()) - moments


def iso_times(moments: Ints, zone: str | None) -> list[str]:
    """ISO 8601 clock times, with their offsets if there is a zone."""
    shift = clock_shift(moments, zone)
    texts = np.datetime_as_string((moments + shift).view("datetime64[s]")).tolist()
    if zone is None:
        return texts
    minutes = (shift // 60).tolist()
    suffix = {m: f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in set(minutes)}
    return [text + suffix[m] for text, m in zip(texts, minutes, strict=True)]


@dataclass(frozen=True)
class Grid:
    """`count` slots from `origin`, which is in UTC if there is a zone.

    Each lasts `step` seconds, unless `cuts` gives their edges.
    """

    origin: int
    step: int
    count: int
    zone: str | None
    cuts: Ints | None = None

    @classmethod
    def spanning(cls, begin: int, end: int, minutes: int, zone: str | None) -> Self:
        """The slots, aligned to the zone's clock, that cover this stretch of time."""
        step = 60 * minutes
        origin = begin - (begin + int(clock_shift(np.array([begin]), zone)[0])) % step
        return cls(origin, step, max(1, -((origin - end) // step)), zone)

    def cut_at(self, moments: Ints) -> Self:
        """The same stretch, with slots that end at these moments too."""
        edges = self.edges
        cuts = np.union1d(edges, moments[(moments > edges[0]) & (moments < edges[-1])])
        return self if len(cuts) == len(edges) else replace(self, count=len(cuts) - 1, cuts=cuts)

    def evened(self) -> Self:
        """The longest equal slots that keep every edge."""
        step = int(np.gcd.reduce(np.diff(self.edges)))
        return replace(self, step=step, count=int(self.edges[-1] - self.origin) // step, cuts=None)

    @property
    def hours(self) -> float:
        """The length of a whole slot."""
        return self.step / 3600

    @cached_property
    def edges(self) -> Ints:
        """(T + 1,) where each slot starts, and where the last one ends."""
        return (
            self.origin + self.step * np.arange(self.count + 1) if self.cuts is None else self.cuts
        )

    @cached_property
    def length(self) -> Floats:
        """(T,) each slot's length, as a share of a whole one."""
        return np.diff(self.edges) / self.step

    @cached_property
    def labels(self) -> list[str]:
        """(T + 1,) the edges as text."""
        return iso_times(self.edges, self.zone)

    def inside(self, arrival: Ints, departure: Ints) -> tuple[Ints, Ints]:
        """The first slot wholly inside each stay, and the one after the last."""
        if self.cuts is None:
            first = (arrival + (self.step - 1 - self.origin)) // self.step
            stop = (departure - self.origin) // self.step
        else:
            first = np.searchsorted(self.cuts, arrival)
            stop = np.searchsorted(self.cuts, departure, "right") - 1
        return first, np.maximum(stop, first)

    def span(self, first: Ints, stop: Ints) -> Floats:
        """How many whole slots these runs of slots are long."""
        return (self.edges[stop] - self.edges[first]) / self.step

    def mean(self, steps: Steps) -> Floats:
        """(T,) each slot's average over time; NaN where a part of the slot has no value."""
        value, share, start = self._pieces(steps)
        return np.add.reduceat(value * share, start)

    def extreme(self, steps: Steps, pick: np.ufunc) -> Floats:
        """(T,) each slot's `np.minimum` or `np.maximum`; NaN where a part of it has no value."""
        value, _, start = self._pieces(steps)
        return pick.reduceat(value, start)

    def _pieces(self, steps: Steps) -> tuple[Floats, Floats, Ints]:
        """Cut the slots where the steps change: values, shares of a slot, each slot's first."""
        begin, end, edges = seconds(steps.start), seconds(steps.end), self.edges
        changes = np.concatenate([begin, end])
        cuts = np.union1d(edges, changes[(changes > edges[0]) & (changes < edges[-1])])
        holder = np.searchsorted(begin, cuts[:-1], side="right") - 1
        known = (holder >= 0) & (cuts[:-1] < end[holder])
        value = np.where(known, steps.value[holder], np.nan)
        slot = np.searchsorted(edges, cuts[:-1], side="right") - 1
        return value, np.diff(cuts) / np.diff(edges)[slot], np.searchsorted(cuts, edges[:-1])

    def present(self, first: Ints, stop: Ints, weight: Floats | None = None) -> Floats:
        """(T,) how many of these runs of slots hold each slot, or their total weight."""
        size = self.count + 1
        change = np.bincount(first, weight, size) - np.bincount(stop, weight, size)
        return np.cumsum(change[:-1], dtype=np.float64)
