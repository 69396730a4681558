"""All blocks of a group in a few arrays, each with its shape and the plan for its solver."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from distsep.agents.blocks import layout as at
from distsep.agents.blocks.runs import Runs
from distsep.agents.blocks.shapes import recognise
from distsep.agents.blocks.stack import Domains, Stack
from distsep.core.agents import Block
from distsep.core.arrays import Floats, Indices, Ints, offsets

_GIVEN = [at.START, at.COLUMN, at.VALUE, at.ROW_LOWER, at.ROW_UPPER, at.LOWER, at.UPPER, at.INTEGER]
_PLAN = [at.PLAN_START, at.PLAN_COLUMN, at.PLAN_VALUE, at.PLAN_ROW_LOWER, at.PLAN_ROW_UPPER]
_PLAN += [at.PLAN_LOWER, at.PLAN_UPPER, at.PLAN_SCALE, at.PLAN_LINK, at.PLAN_CAPS]
_PLAN += [at.SHAPE, at.CELLS]


@dataclass(frozen=True)
class Store:
    """The distinct blocks, as `layout` describes them. It never changes."""

    models: Indices  # (models, FIELDS)
    reals: Floats
    real_start: Ints
    wholes: Indices
    whole_start: Ints

    @classmethod
    def of(cls, stacks: Iterable[Stack], count: int, share: bool) -> tuple["Store", Indices]:
        """Store `count` blocks. Also returns the model of each."""
        writer = _Writer(count, share)
        model_of = np.concatenate([np.zeros(0, np.int32), *map(writer.add, stacks)])
        models = writer.models.finish()[0].reshape(-1, at.FIELDS)
        return cls(models, *writer.reals.finish(), *writer.wholes.finish()), model_of

    def only(self, models: Any) -> "Store":
        """These models alone."""
        table = self.models[models]
        pools: list[Any] = []
        for fields in (at.REAL_FIELDS, at.WHOLE_FIELDS):
            runs, number = np.unique(table[:, fields], return_inverse=True)
            table[:, fields] = number.reshape(table[:, fields].shape)
            pools += self._gathered(fields.start, runs)
        return Store(table, *pools)

    def run(self, model: int, field: int) -> Any:
        """One array of one model, which must not be changed."""
        (values, start), run = self._pool(field), self.models[model, field]
        view = values[start[run] : start[run + 1]]
        view.flags.writeable = False
        return view

    def sizes(self, field: int) -> Ints:
        """The length of this array in each model."""
        start, runs = self._pool(field)[1], self.models[:, field]
        return start[runs + 1] - start[runs]

    def joined(self, field: int, models: Any) -> Any:
        """This array of each of these models, one after another."""
        return self._gathered(field, self.models[models, field])[0]

    def block(self, model: int) -> Block:
        """A model as it was given."""

        def own(*fields: int) -> tuple[Any, ...]:
            return tuple(self.run(model, field).copy() for field in fields)

        cost, *limits = own(at.COST, at.ROW_LOWER, at.ROW_UPPER, at.LOWER, at.UPPER)
        shapes = [(rows, len(cost)) for rows in (self.models[model, at.HEIGHT], len(limits[0]))]
        return Block(
            cost,
            sparse.csc_array(own(at.USAGE_VALUE, at.USAGE_ROW, at.USAGE_START), shapes[0]),
            sparse.csr_array(own(at.VALUE, at.COLUMN, at.START), shapes[1]),
            *(limits[0], limits[1], limits[2], limits[3]),
            self.run(model, at.INTEGER) > 0,
        )

    def _pool(self, field: int) -> tuple[Any, Ints]:
        if field < at.REAL_FIELDS.stop:
            return self.reals, self.real_start
        return self.wholes, self.whole_start

    def _gathered(self, field: int, runs: Any) -> tuple[Any, Ints]:
        values, start = self._pool(field)
        sizes = start[runs + 1] - start[runs]
        new = offsets(sizes)
        return values[np.arange(new[-1]) + np.repeat(start[runs] - new[:-1], sizes)], new


class _Writer:
    """Fills a store. The shape of equal domains is found once."""

    def __init__(self, count: int, share: bool) -> None:
        self.reals = Runs(np.float64, count * at.REAL_FIELDS.stop, share)
        self.wholes = Runs(np.int32, count * (at.WHOLE_FIELDS.stop - at.WHOLE_FIELDS.start), share)
        self.models, self._domains = Runs(np.int32, count, share), Runs(np.int32, count, share)
        self._plans = np.zeros((count, len(_PLAN)), np.int32)

    def add(self, stack: Stack) -> Indices:
        """Store some blocks, and return the model of each."""
        own, usage = stack.domains, stack.usage
        table = np.zeros((len(own), at.FIELDS), np.int32)
        entries = usage.indptr[own.column_start]
        table[:, at.COST] = self.reals.add(stack.cost, own.column_start)
        table[:, at.USAGE_VALUE] = self.reals.add(usage.data, entries)
        table[:, at.USAGE_ROW] = self.wholes.add(usage.indices, entries)
        table[:, at.USAGE_START] = self._pointers(usage.indptr, own.column_start)
        table[:, [at.HEIGHT, at.SHOWN, at.SENSE]] = stack.traits
        given = np.c_[self._constraints(own), self.wholes.add(own.integer, own.column_start)]
        known = self._domains.count
        domain = self._domains.add_lines(given)
        new = np.diff(np.maximum.accumulate(np.r_[known - 1, domain])) > 0
        if new.any():
            self._plan(own.only(new), domain[new])
        table[:, _GIVEN], table[:, at.DOMAIN], table[:, _PLAN] = given, domain, self._plans[domain]
        return self.models.add_lines(table)

    def _plan(self, own: Domains, domain: Indices) -> None:
        for found in recognise(own):
            extras = self.reals.add(*found.scale), *(self.wholes.add(*x) for x in found[-2:])
            fields: Any = self._constraints(found.domains), *extras, found.shape, found.cells
            self._plans[domain[found.blocks]] = np.column_stack(fields)

    def _constraints(self, own: Domains) -> Indices:
        """The runs of the matrix and the limits, in the order of `_GIVEN` and `_PLAN`."""
        entries = own.matrix.indptr[own.row_start]
        first = np.repeat(own.column_start[:-1].astype(np.int32), np.diff(entries))
        column = own.matrix.indices - first
        widths = np.repeat(np.diff(own.column_start).astype(np.uint32), np.diff(entries))
        if (column.astype(np.uint32) >= widths).any():  # Kernels do not check their indices.
            raise ValueError("a block's row has a variable of another block")
        runs = (
            self._pointers(own.matrix.indptr, own.row_start),
            self.wholes.add(column, entries),
            self.reals.add(own.matrix.data, entries),
            self.reals.add(own.row_lower, own.row_start),
            self.reals.add(own.row_upper, own.row_start),
            self.reals.add(own.lower, own.column_start),
            self.reals.add(own.upper, own.column_start),
        )
        return np.column_stack(runs)

    def _pointers(self, indptr: Any, start: Ints) -> Indices:
        """Each block's part of a compressed matrix's pointers, counted from its own first entry."""
        ends = indptr[1:] - np.repeat(indptr[start[:-1]], np.diff(start))
        return self.wholes.add(np.insert(ends, start[:-1], 0), start + np.arange(len(start)))
