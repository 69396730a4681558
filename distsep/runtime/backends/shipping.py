"""Takes a problem to processes that have neither the driver's files nor the user's own modules."""

import ast
import contextlib
import dis
import importlib.abc
import importlib.machinery
import importlib.util
import io
import pickle
import site
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, NamedTuple

import cloudpickle
import numpy as np

from distsep.core.errors import InputError

# Larger arrays are not copied into each process: they share a node's object store, read-only.
_SHARED_BYTES = 2**24


#: By a module's name: its text, and whether it is a package.
Sources = dict[str, tuple[bytes, bool]]


class Parcel(NamedTuple):
    """A pickled object."""

    data: bytes
    buffers: list[np.ndarray]
    sources: Sources


def pack(thing: Any) -> Parcel:
    """Pickle the user's own modules by value, so that their globals are as they are here.

    A module that cannot be pickled, or that a function imports when it runs, goes as source.
    """
    own = [module for name, module in list(sys.modules.items()) if _is_own(name, module)]
    try:
        with _by_value(own):
            return _pack(thing)
    except Exception:
        try:
            return _pack(thing)
        except Exception as error:
            raise InputError(
                f"the agents cannot be sent to Ray's workers: {error}. Open files, locks and "
                "connections must be made inside the oracle."
            ) from error


def unpack(parcel: Parcel) -> Any:
    """The object again."""
    install(parcel.sources)
    return pickle.loads(parcel.data, buffers=parcel.buffers)


def install(sources: Sources) -> None:
    """Let this process import these modules, where it does not have them."""
    finder = next((each for each in sys.meta_path if isinstance(each, _Finder)), None)
    if finder is None:
        sys.meta_path.append(finder := _Finder())
    finder.sources |= sources


class _Pickler(cloudpickle.Pickler):
    """Notes the modules that the pickle refers to, and those that its code imports."""

    def __init__(self, *args: Any, **options: Any) -> None:
        super().__init__(*args, **options)
        self.modules: set[str] = set()

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):
            steps = dis.get_instructions(thing)
            self.modules.update(step.argval for step in steps if step.opname == "IMPORT_NAME")
        elif isinstance(thing, ModuleType):
            self.modules.add(thing.__name__)
        elif callable(thing):
            self.modules.add(str(getattr(thing, "__module__", "")))
        return super().reducer_override(thing)


def _pack(thing: Any) -> Parcel:
    buffers = []

    def stays_inside(buffer: pickle.PickleBuffer) -> bool:
        if buffer.raw().nbytes < _SHARED_BYTES:
            return True
        buffers.append(np.frombuffer(buffer.raw(), np.uint8))
        return False

    file = io.BytesIO()
    pickler = _Pickler(file, protocol=5, buffer_callback=stays_inside)
    pickler.dump(thing)
    return Parcel(file.getvalue(), buffers, _sources(pickler.modules))


@contextlib.contextmanager
def _by_value(modules: Sequence[ModuleType]) -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    added = {m.__name__: m for m in modules if m.__name__ not in already}
    for module in added.values():
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in added.values():
            cloudpickle.unregister_pickle_by_value(module)


def _is_own(name: str, module: Any) -> bool:
    """Whether a loaded module is the user's, and not a library that the nodes have too."""
    # Through the dictionary, since lazy modules answer any attribute with an import.
    attributes = getattr(module, "__dict__", {})
    return attributes.get("__name__") == name and _is_own_file(name, attributes.get("__file__"))


def _is_own_file(name: str, file: Any) -> bool:
    if name.partition(".")[0] in ("distsep", "__main__", "__mp_main__"):
        return False
    return isinstance(file, str) and file.endswith(".py") and not _is_installed(file)


def _is_installed(file: str) -> bool:
    return file.startswith(_library_folders()) or "-packages" in file


@cache
def _library_folders() -> tuple[str, ...]:
    paths = [sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")]
    return tuple(f"{path}/" for path in (*paths, site.getusersitepackages()))


def _sources(names: set[str]) -> Sources:
    """The user's own modules among these, with their whole packages and all that they import."""
    sources: Sources = {}
    waiting, seen = list(names), {""}
    while waiting:
        if (top := waiting.pop().partition(".")[0]) in seen:
            continue
        seen.add(top)
        for name, file in _files_of(top):
            text = file.read_bytes() if file.is_file() else b""
            sources[name] = text, file.name == "__init__.py"
            waiting += _imports(text)
    return sources


def _files_of(top: str) -> Iterator[tuple[str, Path]]:
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return
    if spec is None:
        return
    folders = [Path(folder) for folder in spec.submodule_search_locations or ()]
    if not folders and _is_own_file(top, spec.origin):
        yield top, Path(str(spec.origin))
    for folder in folders:
        if _is_own_file(top, str(folder / "__init__.py")):
            yield from _package(top, folder)


def _package(name: str, folder: Path) -> Iterator[tuple[str, Path]]:
    yield name, folder / "__init__.py"
    for path in sorted(folder.iterdir()):
        if path.is_dir() and path.name.isidentifier() and any(path.glob("*.py")):
            yield from _package(f"{name}.{path.name}", path)
        elif path.suffix == ".py" and path.stem != "__init__":
            yield f"{name}.{path.stem}", path


def _imports(text: bytes) -> Iterator[str]:
    with contextlib.suppress(SyntaxError, ValueError):
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module or ""


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports the modules that came as source, where a node does not have them."""

    def __init__(self) -> None:
        self.sources: Sources = {}

    def find_spec(self, name: str, *_: Any, **__: Any) -> importlib.machinery.ModuleSpec | None:
        if name not in self.sources:
            return None
        return importlib.machinery.ModuleSpec(name, self, is_package=self.sources[name][1])

    def exec_module(self, module: ModuleType) -> None:
        name = module.__name__
        exec(compile(self.sources[name][0], f"{name.replace('.', '/')}.py", "exec"), vars(module))
