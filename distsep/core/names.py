"""The names that users' pandas objects give to rows and agents. Pandas is imported only if used."""

import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from distsep.core.agents import Agents

if TYPE_CHECKING:
    import pandas as pd


def naming_index(holder: Any) -> "pd.Index | None":
    """The pandas index of a Series or of a group of agents, unless it only counts from 0."""
    index, pandas = getattr(holder, "index", None), sys.modules.get("pandas")
    if pandas is None or not isinstance(index, pandas.Index):
        return None
    counts = isinstance(index, pandas.RangeIndex) and (index.start, index.step) == (0, 1)
    return None if counts and index.name is None else index


def agent_index(groups: Sequence[Agents], first: np.ndarray) -> "pd.Index | None":
    """The agents' names, if any group has some. An agent without a name keeps its number."""
    named = [naming_index(group) for group in groups]
    if all(index is None for index in named):
        return None
    import pandas as pd

    each = [pd.RangeIndex(*first[k : k + 2]) if x is None else x for k, x in enumerate(named)]
    if len({index.nlevels for index in each}) > 1:
        each = [index.to_flat_index() for index in each]
    return each[0].append(each[1:]) if len(each) > 1 else each[0]


def packed_index(index: "pd.Index") -> dict[str, Any]:
    """An index as plain values and one array. Names of mixed or unusual types become text."""
    import pyarrow as pa

    def column(level: "pd.Index") -> pa.Array:
        try:
            array = pa.array(level)
            if not pa.types.is_nested(array.type):
                return array
        except (pa.ArrowException, OverflowError):
            pass
        return pa.array([str(name) for name in level])

    table = pa.table({str(k): column(index.get_level_values(k)) for k in range(index.nlevels)})
    with pa.ipc.new_stream(sink := pa.BufferOutputStream(), table.schema) as stream:
        stream.write_table(table)
    titles = [None if title is None else str(title) for title in index.names]
    return {"titles": titles, "arrow": np.frombuffer(sink.getvalue(), np.uint8)}


def unpacked_index(titles: list[str | None], arrow: np.ndarray) -> "pd.Index":
    """What `packed_index` was given."""
    import pandas as pd
    import pyarrow as pa

    levels = [column.to_pandas() for column in pa.ipc.open_stream(arrow.data).read_all().columns]
    if len(levels) == 1:
        return pd.Index(levels[0]).rename(titles[0])
    return pd.MultiIndex.from_arrays(levels, names=titles)
