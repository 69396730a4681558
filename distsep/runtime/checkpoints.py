"""A folder of checkpoints. `docs/checkpoints.md` describes the format."""

import json
import logging
import re
import zlib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import IO, Any

from distsep.core import archive
from distsep.core.arrays import Floats
from distsep.core.errors import InputError, OutOfTime
from distsep.core.place import Place, cause_of, place_of
from distsep.core.result import Progress
from distsep.runtime import questions
from distsep.runtime.backends.base import Backend, SavedShards, Snapshots, Tick, Unusable
from distsep.runtime.identity import AGENTS, Identity, differences
from distsep.runtime.transfer import shards_read, shards_write
from distsep.shard.build import Holding
from distsep.shard.run import Record

CHECKPOINT_FORMAT = 2
_READABLE = (1, 2)

_MANIFEST, _COORDINATOR, _FINISHED = "manifest.json", "coordinator.npz", "finished"
_SAMPLE = "sample."
_CUT_OFF = "was cut off while it was written"
_NAME = re.compile(r"checkpoint-(\d{6,})")
_log = logging.getLogger("distsep")


@dataclass(frozen=True)
class State:
    """A run between two steps. Before the first, it has neither coordinator nor shards."""

    shard_count: int
    warm_prices: Floats | None = None
    steps: list[Progress] = field(default_factory=list)
    coordinator: dict[str, Any] | None = None
    shards: SavedShards | None = None
    parts: list[str] | None = None  # a digest of each part's agents, once they were made
    record: Record | None = None  # the coordinator's, if this run has seen it


class Checkpoints:
    """One run's checkpoints. Each counts once its manifest is there, which is written last."""

    def __init__(self, location: str, identity: Identity) -> None:
        self.place, self._identity = place_of(location), identity
        self._whole: str | None = None  # the newest that is known to be whole
        self._faults: dict[str, str] = {}
        self._failing = False
        try:
            found = [match for name in self.place.names() if (match := _NAME.fullmatch(name))]
        except OSError as error:
            raise self._unusable(error) from None
        self._names = [match[0] for match in sorted(found, key=lambda match: int(match[1]))]

    def begin(self, state: State) -> None:
        """Start a new run here. Its first checkpoint holds only what identifies it."""
        if (passes := self._unfinished_passes()) > 0:
            raise InputError(
                f"{self.place} holds the checkpoints of a run that stopped at pass {passes}. Go "
                "on with it with --resume, or remove them, or name another folder."
            )
        try:
            self._write(state, lambda folder: None)
        except OSError as error:
            raise self._unusable(error) from None

    def resume(self) -> State | None:
        """The newest checkpoint that is not known to be damaged; None if there is none at all."""
        for name in reversed(self._names):
            if name in self._faults:
                continue
            try:
                state = self._read(name)
            except InputError:
                raise
            except archive.DAMAGE as error:
                self._faults[name] = self._fault(name, error)
                continue
            for damaged, fault in self._faults.items():
                _log.warning(f"{self.place}: {damaged} {fault}, so {name} is used")
            _log.warning(f"resuming from {self.place}, at pass {len(state.steps)}")
            self._whole = name
            return state
        if any(fault != _CUT_OFF for fault in self._faults.values()):
            listed = "; ".join(f"{name} {fault}" for name, fault in self._faults.items())
            raise InputError(f"no checkpoint in {self.place} can be used: {listed}")
        _log.warning(f"{self.place} holds no checkpoint, so the run starts from the beginning")
        return None

    def earlier(self, fault: Unusable) -> State:
        """The checkpoint before the one in use, of which a shard could not read its file."""
        self._faults[str(self._whole)] = f"is damaged ({fault})"
        state = self.resume()
        assert state is not None
        return state

    def save(self, state: State, backend: Backend, tick: Tick) -> State | None:
        """Add a checkpoint, for which the shards write their own files.

        A failure to write it is told, but does not end the run.
        """
        prices = None if state.record is None else state.record.prices

        def write(name: str) -> None:
            shards_write(backend, tick, self.place, _save_shard, name, prices)

        try:
            name = self._write(state, write)
        except OSError as error:
            if not self._failing:
                _log.warning(
                    f"cannot write a checkpoint to {self.place}: {cause_of(error)}. The run goes "
                    "on, and the earlier checkpoints are kept."
                )
            self._failing = True
            return None
        self._failing = False
        return replace(state, shards=_Files(self.place, name))

    def rescue(self, state: State, snapshots: Snapshots) -> None:
        """Add a checkpoint without the shards' help, from snapshots that the driver fetches."""

        def write(name: str) -> None:
            for shard in range(state.shard_count):
                with self.place.writing(_shard_file(name, shard)) as file:
                    archive.write(file, snapshots.fetch(shard))

        self._write(state, write)

    def mark_finished(self) -> None:
        """Let a new run take the folder over."""
        with suppress(OSError), self.place.writing(f"{self._whole}/{_FINISHED}", durable=False):
            pass

    def _write(self, state: State, write_shards: Callable[[str], None]) -> str:
        # A number is never used twice, since a shard that was given up may still write its file.
        number = int(self._names[-1].partition("-")[2]) + 1 if self._names else 0
        self._names.append(name := f"checkpoint-{number:06d}")
        rest = {"steps": [asdict(step) for step in state.steps], "warm_prices": state.warm_prices}
        manifest = {
            "format_version": CHECKPOINT_FORMAT,
            "passes": len(state.steps),
            "shards": state.shard_count,
            "identity": self._identity,
            "parts": state.parts,
        }
        try:
            with self.place.writing(f"{name}/{_COORDINATOR}") as out:
                archive.write(out, (state.coordinator or {}) | rest)
            write_shards(name)
            with self.place.writing(f"{name}/{_MANIFEST}") as out:
                out.write(json.dumps(manifest | {"crc32": _crc(manifest)}, indent=2).encode())
        except BaseException:
            self.place.remove(name)
            raise
        for old in self._names[:-1]:
            if old != self._whole:
                self.place.remove(f"{old}/{_MANIFEST}")  # First, so that it stops counting.
                self.place.remove(old)
        self._names, self._whole = [*filter(None, [self._whole]), name], name
        self._faults = {}
        return name

    def _manifest(self, name: str) -> dict[str, Any]:
        with self.place.reading(f"{name}/{_MANIFEST}") as file:
            manifest = json.load(file)
        if not isinstance(manifest, dict):
            raise ValueError("its manifest is not one")
        if (version := manifest.get("format_version")) not in (*_READABLE, None):
            raise InputError(
                f"{self.place}: {name} has format {version}, but this version of distsep reads "
                f"formats up to {CHECKPOINT_FORMAT}"
            )
        if manifest.pop("crc32", None) != _crc(manifest):
            raise ValueError("its manifest fails its checksum")
        return manifest

    def _read(self, name: str) -> State:
        manifest = self._manifest(name)
        if changes := differences(manifest["identity"], self._identity):
            raise InputError(f"cannot resume from {self.place}: {'; '.join(changes)}")
        with self.place.reading(f"{name}/{_COORDINATOR}") as file:
            values = archive.read(file)
        steps = [Progress(**step) for step in values.pop("steps")]
        state = State(manifest["shards"], values.pop("warm_prices"), parts=manifest.get("parts"))
        if not values:
            return state
        return replace(state, steps=steps, coordinator=values, shards=_Files(self.place, name))

    def _fault(self, name: str, error: Exception) -> str:
        with suppress(OSError):
            if not self.place.exists(f"{name}/{_MANIFEST}"):
                return _CUT_OFF
        return f"is damaged ({cause_of(error)})"

    def _unfinished_passes(self) -> int:
        for name in reversed(self._names):
            try:
                passes = self._manifest(name)["passes"]
            except InputError:
                raise
            except archive.DAMAGE:
                continue
            return 0 if self.place.exists(f"{name}/{_FINISHED}") else passes
        return 0

    def _unusable(self, error: OSError) -> InputError:
        return InputError(f"cannot keep checkpoints in {self.place}: {cause_of(error)}")


def holds_whole_problem(location: str) -> bool:
    """Whether the checkpoints there are of a problem without `Parts`."""
    saved = Checkpoints(location, {})
    for name in reversed(saved._names):
        with suppress(*archive.DAMAGE):
            return isinstance(saved._manifest(name)["identity"]["values"][AGENTS], int)
    return False


class _Files(SavedShards):
    """The shards' files of one checkpoint."""

    def __init__(self, place: Place, name: str) -> None:
        self._place, self._name = place, name

    def restore(self, backend: Backend, tick: Tick) -> None:
        names = [_shard_file(self._name, shard) for shard in range(backend.job.shards)]
        try:
            changes = shards_read(backend, tick, self._place, names, _restore_shard)
        except OSError as error:
            raise Unusable(cause_of(error)) from None
        for change in filter(None, changes):
            raise InputError(f"cannot resume from {self._place}: the problem has changed. {change}")


def _save_shard(holding: Holding, place: Place, name: str, prices: Floats | None) -> None:
    groups = holding.groups
    # Slow agents are asked only once. If time is up, the earlier sample serves, or none.
    if "sample" not in holding.notes or not any(group.slow for group in groups):
        with suppress(OutOfTime):
            sample = questions.take_sample(groups, holding.rows, holding.sign, prices)
            holding.notes["sample"] = {_SAMPLE + key: x for key, x in sample._asdict().items()}
    with place.writing(_shard_file(name, holding.index)) as file:
        archive.write(file, holding.shard.snapshot() | holding.notes.get("sample", {}))


def _restore_shard(holding: Holding, file: IO[bytes]) -> str:
    """Returns how the agents' answers have changed, if they have."""
    try:
        arrays = archive.read(file)
    except archive.DAMAGE as error:
        raise Unusable(cause_of(error)) from None
    if saved := archive.under(arrays, _SAMPLE):
        then, groups = questions.Sample(**saved), holding.groups
        if found := questions.difference(then, questions.ask_again(groups, holding.sign, then)):
            place, before, now = found
            return (
                f"An agent of {questions.oracle_of(groups[then.group[place]])} answered a question "
                f"with {before:.9g}, and now answers {now:.9g}. Look for a change in a module, an "
                "attribute or a file that the oracle reads."
            )
    holding.shard.restore({key: x for key, x in arrays.items() if not key.startswith(_SAMPLE)})
    return ""


def _shard_file(name: str, shard: int) -> str:
    return f"{name}/shard-{shard}.npz"


def _crc(manifest: Mapping[str, Any]) -> int:
    return zlib.crc32(json.dumps(manifest, sort_keys=True).encode())
