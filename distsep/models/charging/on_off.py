"""Vehicles that charge at full power or not at all: each takes its cheapest slots."""

from typing import Any

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import ArrayLike, NDArray

from distsep.agents.compiled import CompiledAgents
from distsep.agents.native import Reply
from distsep.core.agents import digest
from distsep.core.arrays import Floats, Indices, Ints, Keys, inlined
from distsep.models.charging.keys import vehicle_keys

#: In `extra_rows`: the vehicle has no row at this level.
NO_ROW = np.iinfo(np.int32).min

_VEHICLE = np.dtype(
    [(name, np.int32) for name in ("first", "stop", "least", "most")]
    + [(name, np.float64) for name in ("power", "offset")]
)
_SHARED_SLOTS = 512  # Up to this horizon, a batch shares one ranking of the slots.


class OnOffAgents(CompiledAgents):
    """Vehicle i is on in `least[i]` to `most[i]` of the slots `first[i]:stop[i]`.

    An on slot j costs `power[i] * (slot_cost[j] + offset[i])`. It uses `power[i]` in row j, and in
    row `extra_rows[i, level] + j` for each level (site, feeder) that is not NO_ROW. A vehicle's
    usage is its decision.
    """

    _guarded = False

    def __init__(
        self,
        slot_cost: ArrayLike,
        first: ArrayLike,
        stop: ArrayLike,
        least: ArrayLike,
        most: ArrayLike,
        power: ArrayLike,
        offset: ArrayLike | None = None,
        extra_rows: ArrayLike | None = None,
    ) -> None:
        self.slot_cost = np.array(slot_cost, np.float64)
        v = np.empty(np.size(power), _VEHICLE)
        values = first, stop, least, most, power, 0.0 if offset is None else offset
        for name, value in zip(_VEHICLE.names or (), values, strict=True):
            v[name] = value
        extra = np.array(np.zeros((len(v), 0)) if extra_rows is None else extra_rows, np.int32)
        ordered = (v["first"] >= 0) & (v["stop"] <= len(self.slot_cost)) & (v["least"] >= 0)
        if not (ordered & (v["least"] <= v["most"]) & (v["most"] <= v["stop"] - v["first"])).all():
            raise ValueError(
                "each vehicle needs 0 <= least <= most <= stop - first, in the horizon"
            )
        slots = len(self.slot_cost)
        ranked = min(slots, _SHARED_SLOTS)
        scratch = {name: np.zeros(slots, np.int64) for name in ("keys", "spare", "order")}
        masks = np.zeros((ranked + 1) * -(-ranked // 64), np.uint64)
        super().__init__(
            _answer,
            {"vehicles": v, "extra_rows": extra},
            width=int(v["most"].max(initial=0)) * (1 + extra.shape[1]),
            shared={"slot_cost": self.slot_cost},
            scratch=scratch | {"values": np.zeros(slots), "masks": masks},
        )

    @property
    def vehicles(self) -> NDArray[Any]:
        """A record for each vehicle."""
        return self._data["vehicles"]

    @property
    def extra_rows(self) -> Indices:
        """(n, levels) where each vehicle's rows start at each level."""
        return self._data["extra_rows"]

    def keys(self, rows: Keys) -> Keys:
        return vehicle_keys(self.vehicles, self.slot_cost, self.extra_rows, NO_ROW, rows)

    def fingerprint(self) -> dict[str, str]:
        v = self.vehicles
        return {
            "prices": digest(self.slot_cost, v["offset"]),
            "stays": digest(v["first"], v["stop"]),
            "energies": digest(v["least"], v["most"]),
            "powers": digest(v["power"]),
            "sites": digest(self.extra_rows),
        }


@intrinsic
def _popcount(context: Any, word: Any) -> Any:
    return types.int64(types.uint64), lambda _, builder, __, args: builder.ctpop(args[0])


@intrinsic
def _bits(context: Any, values: Any) -> Any:
    """`values.view(np.int64)`, which takes half a second to compile."""
    kind = values.copy(dtype=types.int64)

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        place = cgutils.alloca_once_value(builder, args[0])
        return builder.load(builder.bitcast(place, context.get_value_type(kind).as_pointer()))

    return kind(values), generate


@intrinsic
def _lowest_bit(context: Any, word: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], context.get_constant(types.boolean, False))

    return types.int64(types.uint64), generate


@inlined
def _make_keys(bits: Ints, keys: Ints, count: int) -> None:
    """Integers that sort as the floats with these bits do. Ending in the position, all differ."""
    low = 1
    while low < count:
        low = 2 * low + 1
    for j in range(count):
        keys[j] = ((bits[j] ^ ((bits[j] >> 63) & 0x7FFFFFFFFFFFFFFF)) & ~low) | j


@inlined
def _rank(keys: Ints, count: int, key: int) -> int:
    """How many keys are smaller. It has no branch, so it runs in vector registers."""
    rank = 0
    for k in range(count):
        rank += keys[k] < key
    return rank


@inlined
def _select(keys: Ints, count: int, rank: int) -> int:
    """The key of this rank, by quickselect with branch-free partitions. Reorders the keys."""
    low, high = 0, count
    while True:
        middle = (low + high) // 2
        pivot = keys[middle]
        keys[middle] = keys[high - 1]
        below = low
        for k in range(low, high - 1):
            key = keys[k]
            keys[k] = keys[below]
            keys[below] = key
            below += key < pivot
        keys[high - 1] = keys[below]
        keys[below] = pivot
        if below == rank:
            return pivot
        if below < rank:
            low = below + 1
        else:
            high = below


@inlined
def _alone(data: Any, agent: int, weight: float, prices: Floats, out: Reply, k: int) -> None:
    """Answer one vehicle from its own stay's prices."""
    slot_cost, values, keys, spare = data.slot_cost, data.values, data.keys, data.spare
    vehicle, extra, levels = data.vehicles[agent], data.extra_rows, data.extra_rows.shape[1]
    first, stay, power = vehicle.first, vehicle.stop - vehicle.first, vehicle.power
    costs, own = slot_cost[first:], prices[first:]
    for j in range(stay):
        values[j] = weight * (costs[j] + vehicle.offset) + own[j]
    for level in range(levels):
        base = np.int64(extra[agent, level])
        if base != NO_ROW:
            own = prices[base + first :]
            for j in range(stay):
                values[j] += own[j]
    paying = 0
    for j in range(stay):
        paying += values[j] < 0
    need = min(max(paying, vehicle.least), vehicle.most)
    begin = end = out.start[k]
    if need > 0:
        _make_keys(_bits(values), keys, stay)
        for j in range(stay):
            spare[j] = keys[j]
        last = _select(spare, stay, need - 1)
        j = 0
        while end < begin + need:
            out.index[end] = first + j
            end += keys[j] <= last
            j += 1
    cost = need * vehicle.offset
    for e in range(begin, end):
        cost += slot_cost[out.index[e]]
    for level in range(levels):
        shift = np.int64(extra[agent, level])
        if shift != NO_ROW:
            for e in range(need):
                out.index[end + e] = out.index[begin + e] + shift
            end += need
    for e in range(begin, end):
        out.value[e] = power
    out.cost[k], out.split[k], out.start[k + 1] = power * cost, end, end
    out.radius[k] = np.inf if vehicle.least == stay or vehicle.most == 0 else 0.0


@inlined
def _rank_slots(data: Any, weight: float, prices: Floats) -> None:
    """Sort the slots by price, and make for each r the bit set of the r cheapest."""
    slot_cost, values, keys = data.slot_cost, data.values, data.keys
    order, masks = data.order, data.masks
    slots = len(slot_cost)
    for j in range(slots):
        values[j] = weight * slot_cost[j] + prices[j]
    _make_keys(_bits(values), keys, slots)
    for j in range(slots):
        order[_rank(keys, slots, keys[j])] = j
    for word in range((slots + 63) >> 6):
        mask, row = np.uint64(0), masks[word * (slots + 1) :]
        for r in range(slots):
            j = order[r]
            mask |= np.uint64((j >> 6) == word) << np.uint64(j & 63)
            row[r + 1] = mask


@inlined
def _stay_bits(first: int, stop: int, word: int) -> Any:
    """The slots `first:stop` that lie in one word of a bit set, which must hold at least one."""
    ones = ~np.uint64(0)
    below = ones >> np.uint64(64 - min(stop - 64 * word, 64))
    return below & (ones << np.uint64(max(first - 64 * word, 0)))


@inlined
def _within(masks: NDArray[np.uint64], slots: int, r: int, first: int, stop: int) -> int:
    """How many of the r cheapest slots lie in `first:stop`."""
    count = 0
    for word in range(first >> 6, ((stop - 1) >> 6) + 1):
        count += _popcount(masks[np.uint64(word * (slots + 1) + r)] & _stay_bits(first, stop, word))
    return count


@inlined
def _together(data: Any, agent: int, weight: float, out: Reply, k: int) -> None:
    """Answer one vehicle from the batch's ranking: search for the prefix that fills its need."""
    slot_cost, vehicle, values = data.slot_cost, data.vehicles[agent], data.values
    order, masks, slots = data.order, data.masks, len(slot_cost)
    first, stop, need, power = vehicle.first, vehicle.stop, np.int64(vehicle.least), vehicle.power
    end, cost, radius = np.uint64(out.start[k]), 0.0, np.inf
    if vehicle.most > need:
        free, paying = -weight * vehicle.offset, 0
        while paying < slots and values[order[paying]] < free:
            paying += 1
        need = min(max(_within(masks, slots, paying, first, stop), need), vehicle.most)
        radius = max(values[order[0]] - free, 0.0)
    if need > 0:
        r, left = need, slots - (stop - first)
        while left > 0:  # The answer lies in r..r + left.
            half = left >> 1
            r += (left - half) * (_within(masks, slots, r + half, first, stop) < need)
            left = half
        for word in range(first >> 6, ((stop - 1) >> 6) + 1):
            bits = masks[np.uint64(word * (slots + 1) + r)] & _stay_bits(first, stop, word)
            while bits:
                j = np.uint64(64 * word + _lowest_bit(bits))
                bits &= bits - np.uint64(1)
                out.index[end], out.value[end] = j, power
                cost += slot_cost[j]
                end += np.uint64(1)
        if need < stop - first:
            # The next slot of the whole ranking is no dearer than the next one of this stay.
            radius = min(radius, max(0.5 * (values[order[r]] - values[order[r - 1]]), 0.0))
    out.cost[k], out.radius[k] = power * (cost + need * vehicle.offset), radius
    out.split[k] = out.start[k + 1] = end


def _answer(data: Any, agents: Ints, weight: float, prices: Floats, out: Reply) -> None:
    slots, has_levels = len(data.slot_cost), data.extra_rows.shape[1] > 0
    if slots <= _SHARED_SLOTS and 32 * len(agents) >= slots and not has_levels:
        _rank_slots(data, weight, prices)
        for k in range(len(agents)):
            _together(data, agents[k], weight, out, k)
    else:
        for k in range(len(agents)):
            _alone(data, agents[k], weight, prices, out, k)
