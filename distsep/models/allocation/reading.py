"""From what the user names to a model: of one table, or of files that the shards read."""

import os
from typing import Any

from distsep.models.allocation.files import parts_of
from distsep.models.allocation.limits import read_limits
from distsep.models.allocation.lines import layout_of
from distsep.models.allocation.model import Model, read_model
from distsep.models.allocation.parts import PartsModel, model_in_parts
from distsep.models.allocation.request import Request


def read_allocation(options: Any, limits: Any, request: Request) -> Model | PartsModel:
    """Both are DataFrames, paths or URLs, and `options` may name a folder or be a glob."""
    rows = read_limits(limits, request)
    if isinstance(options, str | os.PathLike):
        source = os.fspath(options)
        if files := parts_of(source, rows.source):
            return model_in_parts(source, files, rows, request)
    return read_model(layout_of(options, rows, request), rows)
