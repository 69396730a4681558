"""Many short arrays in one, each distinct array stored once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from distsep.core.arrays import Indices, Ints, kernel


class Runs:
    """Collects runs of values, and numbers them from 0 in the order in which they first come.

    It takes at most `most` runs. Without `share` it keeps equal runs apart, and needs no kernel.
    """

    def __init__(self, dtype: type, most: int, share: bool) -> None:
        self.count = 0
        self._dtype, self._width = dtype, np.dtype(dtype).itemsize // 4
        self._words = np.zeros(0, np.uint32)
        self._start = np.zeros(most + 1, np.int64)
        self._slots = np.zeros(1 << (2 * most).bit_length(), np.int32) if share else None

    def add(self, values: Any, start: Any) -> Indices:
        """The number of each run `values[start[k]:start[k + 1]]`."""
        words = np.require(values, self._dtype, ["C", "W"]).view(np.uint32)
        cuts, used = np.asarray(start, np.int64) * self._width, self._start[self.count]
        if used + len(words) > len(self._words):
            self._words.resize(used + len(words), refcheck=False)
        numbers = np.arange(self.count, self.count + len(cuts) - 1, dtype=np.int32)
        if self._slots is None:
            self._words[used : used + len(words)] = words
            self._start[numbers + 1] = used + cuts[1:]
            self.count += len(numbers)
        else:
            kept = self._words, self._start, self._slots
            self.count = _enter(words, cuts, numbers, *kept, self.count)
        return numbers

    def add_lines(self, table: NDArray[Any]) -> Indices:
        """The number of each line of a table."""
        return self.add(table.ravel(), np.arange(len(table) + 1) * table.shape[1])

    def finish(self) -> tuple[Any, Ints]:
        """All values, and where each run starts."""
        self._words.resize(self._start[self.count], refcheck=False)
        return self._words.view(self._dtype), self._start[: self.count + 1] // self._width


@kernel
def _enter(
    words: Any, cuts: Ints, numbers: Indices, kept: Any, start: Ints, slots: Indices, count: int
) -> int:
    """Look each run up in the hash table `slots`, which holds numbers plus 1, or add it."""
    mask, number = np.uint64(len(slots) - 1), -1
    for k in range(len(numbers)):
        run = words[cuts[k] : cuts[k + 1]]
        slot, hashed = np.uint64(0), False
        while True:  # The first guess is the run before, which needs no hash.
            if number >= 0 and start[number + 1] - start[number] == len(run):
                other, differ = kept[start[number] :], 0
                for e in range(len(run)):
                    differ |= run[e] ^ other[e]
                if differ == 0:
                    break
            if not hashed:
                slot, hashed = np.uint64(len(run)), True
                for e in range(len(run)):
                    slot = (slot + run[e]) * np.uint64(0x9E3779B97F4A7C15)
                slot >>= np.uint64(32)
            slot = (slot + np.uint64(1)) & mask
            number = slots[slot] - 1
            if number < 0:
                other = kept[start[count] :]
                for e in range(len(run)):
                    other[e] = run[e]
                number, start[count + 1] = count, start[count] + len(run)
                count += 1
                slots[slot] = count
                break
        numbers[k] = number
    return count
