"""A text's words as arrays, so that a large model file is read without a Python loop."""

import re
from typing import Any

import numpy as np

from distsep.core.arrays import Flags, Floats, Ints

_LONGEST = 256  # bytes of a word
_OTHER_BLANKS = re.compile(r"[^\S\x00-\x7f]")
_MIXER = 0x9E3779B97F4A7C15  # 2^64 over the golden ratio


class Irregular(Exception):
    """The text is wrong, or in a form that only the reader of single lines knows."""


def require(holds: Any) -> None:
    """Leave the text to the reader of single lines unless all of this holds."""
    if not np.all(holds):
        raise Irregular


class Words:
    """The words between blanks. Methods take them by their numbers."""

    def __init__(self, text: str) -> None:
        require(text.isascii() or not _OTHER_BLANKS.search(text))
        self._raw = b"".join([b"\n", text.encode(), b"\n" * (_LONGEST + 8)])
        self._bytes = data = np.frombuffer(self._raw, np.uint8)
        solid = data > 32
        edges = np.flatnonzero(solid[1:] != solid[:-1])
        self.begin, self.length = edges[::2] + 1, edges[1::2] - edges[::2]
        opens = np.zeros(len(self.begin) + 1, bool)
        opens[np.searchsorted(self.begin, np.flatnonzero(data == 10))] = True
        self.opens_line: Flags = opens  # with one more entry, which is true, after the last word
        self.lines: Ints = np.flatnonzero(opens[:-1])  # the first word of each line
        self.counts: Ints = np.diff(self.lines, append=len(self.begin))  # the words of each line

    def byte(self, which: Ints, place: int | Ints = 0) -> np.ndarray:
        """One byte of each word. Place -1 is the blank before it."""
        return self._bytes[self.begin[which] + place]

    def line(self, word: int) -> str:
        """The whole line on which a word stands."""
        at = int(self.begin[word])
        return self._raw[self._raw.rfind(b"\n", 0, at) + 1 : self._raw.find(b"\n", at)].decode()

    def heads(self, which: Ints) -> np.ndarray:
        """The first eight bytes of each word."""
        return self._packed(which, 8).view("S8")[:, 0]

    def texts(self, which: Ints) -> list[str]:
        """The words as strings."""
        return b"\n".join(self._strings(which).tolist()).decode().split("\n") if len(which) else []

    def numbers(self, which: Ints) -> Floats:
        """The words as numbers. Each different one is converted once."""
        number, first = self.numbered(which)
        strings = self._strings(which[first])
        require(b"_" not in strings.tobytes())
        try:
            values = strings.astype(np.float64)
        except ValueError:
            raise Irregular from None
        require(~np.isnan(values))
        return values[number]

    def numbered(self, which: Ints) -> tuple[Ints, Ints]:
        """Number the different words as they first appear. Also returns those first places."""
        keys = self._packed(which)
        hashes = np.zeros(len(keys), np.uint64)
        for part in keys.T:
            hashes = ((hashes >> np.uint64(29)) ^ hashes ^ part) * np.uint64(_MIXER)
        first, pending = np.empty(len(keys), np.int64), np.arange(len(keys))
        # In each round the first word in a slot settles its equals, and the others try again.
        while len(pending):
            bits = len(pending).bit_length() + 1
            slot = (hashes >> np.uint64(64 - bits)).view(np.int64)
            table = np.empty(1 << bits, np.int32)
            table[slot[::-1]] = np.arange(len(slot) - 1, -1, -1, dtype=np.int32)
            leader = table[slot]
            first[pending] = pending[leader]
            differs = np.zeros(len(slot), bool)
            for part in keys.T:
                differs |= part != part[leader]
            pending, keys = pending[differs], keys[differs]
            hashes = (hashes[differs] ^ (hashes[differs] >> np.uint64(29))) * np.uint64(_MIXER)
        is_first = first == np.arange(len(first))
        return (np.cumsum(is_first) - 1)[first], np.flatnonzero(is_first)

    def _strings(self, which: Ints) -> np.ndarray:
        packed = self._packed(which)
        return packed.view(f"S{8 * packed.shape[1]}")[:, 0]

    def _packed(self, which: Ints, width: int = 0) -> np.ndarray:
        """Each word's bytes and then zeros, as a row of 64-bit integers."""
        length = self.length[which]
        width = width or -(-int(length.max(initial=1)) // 8) * 8
        require(width <= _LONGEST)
        windows = np.ndarray(len(self._raw) - width, f"V{width}", self._raw, strides=(1,))
        packed = windows[self.begin[which]].view(np.uint64).reshape(-1, width // 8)
        masks = (np.tri(width + 1, width, -1, np.uint8) * np.uint8(255)).view(np.uint64)
        packed &= masks.take(length, axis=0, mode="clip")
        return packed
