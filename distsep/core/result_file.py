"""A result as one file, `result.npz`: to load it again, or to start another run from its prices."""

import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from distsep.core import archive
from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import offsets
from distsep.core.errors import InputError
from distsep.core.place import cause_of, place_of

RESULT_FILE = "result.npz"
RESULT_FORMAT = 1

Location = str | os.PathLike[str]


def write(folder: Location, values: dict[str, Any], plan: Sequence[Mixture]) -> None:
    """Write a result's figures, and the parts of its plan."""
    values = values | {"format_version": RESULT_FORMAT, "parts": len(plan)}
    for k, part in enumerate(plan):
        values |= {f"plan.{k}.{name}": array for name, array in _packed(part).items()}
    with place_of(folder).writing(RESULT_FILE, durable=False) as file:
        archive.write(file, values)


def read(folder: Location) -> tuple[dict[str, Any], list[Mixture]]:
    """What `write` was given."""
    values = _read(folder)
    parts = (archive.under(values, f"plan.{k}.") for k in range(values["parts"]))
    return values, [_unpacked(**part) for part in parts]


def _read(folder: Location) -> dict[str, Any]:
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
    if version != RESULT_FORMAT:
        raise InputError(
            f"the result in {text} has format {version}, but this version of distsep reads format "
            f"{RESULT_FORMAT}"
        )
    return values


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
