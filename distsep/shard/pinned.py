"""Records of arrays as plain memory, so that one kernel can work on any number of shards."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from distsep.core.arrays import Ints, kernel


def pin(records: Sequence[Any]) -> Ints:
    """A row for each record. All have one type, and the caller keeps them alive."""
    table = np.empty((len(records), _words(records[0])), np.int64)
    for row, record in zip(table, records, strict=True):
        _write(row, record)
    return table


@intrinsic
def unpin(context: Any, address: Any, like: Any) -> Any:
    """The record that `pin` wrote at this address. For kernels alone: it is not counted as used."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(builder.inttoptr(args[0], args[1].type.as_pointer()))

    return like(types.int64, like), generate


@intrinsic
def _store(context: Any, address: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[1], builder.inttoptr(args[0], args[1].type.as_pointer()))
        return context.get_dummy_value()

    return types.none(types.int64, record), generate


@intrinsic
def _size(context: Any, record: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_constant(types.int64, context.get_abi_sizeof(args[0].type))

    return types.int64(record), generate


@kernel
def _words(record: Any) -> int:
    return (_size(record) + 7) // 8


@kernel
def _write(row: Ints, record: Any) -> None:
    _store(np.int64(row.ctypes.data), record)
