import math

import numpy as np
import pytest

from distsep.core.problem import Rows
from distsep.core.termination import (
    proves_infeasible,
    relative_gap,
    relative_violation,
    row_scales,
    status_of,
)

ROWS = Rows(np.array([10.0, -4, 0]), np.array([0, -np.inf, -np.inf]), np.array([np.inf, 0, np.inf]))


@pytest.mark.parametrize(
    ("cost", "bound", "gap"),
    [(100, 99, 0.01), (-99, -100, 0.01), (0, 0, 0), (1, -1, 2), (1, -math.inf, math.inf)],
)
def test_the_gap_is_a_share_of_the_larger_figure(cost, bound, gap):
    assert relative_gap(cost, bound) == pytest.approx(gap)


@pytest.mark.parametrize(
    ("usage", "violation"),
    [([10, -4, 0], 0), ([0, 9, 0], 0), ([11, 0, 0], 0.1), ([0, -5, 0], 0.25), ([0, 0, -1], 0.5)],
)
def test_each_sense_is_violated_on_its_own_side(usage, violation):
    scale = row_scales(ROWS, np.full(3, 2.0))
    assert relative_violation(ROWS, np.array(usage, float), scale) == pytest.approx(violation)


@pytest.mark.parametrize(
    ("violation", "gap", "proven", "status"),
    [
        (1e-9, 1e-4, False, "optimal"),
        (1e-9, 1.0001e-4, False, "feasible"),
        (1.0001e-9, 0, False, "no_solution"),
        (math.inf, math.inf, True, "infeasible"),
        (0, 0, True, "optimal"),
    ],
)
def test_the_status_at_the_edge_of_each_tolerance(violation, gap, proven, status):
    assert status_of(violation, gap, 1e-4, proven) == status


@pytest.mark.parametrize(("unit", "scale"), [(1, 10), (1e5, 100), (1e12, 1e4)])
def test_a_huge_unit_cannot_hide_a_violation(unit, scale):
    assert row_scales(ROWS, np.full(3, float(unit)))[0] == pytest.approx(scale)


def test_rounding_is_no_proof():
    ray, scale = np.array([1.0, 0, 0]), np.array([10.0, 4, 1])
    assert not proves_infeasible(ROWS, ray, 10 + 0.9e-8, scale)
    assert proves_infeasible(ROWS, ray, 10 + 1.1e-8, scale)
