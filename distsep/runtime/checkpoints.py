"""A folder of checkpoints. `docs/checkpoints.md` describes the format."""

import json
import logging
import re
import zlib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from distsep.core import archive
from distsep.core.arrays import Floats
from distsep.core.errors import InputError
from distsep.core.place import cause_of, place_of
from distsep.core.result import Progress
from distsep.runtime.backends.base import Arrays, Snapshots
from distsep.runtime.identity import Identity, differences

CHECKPOINT_FORMAT = 1

_MANIFEST, _COORDINATOR, _FINISHED = "manifest.json", "coordinator.npz", "finished"
_NAME = re.compile(r"checkpoint-(\d{6,})")
_log = logging.getLogger("distsep")


@dataclass(frozen=True)
class State:
    """A run between two steps. Before the first, it has no snapshots."""

    shard_count: int
    warm_prices: Floats | None = None
    steps: list[Progress] = field(default_factory=list)
    coordinator: dict[str, Any] | None = None
    shards: Snapshots | None = None


class Checkpoints:
    """One run's checkpoints. Each counts once its manifest is there, which is written last."""

    def __init__(self, location: str, identity: Identity) -> None:
        self._place, self._identity = place_of(location), identity
        self._whole: str | None = None  # the newest that is known to be whole
        self._failing = False
        try:
            found = [match for name in self._place.names() if (match := _NAME.fullmatch(name))]
        except OSError as error:
            raise self._unusable(error) from None
        self._names = [match[0] for match in sorted(found, key=lambda match: int(match[1]))]

    def begin(self, state: State) -> None:
        """Start a new run here. Its first checkpoint holds only what identifies it."""
        if (passes := self._unfinished_passes()) > 0:
            raise InputError(
                f"{self._place} holds the checkpoints of a run that stopped at pass {passes}. Go "
                "on with it with --resume, or remove them, or name another folder."
            )
        try:
            self._write(state)
        except OSError as error:
            raise self._unusable(error) from None

    def resume(self) -> State | None:
        """The newest checkpoint that is whole; None if there is none to resume from."""
        faults = []
        for name in reversed(self._names):
            try:
                state = self._read(name)
            except InputError:
                raise
            except archive.DAMAGE as error:
                faults.append((name, self._fault(name, error)))
                continue
            for damaged, fault in faults:
                _log.warning(f"{self._place}: {damaged} {fault}, so {name} is used")
            _log.warning(f"resuming from {self._place}, at pass {len(state.steps)}")
            self._whole = name
            return state
        if any(self._place.exists(f"{name}/{_MANIFEST}") for name in self._names):
            listed = "; ".join(f"{name} {fault}" for name, fault in faults)
            raise InputError(f"no checkpoint in {self._place} can be used: {listed}")
        _log.warning(f"{self._place} holds no checkpoint, so the run starts from the beginning")
        return None

    def save(self, state: State) -> None:
        """Add a checkpoint. A failure to write it is told, but does not end the run."""
        try:
            self._write(state)
        except OSError as error:
            if not self._failing:
                _log.warning(
                    f"cannot write a checkpoint to {self._place}: {cause_of(error)}. The run goes "
                    "on, and the earlier checkpoints are kept."
                )
            self._failing = True
        else:
            self._failing = False

    def mark_finished(self) -> None:
        """Let a new run take the folder over."""
        with suppress(OSError), self._place.writing(f"{self._whole}/{_FINISHED}", durable=False):
            pass

    def _write(self, state: State) -> None:
        number = int(self._names[-1].partition("-")[2]) + 1 if self._names else 0
        name = f"checkpoint-{number:06d}"
        try:
            for file, values in _files(state):
                with self._place.writing(f"{name}/{file}") as out:
                    archive.write(out, values)
            manifest = {
                "format_version": CHECKPOINT_FORMAT,
                "passes": len(state.steps),
                "shards": state.shard_count,
                "identity": self._identity,
            }
            with self._place.writing(f"{name}/{_MANIFEST}") as out:
                out.write(json.dumps(manifest | {"crc32": _crc(manifest)}, indent=2).encode())
        except BaseException:
            self._place.remove(name)
            raise
        for old in self._names:
            if old != self._whole:
                self._place.remove(f"{old}/{_MANIFEST}")  # First, so that it stops counting.
                self._place.remove(old)
        self._names, self._whole = [*filter(None, [self._whole]), name], name

    def _manifest(self, name: str) -> dict[str, Any]:
        with self._place.reading(f"{name}/{_MANIFEST}") as file:
            manifest = json.load(file)
        if not isinstance(manifest, dict):
            raise ValueError("its manifest is not one")
        if (version := manifest.get("format_version")) not in (CHECKPOINT_FORMAT, None):
            raise InputError(
                f"{self._place}: {name} has format {version}, but this version of distsep reads "
                f"format {CHECKPOINT_FORMAT}"
            )
        if manifest.pop("crc32", None) != _crc(manifest):
            raise ValueError("its manifest fails its checksum")
        return manifest

    def _read(self, name: str) -> State:
        manifest = self._manifest(name)
        if changes := differences(manifest["identity"], self._identity):
            raise InputError(f"cannot resume from {self._place}: {'; '.join(changes)}")
        values, count = self._load(name, _COORDINATOR), manifest["shards"]
        steps = [Progress(**step) for step in values.pop("steps")]
        warm_prices = values.pop("warm_prices")
        if not values:
            return State(count, warm_prices)
        for shard in range(count):
            with self._place.reading(f"{name}/{_shard_file(shard)}") as file:
                archive.verify(file)
        return State(count, warm_prices, steps, values, lambda k: self._load(name, _shard_file(k)))

    def _load(self, name: str, file: str) -> Arrays | dict[str, Any]:
        with self._place.reading(f"{name}/{file}") as source:
            return archive.read(source)

    def _fault(self, name: str, error: Exception) -> str:
        if not self._place.exists(f"{name}/{_MANIFEST}"):
            return "was cut off while it was written"
        return f"is damaged ({cause_of(error)})"

    def _unfinished_passes(self) -> int:
        for name in reversed(self._names):
            try:
                passes = self._manifest(name)["passes"]
            except InputError:
                raise
            except archive.DAMAGE:
                continue
            return 0 if self._place.exists(f"{name}/{_FINISHED}") else passes
        return 0

    def _unusable(self, error: OSError) -> InputError:
        return InputError(f"cannot keep checkpoints in {self._place}: {cause_of(error)}")


def _files(state: State) -> Iterator[tuple[str, Mapping[str, Any]]]:
    if state.shards is not None:
        for shard in range(state.shard_count):
            yield _shard_file(shard), state.shards(shard)
    rest = {"steps": [asdict(step) for step in state.steps], "warm_prices": state.warm_prices}
    yield _COORDINATOR, (state.coordinator or {}) | rest


def _shard_file(shard: int) -> str:
    return f"shard-{shard}.npz"


def _crc(manifest: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(manifest, sort_keys=True).encode())
