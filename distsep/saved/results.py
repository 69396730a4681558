"""A result as one file, `result.npz`: to load it again, or to start another run from its prices."""

import os
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from distsep.agents.answers import Answers, Mixture
from distsep.arrays import offsets
from distsep.errors import DistsepError, InputError
from distsep.result import Progress, Proof, Result
from distsep.saved import archive
from distsep.saved.place import cause_of, place_of

RESULT_FILE = "result.npz"
RESULT_FORMAT = 1

Location = str | os.PathLike[str]

_AS_THEY_ARE = [f.name for f in fields(Result) if f.name not in ("proof", "steps", "_parts")]


def save(result: Result, folder: Location) -> None:
    """Write the result into a folder, or under a URL."""
    try:
        write_result(result, folder)
    except OSError as error:
        raise DistsepError(f"cannot write to {folder}: {cause_of(error)}") from None


def write_result(result: Result, folder: Location) -> None:
    """`save`, for callers that report an OSError themselves."""
    values = {name: getattr(result, name) for name in _AS_THEY_ARE}
    values |= {"format_version": RESULT_FORMAT, "parts": len(result._parts)}
    values["steps"] = [asdict(step) for step in result.steps]
    if result.proof is not None:
        values |= {f"proof.{name}": value for name, value in vars(result.proof).items()}
    for k, part in enumerate(result._parts):
        values |= {f"plan.{k}.{name}": array for name, array in _packed(part).items()}
    with place_of(folder).writing(RESULT_FILE, durable=False) as file:
        archive.write(file, values)


def load(folder: Location) -> Result:
    """Read the result that `--out` or `Result.save` wrote into a folder, or under a URL."""
    values = _read(folder)
    proof = _under(values, "proof.")
    return Result(
        **{name: values[name] for name in _AS_THEY_ARE},
        proof=Proof(**proof) if proof else None,
        steps=[Progress(**step) for step in values["steps"]],
        _parts=[_unpacked(**_under(values, f"plan.{k}.")) for k in range(values["parts"])],
    )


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


def _under(values: dict[str, Any], prefix: str) -> dict[str, Any]:
    return {name.removeprefix(prefix): v for name, v in values.items() if name.startswith(prefix)}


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
