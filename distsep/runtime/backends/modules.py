"""The user's own modules that a worker must import: their source, and their globals' values.

An import alone would give a module's defaults, and not what the caller has set since.
"""

import ast
import contextlib
import dis
import enum
import importlib.abc
import importlib.machinery
import importlib.util
import io
import pickle
import secrets
import site
import sys
import sysconfig
import threading
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import IO, Any, NamedTuple

import cloudpickle
import numpy as np

from distsep.core.errors import InputError

_LOCKS = {type(threading.Lock()): "Lock", type(threading.RLock()): "RLock"}

#: A module, a class in it or "", and the name of one of its values.
_Slot = tuple[str, str, str]


class Bundle(NamedTuple):
    """The modules of one job."""

    key: str
    sources: dict[str, tuple[bytes, str]]  # by a module's name: its text, and its file here
    values: bytes  # a pickled dictionary by `_Slot`


class Pickler(cloudpickle.Pickler):
    """Notes what the process that loads the pickle will have to import."""

    def __init__(self, file: IO[bytes], by_value: bool, **options: Any) -> None:
        super().__init__(file, protocol=5, **options)
        self._by_value = by_value  # whether the user's functions, classes and modules go whole
        self.imports: set[str] = set()
        self.homes: set[str] = set()  # the modules of all functions and classes
        self.names: set[str] = set()  # the globals and attributes that the pickled code uses
        self.globals: set[int] = set()  # the ids of the arrays that it reaches as such

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, CodeType):
            steps = dis.get_instructions(thing)
            imported = {step.argval for step in steps if step.opname == "IMPORT_NAME"}
            self.imports |= imported | {f"{a}.{b}" for a in imported for b in thing.co_names}
            self.names.update(thing.co_names)
        elif isinstance(thing, ModuleType):
            if not self._by_value:
                self.imports.add(thing.__name__)
        elif callable(thing):
            self.homes.add(home := str(getattr(thing, "__module__", None) or "builtins"))
            whole = self._by_value and isinstance(thing, FunctionType | type)
            if not whole and _is_global(thing, home):
                self.imports.add(home)
            if isinstance(thing, FunctionType):
                self._note_function(thing)
        return super().reducer_override(thing)

    def _note_function(self, function: FunctionType) -> None:
        code, around = function.__code__, function.__globals__
        values = (around.get(name) for name in code.co_names)
        self.globals |= {id(value) for value in values if isinstance(value, np.ndarray)}
        package = around.get("__package__")
        if package and is_own(package, sys.modules.get(package)):  # Its imports may be relative.
            steps = dis.get_instructions(code)
            if any(step.opname == "IMPORT_NAME" for step in steps):
                self.imports |= {f"{package}.{name}" for name in code.co_names} | {package}


class _ValuePickler(Pickler):
    """A lock has no value to keep, so the worker gets a new one."""

    def reducer_override(self, thing: Any) -> Any:
        if type(thing) in _LOCKS:
            return _new_lock, (_LOCKS[type(thing)],)
        return super().reducer_override(thing)


def bundle(pickled: Pickler) -> Bundle | None:
    """The user's own modules that a pickle needs, with all that they import."""
    sources: dict[str, tuple[bytes, str]] = {}
    values: dict[_Slot, Any] = {}
    faults: dict[_Slot, Exception] = {}
    used, waiting, seen = set(pickled.names), list(pickled.imports), {""}
    tops: set[str] = set()
    while waiting:
        if (name := waiting.pop()) in seen:
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        if (top := name.partition(".")[0]) not in tops:
            tops.add(top)
            sources |= {each: _source(file) for each, file in _files_of(top)}
        if name not in sources:
            continue
        imports, names = _read(name, *sources[name])
        waiting, used = waiting + imports, used | names
        for slot, value in _values_of(name):
            try:
                (trial := _ValuePickler(io.BytesIO(), False, buffer_callback=_skip)).dump(value)
                waiting += trial.imports
                values[slot] = value
            except Exception as error:
                faults[slot] = error
    for (module, holder, name), fault in faults.items():
        if name in used:
            raise InputError(
                f"the module {module} cannot be sent to Ray's workers, because of its "
                f"{holder}{'.' * bool(holder)}{name}: {fault}. Make that inside the oracle, or "
                "run without Ray."
            )
    if not sources:
        return None
    _ValuePickler(file_of_values := io.BytesIO(), False).dump(values)
    return Bundle(secrets.token_hex(8), sources, file_of_values.getvalue())


def install(modules: Bundle | None) -> None:
    """Import these modules anew, from their source where this node lacks them, and set them up."""
    if modules is None or modules.key == _finder.key:
        return
    if _finder not in sys.meta_path:
        sys.meta_path.append(_finder)
    for name in {*_finder.sources, *modules.sources}:  # An earlier job's would keep their caches.
        sys.modules.pop(name, None)
    _finder.sources = modules.sources
    importlib.invalidate_caches()
    try:
        for (module, holder, name), value in pickle.loads(modules.values).items():
            target = importlib.import_module(module)
            setattr(getattr(target, holder) if holder else target, name, value)
    except ImportError:
        raise
    except Exception as error:
        tops = ", ".join(sorted(name for name in modules.sources if "." not in name))
        raise InputError(
            f"Ray's workers cannot import the module {tops}: {type(error).__name__}: {error}"
        ) from error
    _finder.key = modules.key


def is_own(name: str, module: Any) -> bool:
    """Whether a loaded module is the user's, and not a library that the nodes have too."""
    # Through the dictionary, since lazy modules answer any attribute with an import.
    attributes = getattr(module, "__dict__", {})
    return attributes.get("__name__") == name and _is_own_file(name, attributes.get("__file__"))


def _is_global(thing: Any, home: str) -> bool:
    """Whether a pickle holds only this thing's name."""
    if not is_own(home, sys.modules.get(home)):
        return False
    if isinstance(thing, FunctionType | type):
        return True
    with contextlib.suppress(Exception):
        return isinstance(thing.__reduce_ex__(5), str)
    return False


def _values_of(name: str) -> Iterator[tuple[_Slot, Any]]:
    """A loaded module's globals and its classes' attributes, less what its import defines."""
    for key, value in list(getattr(sys.modules.get(name), "__dict__", {}).items()):
        # A bare object is a marker, which only its identity makes one.
        if key.startswith(("__", "@")) or type(value) is object:
            continue
        defined = callable(value) and getattr(value, "__module__", None) == name
        if not (defined and getattr(value, "__name__", None) == key):
            yield (name, "", key), value
        elif isinstance(value, type) and not issubclass(value, enum.Enum):
            for attribute, held in vars(value).items():
                code = callable(held) or hasattr(held, "__get__")
                if not code and not attribute.startswith(("__", "_abc_")):
                    yield (name, key, attribute), held


def _read(name: str, text: bytes, file: str) -> tuple[list[str], set[str]]:
    """What a module may import, and the names that its functions use."""
    package = name if file.endswith("__init__.py") else name.rpartition(".")[0]
    imports: list[str] = []
    names: set[str] = set()
    with contextlib.suppress(SyntaxError, ValueError, ImportError):
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import):
                imports += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                imports += [f"{base}.{alias.name}" for alias in node.names]
            elif isinstance(node, ast.FunctionDef | ast.Lambda):
                names |= {getattr(n, "id", getattr(n, "attr", "")) for n in ast.walk(node)}
    return imports, names


def _source(file: Path) -> tuple[bytes, str]:
    return file.read_bytes() if file.is_file() else b"", str(file)


def _is_own_file(name: str, file: Any) -> bool:
    if name.partition(".")[0] in ("distsep", "__main__", "__mp_main__"):
        return False
    installed = isinstance(file, str) and (file.startswith(_libraries()) or "-packages" in file)
    return isinstance(file, str) and file.endswith(".py") and not installed


@cache
def _libraries() -> tuple[str, ...]:
    paths = [sysconfig.get_path(kind) for kind in ("stdlib", "platstdlib", "purelib", "platlib")]
    return tuple(f"{path}/" for path in (*paths, site.getusersitepackages()))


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


def _new_lock(kind: str) -> Any:
    return getattr(threading, kind)()


def _skip(buffer: pickle.PickleBuffer) -> bool:
    """Leaves an array out of a pickle that is only a trial."""
    return False


class _Finder(importlib.abc.MetaPathFinder, importlib.abc.Loader):
    """Imports the modules that came as source, where a node does not have them."""

    def __init__(self) -> None:
        self.key = ""
        self.sources: dict[str, tuple[bytes, str]] = {}

    def find_spec(self, name: str, *_: Any, **__: Any) -> importlib.machinery.ModuleSpec | None:
        if name not in self.sources:
            return None
        is_package = self.sources[name][1].endswith("__init__.py")
        return importlib.machinery.ModuleSpec(name, self, is_package=is_package)

    def exec_module(self, module: ModuleType) -> None:
        text, module.__file__ = self.sources[module.__name__]
        exec(compile(text, module.__file__, "exec"), vars(module))


_finder = _Finder()
