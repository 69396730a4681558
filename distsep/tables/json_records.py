"""JSON: a list of records, wherever it lies (ACN-Data's `_items`, OCPI's `data`), or JSON Lines.

Records count from 1.
"""

import json
from typing import Any

import numpy as np
import pyarrow as pa

from distsep.core.errors import InputError
from distsep.tables.source import check_rows
from distsep.tables.table import HEAD_ROWS, Cells, Table, text_of, tidy


def json_table(data: bytes, source: str, notes: list[str]) -> Table:
    documents = _documents(data.decode(), source)
    found = _records(documents[0]) if len(documents) == 1 else []
    if len(documents) > 1:
        # Pages of an API's answer, one after the other, or else a record on each line.
        paged = all(isinstance(page, dict) and "_items" in page for page in documents)
        found = [item for page in documents for item in _records(page)] if paged else documents
    if not any(isinstance(record, dict) for record in found):
        raise InputError(f"{source}: the JSON holds no list of records, such as `_items`")
    check_rows(source, len(found))
    records = [_flat(record) for record in found]
    keys = list(dict.fromkeys(key for record in records for key in record))

    def load(columns: list[int]) -> Cells:
        cells = {k: [text_of(record.get(keys[k])) for record in records] for k in columns}
        return Cells(np.arange(len(records)) + 1, {k: _array(cells[k]) for k in columns})

    sample = [[text_of(record.get(key)) for key in keys] for record in records[:HEAD_ROWS]]
    unit = documents[0].get("unit") if isinstance(documents[0], dict) else None
    return Table(source, [tidy(key) for key in keys], sample, load, text_of(unit), ".", notes)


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


def _records(document: Any, depth: int = 4) -> list[Any]:
    """The longest list of records in a document, or its lists of values as columns."""
    if isinstance(document, list):
        return document if any(isinstance(item, dict) for item in document) else []
    if not isinstance(document, dict) or not depth:
        return []
    if "_items" in document:
        return _records(document["_items"])
    if found := max((_records(v, depth - 1) for v in document.values()), key=len, default=[]):
        return found
    lists = {key: value for key, value in document.items() if isinstance(value, list)}
    if len(lists) < 2 or len(set(map(len, lists.values()))) > 1:
        return []
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]


def _flat(record: Any) -> dict[str, Any]:
    """A record with the fields of its inner records as "outer.inner"."""
    flat = {}
    for key, value in record.items() if isinstance(record, dict) else ():
        if isinstance(value, dict):
            flat.update({f"{key}.{inner}": item for inner, item in value.items()})
        else:
            flat[key] = value
    return flat
