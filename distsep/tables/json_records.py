"""JSON and JSON Lines: the records whose keys fit best, at whatever depth they lie.

Records are the objects of a list, a single object, lists that are columns or rows, or the entries
of an object whose keys are times. They count from 1.
"""

import json
import re
from collections import defaultdict
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa

from distsep.core.errors import InputError
from distsep.tables.source import check_rows
from distsep.tables.table import HEAD_ROWS, Cells, Likeness, Table, listing, quoted, text_of, tidy

_DEEPEST = 8
_TOP = "."
_TIME = re.compile(r"\d+[-./]\d+[-./]\d+|\d:\d\d|^\d{10}")

Record = dict[str, Any]


@dataclass
class _Place:
    """The records under one path, in runs that each have the texts of the objects around them."""

    runs: list[tuple[list[Any], Record]] = field(default_factory=list)
    single: bool = False

    def keys(self) -> list[str]:
        head = [record for records, _ in self.runs[:HEAD_ROWS] for record in records[:20]]
        return list(dict.fromkeys(tidy(key) for record in head for key in _flat(record)))


def json_table(
    data: bytes, source: str, likeness: Likeness, notes: list[str], path: str | None = None
) -> Table:
    """`path` is that of `--records`, such as "data.prices". A file without it is not bound."""
    documents = _documents(data.decode(), source)
    top = documents[0] if len(documents) == 1 else documents
    places: dict[str, _Place] = defaultdict(_Place)
    _search(top, "", {}, places, _DEEPEST)
    chosen = _likeliest(places, likeness, path, source)
    if len(places) > 1 and (chosen != _TOP or path):
        notes = [*notes, f"the records under {quoted(chosen)} were read; --records takes others"]
    runs = places[chosen].runs
    check_rows(source, sum(len(own) for own, _ in runs))
    # What the objects around the records say is a title if all agree, and otherwise a column.
    title = {k: v for k, v in runs[0][1].items() if all(around.get(k) == v for _, around in runs)}
    records = [
        {key: text for key, text in around.items() if key not in title} | _flat(record)
        for own, around in runs
        for record in own
    ]
    keys = list(dict.fromkeys(key for record in records for key in record))

    def load(columns: list[int]) -> Cells:
        cells = {k: [text_of(record.get(keys[k])) for record in records] for k in columns}
        return Cells(np.arange(len(records)) + 1, {k: _array(cells[k]) for k in columns})

    sample = [[text_of(record.get(key)) for key in keys] for record in records[:HEAD_ROWS]]
    said = " ".join(f"{key}: {text}" for key, text in title.items())
    return Table(source, [tidy(key) for key in keys], sample, load, said, ".", notes)


def _likeliest(places: dict[str, _Place], likeness: Likeness, path: str | None, source: str) -> str:
    asked = None if path is None else re.sub(r"\[\W*]|^\$", "", path).replace("/", ".").strip(".")
    if asked is not None and (asked or _TOP) in places:
        return asked or _TOP
    merits = {
        name: (likeness(keys), not place.single)
        for name, place in places.items()
        if (keys := place.keys())
    }
    best = [name for name, merit in merits.items() if merit == max(merits.values())]
    if not best:
        raise InputError(f"{source}: the JSON holds no list of records, such as `_items`")
    if len(best) > 1:
        lacking = "" if path is None else f"it has no records under {quoted(path)}, and "
        raise InputError(
            f"{source}: {lacking}the records under {listing(best)} are equally likely; choose "
            "with --records PATH"
        )
    return best[0]


def _search(node: Any, path: str, around: Record, places: dict[str, _Place], depth: int) -> None:
    """Enter the records in this node, and those further down, under their paths."""
    if isinstance(node, list):
        objects = [item for item in node if isinstance(item, dict)]
        if objects:
            places[path or _TOP].runs.append((node, around))
        else:  # pages, one after the other
            for page in (item for item in node[:HEAD_ROWS] if isinstance(item, list) and depth):
                _search(page, path, around, places, depth - 1)
    elif records := _spread_out(node):
        places[path or _TOP].runs.append((records, around | _texts(node)))
        return
    else:
        objects = [node]
        if not path:
            places[_TOP] = _Place([([node], {})], single=True)
        elif any(not isinstance(value, dict | list) for value in node.values()):
            places[path].runs.append(([node], around))
            places[path].single = True
    for item in objects if depth else ():
        inner = [(key, value) for key, value in item.items() if isinstance(value, dict | list)]
        texts = around | _texts(item) if inner else around
        for key, value in inner:
            _search(value, f"{path}.{key}" if path else key, texts, places, depth - 1)


def _spread_out(node: Record) -> list[Record]:
    """The records of an object that holds them by time, as named rows, or as columns."""
    flat = not any(isinstance(value, list) for value in node.values())
    if node and flat and all(map(_TIME.search, node)):
        return [
            {"time": key} | (value if isinstance(value, dict) else {"value": value})
            for key, value in node.items()
        ]
    lists = {key: value for key, value in node.items() if isinstance(value, list) and value}
    heads = (lists[key] for key in ("columns", "fields", "header") if key in lists)
    names: list[Any] = next(heads, [None])
    if all(isinstance(name, str) for name in names):
        for rows in lists.values():
            if all(isinstance(row, list) and len(row) == len(names) for row in rows):
                return [dict(zip(names, row, strict=True)) for row in rows]
    plain = not any(isinstance(values[0], dict | list) for values in lists.values())
    if plain and len(lists) >= 2 and len(set(map(len, lists.values()))) == 1:
        return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
    return []


def _texts(node: Record) -> Record:
    """What an object says of the records in it: its texts, but not its own id or times."""
    return {
        key: value
        for key, value in node.items()
        if isinstance(value, str) and key.lower() != "id" and not re.search(r"\d:\d\d", value)
    }


def _flat(record: Any, depth: int = _DEEPEST) -> Record:
    """A record with the fields of its inner records as "outer.inner"."""
    flat = {}
    for key, value in record.items() if isinstance(record, dict) else ():
        if isinstance(value, dict) and depth:
            flat.update({f"{key}.{inner}": item for inner, item in _flat(value, depth - 1).items()})
        elif not isinstance(value, list):
            flat[key] = value
    return flat


def _array(texts: list[str]) -> pa.Array:
    try:
        return pa.array(texts, pa.string())
    except UnicodeError:  # JSON can spell half of a surrogate pair
        return pa.array([text.encode(errors="replace") for text in texts], pa.string())


def _documents(text: str, source: str) -> list[Any]:
    decoder, documents, at = json.JSONDecoder(strict=False), [], 0
    try:
        while at < len(text):
            if text[at].isspace():
                at += 1
            else:
                document, at = decoder.raw_decode(text, at)
                documents.append(document)
    except json.JSONDecodeError as error:
        cause = "it is cut off" if error.pos >= len(text.rstrip()) else error.msg
        raise InputError(f"{source}, line {error.lineno}: the JSON is not valid: {cause}") from None
    except (RecursionError, ValueError):
        raise InputError(f"{source}: the JSON is nested too deeply, or has a huge number") from None
    return documents
