"""Turns what a user's oracle gave into answers that the kernels can trust."""

from typing import Any

import numpy as np

from distsep.agents.native import Reply
from distsep.core.arrays import Floats, Indices, Ints, inlined, kernel

#: A `width` that any answer keeps to.
ANY_WIDTH = 2**60

#: The highest index that a reply can hold.
LAST_ROW = 2**31 - 1

# Up to this many entries, room for the zeros too is cheaper than a count.
_SPARE_ENTRIES = 2**17


def packed(
    cost: Floats,
    error: Floats,
    usage: tuple[Any, Any, Any],
    decisions: tuple[Any, Any],
    rows: int,
) -> tuple[Reply, int]:
    """These answers without their zeros, and how many come before the first with a flaw.

    `usage` is (start, rows, amounts), as in a CSR matrix. Without rows, it is dense.
    `decisions` is (start, values), and dense. The reply keeps `cost` and `error`.
    """
    count, amounts, values = len(cost), _plain(usage[2]), _plain(decisions[1])
    used, row = np.asarray(usage[0], np.int64), _plain(usage[1], np.int64)
    start, split = np.zeros(count + 1, np.int64), np.empty(count, np.int64)
    if (room := len(amounts) + len(values) + count) > _SPARE_ENTRIES:
        room = int(np.count_nonzero(amounts != 0) + np.count_nonzero(values != 0)) + count
    arrays = used, row, amounts, np.asarray(decisions[0], np.int64), values
    index, value = np.empty(room, np.int32), np.empty(room)
    in_form = _pack(cost, error, start, split, index, value, rows, *arrays)
    out = Reply(cost, error, np.zeros(count), start, split, index, value)
    # Most runs never need `settle`, and so do not wait for it to compile.
    return out, count if in_form else settle(out, count, rows, ANY_WIDTH)


def _plain(values: Any, kind: type = np.float64) -> Any:
    """A flat array of one type. For a read-only one, Numba would compile the kernels again."""
    array: Any = np.asarray(values, kind).ravel()
    return array if array.flags.writeable else array.copy()


@kernel
def _pack(
    cost: Floats,
    error: Floats,
    start: Ints,
    split: Ints,
    index: Indices,
    value: Floats,
    rows: int,
    used: Ints,
    row: Ints,
    amounts: Floats,
    decided: Ints,
    decisions: Floats,
) -> bool:
    """Returns whether `settle` has nothing to do. The next entry replaces one that is zero."""
    end, in_form = 0, True
    for k in range(len(split)):
        if len(row):
            last = -1
            for e in range(used[k], used[k + 1]):
                in_form &= (last < row[e]) & (row[e] < rows)
                last = row[e]
                index[end] = last if -LAST_ROW <= last <= LAST_ROW else LAST_ROW
                value[end] = amounts[e]
                end += amounts[e] != 0
        else:
            end = append_dense(index, value, end, amounts, used[k], used[k + 1])
        split[k] = end
        if decided[k + 1] > decided[k]:
            end = append_dense(index, value, end, decisions, decided[k], decided[k + 1])
            end += decisions[decided[k + 1] - 1] == 0  # The last entry gives the size.
        start[k + 1] = end
        in_form &= (cost[k] * 0 == 0) & (error[k] >= 0) & (error[k] < np.inf)
    for e in range(end):
        in_form &= value[e] * 0 == 0  # Only a finite number gives 0.
    return in_form


@inlined
def append_dense(
    index: Indices, value: Floats, end: int, values: Any, first: int, stop: int
) -> int:
    """Write the nonzeros of `values[first:stop]` from `end` on. It needs room for one more."""
    for j in range(stop - first):  # Without a branch, since the zeros lie anywhere.
        amount = values[np.uint64(first + j)]
        index[np.uint64(end)], value[np.uint64(end)] = j, amount
        end += amount != 0
    return end


@kernel
def settle(out: Reply, count: int, rows: int, width: int) -> int:
    """Check the first `count` answers. Returns how many come before the first with a flaw.

    Those get the form of `Answers`: indices ascend, and an index that came twice is summed.
    """
    flawed = out.start[0] != 0
    for k in range(count):
        flawed |= not _head_is_sound(out, k, width)
        # A bound that rounding put just above the answer must not raise the certificate.
        out.error[k] = 0.0 if -np.inf < out.error[k] < 0 else out.error[k]
        out.radius[k] = out.radius[k] if out.radius[k] > 0 else 0.0
    if not flawed and _entries_are_in_form(out, count, rows):
        return count
    end = begin = 0
    for k in range(count):
        split, stop = out.split[k], out.start[k + 1]
        sound = out.start[k] == begin and _head_is_sound(out, k, width)
        for e in range(begin, stop if sound else begin):
            sound &= abs(out.value[e]) < np.inf and out.index[e] >= 0
            sound &= e >= split or out.index[e] < rows
        out.start[k] = end
        if not sound:
            return k
        end = out.split[k] = _merge(out.index, out.value, begin, split, end)
        end, begin = _merge(out.index, out.value, split, stop, end), stop
    out.start[count] = end
    return count


@inlined
def _head_is_sound(out: Reply, k: int, width: int) -> bool:
    begin, split, stop = out.start[k], out.split[k], out.start[k + 1]
    ordered = (begin <= split) & (split <= stop) & (stop <= min(begin + width, len(out.index)))
    return ordered & (abs(out.cost[k]) < np.inf) & (abs(out.error[k]) < np.inf)


@inlined
def _entries_are_in_form(out: Reply, count: int, rows: int) -> bool:
    """The usual case, tested without a branch: an index falls only where a run begins."""
    index, end = out.index, out.start[count]
    if end == 0:
        return True
    wrong, falls = (index[0] < 0) | (not abs(out.value[0]) < np.inf), 0
    for e in range(end - 1):
        wrong |= (index[e + 1] < 0) | (not abs(out.value[e + 1]) < np.inf)
        falls += index[e + 1] <= index[e]
    for k in range(count):
        begin, split, stop = out.start[k], out.split[k], out.start[k + 1]
        first, before = np.uint64(min(begin, end - 1)), np.uint64(max(begin - 1, 0))
        falls -= (begin > 0) & (split > begin) & (index[first] <= index[before])
        first, before = np.uint64(min(split, end - 1)), np.uint64(max(split - 1, 0))
        falls -= (split > 0) & (stop > split) & (index[first] <= index[before])
        wrong |= (split > begin) & (index[before] >= rows)
    return falls == 0 and not wrong


@kernel
def _merge(index: Indices, value: Floats, begin: int, stop: int, end: int) -> int:
    """Sort a run of entries, sum those of one index, and move them to `end`. Returns their end."""
    gap = 1
    while 9 * gap < stop - begin:
        gap = 3 * gap + 1
    while gap:  # Shell's sort: for a short run, plain insertion.
        for e in range(begin + gap, stop):
            row, amount, at = index[e], value[e], e
            while at >= begin + gap and index[at - gap] > row:
                index[at], value[at] = index[at - gap], value[at - gap]
                at -= gap
            index[at], value[at] = row, amount
        gap //= 3
    first = end
    for e in range(begin, stop):
        if end > first and index[end - 1] == index[e]:
            value[end - 1] += value[e]
        else:
            index[end], value[end] = index[e], value[e]
            end += 1
    return end


def flaw(out: Reply, k: int, rows: int, width: int = ANY_WIDTH) -> str:
    """What `settle` found in answer k, in words that follow the agent's name."""
    begin, split, stop = out.start[k], out.split[k], out.start[k + 1]
    if not np.isfinite(out.cost[k]):
        return f"its cost is {out.cost[k]}"
    if not np.isfinite(out.error[k]):
        return f"its error is {out.error[k]}, which proves no bound"
    if not 0 <= begin <= split <= stop:
        return "its start and split are out of order"
    if stop - begin > width:
        return f"its answer has {stop - begin} entries, but width is {width}"
    for e in range(stop - 1, begin - 1, -1):
        index, value = out.index[e], out.value[e]
        if e < split and not 0 <= index < rows:
            return f"it uses row {index}, but the rows are numbered 0 to {rows - 1}"
        if index < 0:
            return f"its decision has an entry at position {index}"
        if not np.isfinite(value):
            place = "usage of row" if e < split else "decision's entry"
            return f"its {place} {index} is {value}"
    return "its entries do not start where the last answer's end"
