"""Where the kernels find a block's arrays, and the helpers that the solvers share.

A model is a block, or several that are identical. It is one line of a table, whose fields are
numbers or name a run of reals or of whole numbers. Equal runs are stored once.

A solver is a C function `(data, model, weight) -> status`. It finds the objective in `OBJECTIVE`,
and in `POINT` each variable at its best bound. It corrects the point and fills in `NOTES`.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from distsep.agents.native import column
from distsep.core.arrays import Floats, Indices, Ints, inlined

# The table's fields that name runs of reals: the block as it was given, and then its plan.
COST, USAGE_VALUE, LOWER, UPPER, VALUE, ROW_LOWER, ROW_UPPER = range(7)
PLAN_LOWER, PLAN_UPPER, PLAN_VALUE, PLAN_ROW_LOWER, PLAN_ROW_UPPER, PLAN_SCALE = range(7, 13)
# Those that name runs of whole numbers.
USAGE_START, USAGE_ROW, INTEGER, START, COLUMN = range(13, 18)
PLAN_START, PLAN_COLUMN, PLAN_LINK, PLAN_CAPS = range(18, 22)
# Plain numbers: the rows of its usage, the variables in its decision, the sign of the weights
# that it takes (0 for any), its own constraints' number among the distinct ones, its shape, and
# the cells of its solver's table.
HEIGHT, SHOWN, SENSE, DOMAIN, SHAPE, CELLS = range(22, 28)
FIELDS = 28
REAL_FIELDS, WHOLE_FIELDS = slice(0, USAGE_START), slice(USAGE_START, HEIGHT)

# The shapes. The last two go to HiGHS.
BOX, CHOICE, COUNT, ONE_ROW, CHAIN, TABLE, SEARCH, SIMPLEX, LP, MILP = range(10)

# The oracle's arrays: first those that it only reads, then its scratch space.
MODELS, REALS, REAL_START, WHOLES, WHOLE_START, MODEL_OF, SOLVERS, MEMO_AT, BASIS_AT = range(9)
OBJECTIVE, POINT, NOTES, WORK, PLACES, MARKS, SEEN, MEMOS, BASES = range(9, 18)

# A solver's notes: how far above the minimum its point may be, and how far each entry of the
# objective may move while the point stays best.
ERROR, MARGIN = range(2)

SOLVED, UNSOLVED = range(2)

ROUNDING = 2.3e-16
_HOLDS = 1e-10  # A row holds if it is off by at most this share of its terms.


class Plan(NamedTuple):
    """A block's own constraints as its solver takes them. The rows are stored sparsely."""

    lower: Floats
    upper: Floats
    start: Indices
    column: Indices
    value: Floats
    row_lower: Floats
    row_upper: Floats


def _reader(element: Any, values: int, starts: int) -> Any:
    """A function `(data, model, field)` for kernels, which gives the run that a field names.

    It is written as machine code, since a helper that allocates nothing may not return an array.
    """
    kind = types.Array(element, 1, "C")

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        (data, model, field), word = args, ir.IntType(64)

        def pointer(k: int, item: Any, index: Any) -> Any:
            pairs = builder.inttoptr(data, word.as_pointer())
            address = builder.load(builder.gep(pairs, [word(2 * k)]))
            return builder.gep(builder.inttoptr(address, item.as_pointer()), [index])

        cell = builder.add(builder.mul(model, word(FIELDS)), field)
        run = builder.zext(builder.load(pointer(MODELS, ir.IntType(32), cell)), word)
        begin, end = (
            builder.load(pointer(starts, word, builder.add(run, word(k)))) for k in (0, 1)
        )
        array, size = context.make_array(kind)(context, builder), word(element.bitwidth // 8)
        first = pointer(values, context.get_data_type(element), begin)
        layout = {"shape": [builder.sub(end, begin)], "strides": [size], "itemsize": size}
        context.populate_array(array, data=first, meminfo=None, **layout)
        return array._getvalue()

    def read(context: Any, data: Any, model: Any, field: Any) -> Any:
        return kind(types.int64, types.int64, types.int64), generate

    return intrinsic(read)


reals = _reader(types.float64, REALS, REAL_START)
wholes = _reader(types.int32, WHOLES, WHOLE_START)


@inlined
def number(data: int, model: int, field: int) -> int:
    """A field that is a plain number."""
    return column(data, MODELS, np.int32)[model * FIELDS + field]


@inlined
def plan_of(data: int, model: int) -> Plan:
    return Plan(
        reals(data, model, PLAN_LOWER),
        reals(data, model, PLAN_UPPER),
        wholes(data, model, PLAN_START),
        wholes(data, model, PLAN_COLUMN),
        reals(data, model, PLAN_VALUE),
        reals(data, model, PLAN_ROW_LOWER),
        reals(data, model, PLAN_ROW_UPPER),
    )


@inlined
def holds(plan: Plan, point: Floats) -> bool:
    """Whether a point meets the rows."""
    for i in range(len(plan.row_lower)):
        activity = size = 0.0
        for e in range(np.uint32(plan.start[i]), np.uint32(plan.start[i + 1])):
            term = plan.value[e] * point[np.uint32(plan.column[e])]
            activity += term
            size += abs(term)
        room = _HOLDS * size
        if not plan.row_lower[i] - room <= activity <= plan.row_upper[i] + room:
            return False
    return True


@inlined
def sort_tail(key: Floats, item: Ints, first: Any, new: Any, stop: Any) -> None:
    """Sort the pairs `first:stop` by key, of which those before `new` are in order (Shell sort)."""
    gap = (stop - new) // 3 if stop - new > 40 else 1
    begin = new if gap == 1 else first
    while gap > 0:
        for at in range(max(begin, first + gap), stop):
            value, which = key[at], item[at]
            while at - gap >= first and key[np.uint64(at - gap)] > value:
                key[np.uint64(at)] = key[np.uint64(at - gap)]
                item[np.uint64(at)] = item[np.uint64(at - gap)]
                at -= gap
            key[at], item[at] = value, which
        gap = 1 if gap == 2 else gap * 5 // 11
