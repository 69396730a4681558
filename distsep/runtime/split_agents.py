"""Finds a name that two parts share. The driver sees the names' hashes, one range at a time."""

from typing import Any

import numpy as np

from distsep.core.arrays import Keys
from distsep.core.errors import InputError
from distsep.runtime.backends.base import Backend, Tick
from distsep.runtime.loading import Census, label_of
from distsep.shard.build import Holding, Source

_HASHES_PER_CALL = 2**16
_ODD = np.uint64(0x9E3779B97F4A7C15)  # Multiplying by it spreads whole numbers, and merges none.


def refuse_split_agents(backend: Backend, tick: Tick, census: Census) -> None:
    """Raise an error that names an agent whom two parts hold, if there is one."""
    named = [part for part in census.parts if part.names]
    if len(named) < 2:
        return
    as_text = any(part.names == "text" for part in named)
    ranges = 1 + sum(part.agents for part in named) // (_HASHES_PER_CALL * backend.job.shards)
    for k in range(ranges):
        hashes = np.concatenate(backend.each(tick, _hashes_in, k, ranges, as_text))
        hashes.sort()
        if len(repeated := hashes[1:][hashes[1:] == hashes[:-1]]):
            found = backend.each(tick, _holders, repeated[:100], as_text)
            _refuse(backend, sorted(pair for own in found for pair in own))


def _refuse(backend: Backend, holders: list[tuple[Source, str]]) -> None:
    """Two names may share a hash, so the names themselves decide."""
    seen: dict[str, Source] = {}
    for source, name in holders:
        if seen.setdefault(name, source) != source:
            one, other = (label_of(backend.job.problem, each) for each in (seen[name], source))
            raise InputError(
                f"agent {name!r} is in both {one} and {other}: all of an agent's lines must lie in "
                "one file"
            )


def _hashes_in(holding: Holding, k: int, ranges: int, as_text: bool) -> Keys:
    """The shard's hashes in range k. They are made for the first range, and dropped by the last."""
    if k == 0:
        each = [_hashed(s.names, as_text) for s in holding.shares if s.names is not None]
        holding.notes["hashes"] = np.concatenate([np.zeros(0, np.uint64), *each])
        holding.notes["hashes"].sort()
    last = k == ranges - 1
    hashes = holding.notes.pop("hashes") if last else holding.notes["hashes"]
    begin = hashes.searchsorted(np.uint64(k * 2**64 // ranges))
    return hashes[
        begin : None if last else hashes.searchsorted(np.uint64((k + 1) * 2**64 // ranges))
    ]


def _holders(holding: Holding, hashes: Keys, as_text: bool) -> list[tuple[Source, str]]:
    return [
        (share.source, str(name))
        for share in holding.shares
        if share.names is not None
        for name in np.asarray(share.names)[np.isin(_hashed(share.names, as_text), hashes)]
    ]


def _hashed(names: Any, as_text: bool) -> Keys:
    array = np.asarray(names)
    if not as_text or not len(array):
        return array.astype(np.uint64) * _ODD
    from pandas.util import hash_array

    text = array if array.dtype.kind == "O" else array.astype(str).astype(object)
    return hash_array(text, categorize=False)
