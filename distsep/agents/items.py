"""The data that a user gives for a group of agents: an item for each."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import repeat
from numbers import Integral, Number
from typing import Any

import numpy as np

from distsep.core.arrays import Ints
from distsep.core.errors import InputError


def per_agent(data: Any) -> Any:
    """The data as an array, a list, or a dict of arrays."""
    if isinstance(data, Integral):
        if int(data) < 0:
            raise InputError(f"there cannot be {data} agents")
        return np.arange(int(data))
    if isinstance(data, Mapping) or hasattr(data, "columns"):
        return {name: np.asarray(data[name]) for name in getattr(data, "columns", data)}
    if isinstance(data, np.ndarray) and data.ndim:
        return data
    if isinstance(data, str | bytes | np.ndarray) or not isinstance(data, Iterable):
        raise InputError(
            "the agents' data must be a count, a list, an array, a dict of arrays or a DataFrame, "
            f"not a {type(data).__name__}"
        )
    return list(data)


def count_of(data: Any) -> int:
    """How many agents the data is for."""
    if not isinstance(data, dict):
        return len(data)
    sizes = {name: len(column) if column.ndim else None for name, column in data.items()}
    if len(set(sizes.values())) != 1 or None in sizes.values():
        listed = ", ".join(f"{name!r} has {size or 'none'}" for name, size in sizes.items())
        raise InputError(f"each column of the data needs one entry for each agent, but {listed}")
    return next(iter(sizes.values())) or 0


def pick(data: Any, which: Any) -> Any:
    """One agent's item, or with an array of agents, a copy of their data."""
    if isinstance(data, dict):
        return {name: pick(column, which) for name, column in data.items()}
    if not isinstance(which, np.ndarray):
        return data[which]
    if isinstance(data, list):
        return [data[k] for k in which.tolist()]
    # `take` is the quicker, but would first copy all of an array that is not contiguous.
    return data.take(which, axis=0) if data.flags.c_contiguous else data[which]


def each_item(data: Any, agents: Ints) -> Iterator[Any]:
    """These agents' items. Those from arrays are copies."""
    picked = pick(data, agents)
    if not isinstance(picked, dict):
        return iter(picked)
    return map(dict, map(zip, repeat(list(picked)), zip(*picked.values(), strict=True)))


def read_only(array: np.ndarray, rows: slice = slice(None)) -> np.ndarray:
    """A view of an array's rows, through which nothing can be changed."""
    view = array[rows]
    view.setflags(write=False)
    return view


def lent(data: Any, agents: Ints) -> Any:
    """These agents' arrays, read-only. For agents in a row they are views."""
    first = int(agents[0])
    rows = slice(first, first + len(agents))
    if first < 0 or agents.tobytes() != np.arange(first, rows.stop).tobytes():
        data, rows = pick(data, agents), slice(None)
    if isinstance(data, dict):
        return {name: read_only(column, rows) for name, column in data.items()}
    return read_only(data, rows)


def item_type(data: Any) -> np.dtype:
    """The type of an item for Numba: a number, a row or a record. Raises ValueError if none fits.

    A record leaves out the columns that hold Python objects, such as a DataFrame's text.
    """
    if isinstance(data, list):
        data = _stacked(data)
    if isinstance(data, dict):
        kept = {n: a for n, a in data.items() if isinstance(n, str) and not a.dtype.hasobject}
        if not kept:
            raise ValueError("its data has no column of numbers with a text for a name")
        return np.dtype([(name, a.dtype, a.shape[1:]) for name, a in kept.items()], align=True)
    if data.dtype.hasobject:
        raise ValueError("its data is an array of Python objects")
    return np.dtype((data.dtype, data.shape[1:]))


def as_array(data: Any, kind: np.dtype) -> np.ndarray:
    """The items side by side in memory, given their `item_type`."""
    if isinstance(data, list) and data:
        data = _stacked(data)
    if not isinstance(data, dict):
        return np.ascontiguousarray(data, kind.base).reshape(len(data), *kind.shape)
    records = np.empty(count_of(data), kind)
    for name in kind.names or ():
        records[name] = data[name]
    return records


def _stacked(items: list[Any]) -> Any:
    """A list of like items as an array or a dict of arrays."""
    kinds = set(map(type, items))
    try:
        if kinds == {dict} and all(item.keys() == items[0].keys() for item in items):
            return {name: np.array([item[name] for item in items]) for name in items[0]}
        if kinds <= {np.ndarray, np.void, np.bool_} or all(issubclass(k, Number) for k in kinds):
            return np.array(items)
    except ValueError:
        raise ValueError("its items differ in shape") from None
    listed = " and ".join(sorted(kind.__name__ for kind in kinds))
    raise ValueError(f"its items ({listed}) are not all numbers, arrays, or dicts of the same keys")
