"""A result's files: `result.npz`, and for a plan in parts a file for each piece in `plan/`."""

import os
import re
import secrets
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from distsep.core import archive
from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Ints, offsets
from distsep.core.errors import InputError
from distsep.core.place import Place, cause_of, place_of

RESULT_FILE, PLAN_FOLDER = "result.npz", "plan"
WHOLE_FORMAT, PIECES_FORMAT = 1, 2

Location = str | os.PathLike[str]

_PIECE = re.compile(r"([0-9a-f]{8})-\d{5,}\.npz")


class Pieces(Sequence[Mixture]):
    """A plan whose pieces are fetched when they are asked for. In each, the owners ascend."""

    def __init__(self, spans: Ints) -> None:
        self.spans = spans  # (k, 2) each piece's agents lie in this range
        self.diverted: dict[str, Place] = {}  # where shards write in place of a driver's folder
        self._recent: dict[int, Mixture] = {}

    @abstractmethod
    def fetch(self, piece: int) -> Mixture:
        """One piece."""

    def save(self, place: Place, tag: str) -> None:
        """Write each piece by `write_piece`."""
        for piece in range(len(self)):
            write_piece(place, tag, piece, self.fetch(piece))

    def find(self, agent: int) -> tuple[Answers, int]:
        """The atoms that hold an agent's decision, and its place among them."""
        near = np.flatnonzero((self.spans[:, 0] <= agent) & (agent < self.spans[:, 1])).tolist()
        self._recent = {k: self._recent.get(k) or self.fetch(k) for k in near}
        for piece in self._recent.values():
            at = int(piece.owner.searchsorted(piece.owner.dtype.type(agent)))
            if at < len(piece.owner) and piece.owner[at] == agent:
                return piece.atoms, at
        raise IndexError(agent)

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, piece: Any) -> Any:
        return self.fetch(range(len(self))[piece])

    def __iter__(self) -> Iterator[Mixture]:
        return map(self.fetch, range(len(self)))

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)  # A copy must not depend on shards or on temporary files.


class PieceFiles(Pieces):
    """Pieces in a folder. Their names carry a tag, so those of another result are never read."""

    def __init__(self, spans: Ints, place: Place, tag: str, owner: Any = None) -> None:
        super().__init__(spans)
        self._place, self._tag = place_of(place.address), tag
        self._owner = owner  # A temporary folder lasts as long as this does.

    def fetch(self, piece: int) -> Mixture:
        name = _piece_file(self._tag, piece)
        try:
            with self._place.reading(name) as file:
                return _unpacked(**archive.read(file))
        except FileNotFoundError:
            fault = "is missing: the result was replaced, or copied without its plan"
        except archive.DAMAGE as error:
            fault = f"cannot be read: {cause_of(error)}"
        raise InputError(f"the plan's file {name} in {self._place} {fault}")

    def save(self, place: Place, tag: str) -> None:
        if tag != self._tag:
            super().save(place, tag)
        elif place.address != self._place.address:
            for piece in range(len(self)):
                place.copy_in(self._place, _piece_file(tag, piece))


def new_tag() -> str:
    """A name for the pieces of one plan."""
    return secrets.token_hex(4)


def write_piece(place: Place, tag: str, piece: int, plan: Mixture) -> None:
    """Write one piece of a plan into a result's folder."""
    with place.writing(_piece_file(tag, piece), durable=False) as file:
        archive.write(file, _packed(plan))


def write(folder: Location, values: dict[str, Any], plan: Sequence[Mixture]) -> None:
    """Write a result's plan, then its figures."""
    place, tag = place_of(folder), ""
    if isinstance(plan, Pieces):
        tag = plan._tag if isinstance(plan, PieceFiles) else new_tag()
        plan.save(place, tag)
        values = values | {"format_version": PIECES_FORMAT, "tag": tag, "spans": plan.spans}
    else:
        values = values | {"format_version": WHOLE_FORMAT, "parts": len(plan)}
        for k, part in enumerate(plan):
            values |= {f"plan.{k}.{name}": array for name, array in _packed(part).items()}
    with place.writing(RESULT_FILE, durable=False) as file:
        archive.write(file, values)
    with suppress(OSError):
        for name in place.below(PLAN_FOLDER).names():
            if (earlier := _PIECE.fullmatch(name)) and earlier[1] != tag:
                place.remove(f"{PLAN_FOLDER}/{name}")


def read(folder: Location) -> tuple[dict[str, Any], Sequence[Mixture]]:
    """What `write` was given. Pieces are read only when they are asked for."""
    text = os.fspath(folder)
    place = place_of(text.removesuffix(RESULT_FILE) if _names_the_file(text) else text)
    try:
        with place.reading(RESULT_FILE) as file:
            values = archive.read(file)
        version = values["format_version"]
    except (FileNotFoundError, NotADirectoryError):
        raise InputError(f"{text} holds no result: there is no {RESULT_FILE} in it") from None
    except archive.DAMAGE as error:
        raise InputError(f"the result in {text} cannot be read: {cause_of(error)}") from None
    if version == PIECES_FORMAT:
        return values, PieceFiles(values["spans"], place, values["tag"])
    if version != WHOLE_FORMAT:
        raise InputError(
            f"the result in {text} has format {version}, but this version of distsep reads "
            f"formats {WHOLE_FORMAT} and {PIECES_FORMAT}"
        )
    parts = (archive.under(values, f"plan.{k}.") for k in range(values["parts"]))
    return values, [_unpacked(**part) for part in parts]


def _piece_file(tag: str, piece: int) -> str:
    return f"{PLAN_FOLDER}/{tag}-{piece:05d}.npz"


def _names_the_file(text: str) -> bool:
    return text.replace(os.sep, "/").rpartition("/")[2] == RESULT_FILE


def _packed(part: Mixture) -> dict[str, np.ndarray]:
    """A quarter of the bytes for an on/off plan: narrow integers, and each run of values once."""
    atoms = part.atoms
    value = np.ascontiguousarray(atoms.value[: atoms.start[-1]], np.float64)
    bits, fresh = value.view(np.int64), np.ones(len(value), bool)
    np.not_equal(bits[1:], bits[:-1], out=fresh[1:])
    return {
        "owner": _narrow(part.owner),
        "cost": atoms.cost,
        "size": _narrow(np.diff(atoms.start)),
        "used": _narrow(atoms.split - atoms.start[:-1]),
        "index": _narrow(atoms.index[: len(value)]),
        "fresh": np.packbits(fresh),
        "value": value.compress(fresh),
    }


def _unpacked(**packed: np.ndarray) -> Mixture:
    start = offsets(packed["size"].astype(np.int64))
    run = np.cumsum(np.unpackbits(packed["fresh"], count=start[-1]), dtype=np.int64) - 1
    entries = packed["index"].astype(np.int32), packed["value"][run]
    split = start[:-1] + packed["used"].astype(np.int64)
    atoms = Answers(packed["cost"], start, split, *entries)
    return Mixture.pure(packed["owner"].astype(np.int64), atoms)


def _narrow(counts: np.ndarray) -> np.ndarray:
    return counts.astype(np.min_scalar_type(int(counts.max(initial=0))))
