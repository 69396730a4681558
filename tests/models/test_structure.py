"""Blocks are found from the matrix alone, and a layout keeps to them."""

import numpy as np
import pytest
from scipy import sparse

from distsep.models.linear.dec import read_split, write_split
from distsep.models.linear.layout import layout_of
from distsep.models.linear.structure import LINKING, MASTER, find_split
from tests.models import programs
from tests.models.programs import INF


def with_bounds_as_rows(model):
    return model.with_rows(sparse.eye_array(len(model.cost)), 0, 1)


def with_a_long_own_row(model, n):
    return model.with_rows(programs.each(n, np.arange(1.0, 25)), -INF, 50)


def chained_scenarios(n):
    """The coupling rows are the shortest."""
    chain = sparse.eye_array(n - 1, n) - sparse.eye_array(n - 1, n, k=1)
    own = programs.model(np.ones(4 * n), programs.each(n, [[1, 2, 3, 0], [0, 2, 1, 5]]), 1, INF)
    return own.with_rows(sparse.kron(chain, np.eye(1, 4)), 0, 0)


def wide_knapsack():
    return programs.model(-np.ones(500), np.random.default_rng(0).random((5, 500)), -INF, 50)


# Each model with its blocks, agents, linking variables and coupling rows.
CASES = {
    "fleet": (programs.fleet(300), (300, 300, 0, 24)),
    "fewer vehicles than slots": (programs.fleet(40, slots=40), (40, 40, 0, 40)),
    "bounds as rows": (with_bounds_as_rows(programs.fleet(300)), (300, 300, 0, 24)),
    "storage": (programs.storage(100), (100, 100, 0, 12)),
    "a long own row": (with_a_long_own_row(programs.storage(20), 20), (20, 20, 0, 12)),
    "short coupling rows": (programs.matching(1000, 400), (1000, 1000, 0, 400)),
    "bin packing": (programs.bin_packing(30), (30, 30, 0, 30)),
    "two stages": (programs.two_stage(50), (50, 50, 3, 3 * 49)),
    "scenarios that are tied in a chain": (chained_scenarios(200), (200, 200, 0, 199)),
    "single variables": (wide_knapsack(), (0, 500, 0, 5)),
}


@pytest.mark.parametrize("name", CASES)
def test_the_planted_structure_is_found_in_any_order(name):
    model, planted = CASES[name]
    for program in (model.program(), model.shuffled().program()):
        layout = layout_of(program, find_split(program))
        assert (layout.blocks, layout.agents, layout.linking, len(layout.master)) == planted


def test_nothing_is_found_where_there_is_nothing():
    assert find_split(programs.shapeless(2000).program()) is None


def test_the_bins_are_the_blocks_since_they_give_the_better_bound():
    program = programs.bin_packing(30).program()
    assert (find_split(program).rows == MASTER).tolist() == [False] * 30 + [True] * 30


@pytest.mark.parametrize("seed", range(30))
def test_a_split_keeps_its_blocks_apart_and_survives_its_file(tmp_path, seed):
    model = programs.small_random(seed) if seed else programs.two_stage(20)
    names = [[f"{x}{k}" for k in range(n)] for x, n in zip("rc", model.matrix.shape, strict=True)]
    program = model.program(constraints=names[0], variables=names[1], offset=seed % 2)
    if (split := find_split(program)) is None:
        assert layout_of(program, split).agents == 1
        return
    entries = program.matrix.tocoo()
    row, column = split.rows[entries.row], split.columns[entries.col]
    assert ((row == MASTER) | (column == LINKING) | (row == column)).all()
    write_split(tmp_path / "m.dec", program, split)
    layout, again = (
        layout_of(program, x) for x in (split, read_split(tmp_path / "m.dec", program))
    )
    for part in ("columns", "column_start", "rows", "row_start", "master"):
        assert getattr(layout, part).tolist() == getattr(again, part).tolist()
    point = np.random.default_rng(seed).integers(0, 3, len(model.cost)).astype(float)
    plan, usage = layout.plan(point)
    assert layout.values([plan]).tolist() == point.tolist()
    assert plan.atoms.cost.sum() == pytest.approx(program.loss(point))
    activity = np.append(model.matrix @ point, np.zeros(len(layout.master)))  # Ties are met.
    assert not len(layout.master) or usage == pytest.approx(activity[layout.shared.source])
