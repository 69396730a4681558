"""One model in Pyomo, PuLP, linopy and CVXPY, judged in each library's own variables."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import distsep
from tests.models import programs

EXAMPLES = Path(__file__).resolve().parents[2] / "docs" / "examples"

# Six plants make three goods, within their hours and a shared limit for each good.
RNG = np.random.default_rng(0)
GAIN, HOURS = RNG.uniform(-2, 9, (6, 3)), RNG.uniform(1, 3, (6, 3))
PLANTS, GOODS, CONSTANT = range(6), range(3), 12.5


def in_pyomo(sign, whole, most, limit):
    pyo = pytest.importorskip("pyomo.environ")
    m = pyo.ConcreteModel()
    m.x = pyo.Var(PLANTS, GOODS, bounds=(0, None), domain=pyo.Integers if whole else pyo.Reals)
    m.one, m.most = pyo.Var(initialize=1), pyo.Param(initialize=most, mutable=True)
    m.one.fix()
    m.spare, m.off = pyo.Var(bounds=(0, limit)), pyo.Constraint(expr=m.x[0, 0] >= 99)
    m.off.deactivate()
    m.hours = pyo.Constraint(
        PLANTS, rule=lambda m, i: sum(HOURS[i] * list(m.x[i, :])) <= 10 * m.one
    )
    m.goods = pyo.Constraint(GOODS, rule=lambda m, j: sum(m.x[:, j]) <= m.most)
    gain = sum(GAIN[i, j] * m.x[i, j] for i, j in m.x) + m.spare + CONSTANT
    m.goal = pyo.Objective(expr=sign * gain, sense=pyo.maximize if sign > 0 else pyo.minimize)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m, lambda: SimpleNamespace(
        x=[[m.x[i, j].value for j in GOODS] for i in PLANTS],
        value=pyo.value(m.goal),
        duals=[m.dual.get(m.goods[j]) for j in GOODS],
    )


def in_pulp(sign, whole, most, limit):
    pulp = pytest.importorskip("pulp")
    m, kind = pulp.LpProblem("m", -sign), "Integer" if whole else "Continuous"
    x = [[m.add_variable(f"x{i}{j}", 0, None, kind) for j in GOODS] for i in PLANTS]
    spare = m.add_variable("spare", 0, limit)
    m += sign * (pulp.lpSum(GAIN[i, j] * x[i][j] for i in PLANTS for j in GOODS) + spare + CONSTANT)
    for i in PLANTS:
        m += pulp.lpDot(HOURS[i].tolist(), x[i]) + 1 <= 11
    for j in GOODS:
        m += pulp.lpSum(row[j] for row in x) <= most, f"good{j}"
    return m, lambda: SimpleNamespace(
        x=[[each.value() for each in row] for row in x],
        value=pulp.value(m.objective),
        duals=[m.get_constraint_by_name(f"good{j}").pi for j in GOODS],
    )


def in_linopy(sign, whole, most, limit):
    linopy, xr = pytest.importorskip("linopy"), pytest.importorskip("xarray")
    m, coords = linopy.Model(), {"plant": PLANTS, "good": GOODS}
    gain, hours = (xr.DataArray(values, coords) for values in (GAIN, HOURS))
    m.add_variables(0 * gain, 1, name="masked", mask=gain > 5)
    x = m.add_variables(0 * gain, name="x", integer=whole)
    spare = m.add_variables(0, limit or np.inf, name="spare")
    one = m.add_variables(1, 1, name="one")  # An objective of linopy's has no constant.
    m.add_constraints((x * hours).sum("good") <= 10, name="hours")
    goods = m.add_constraints(x.sum("plant") <= most, name="goods")
    goal = sign * ((x * gain).sum() + spare + CONSTANT * one)
    m.add_objective(goal, sense="max" if sign > 0 else "min")
    return m, lambda: SimpleNamespace(
        x=m.solution["x"].values, value=m.objective.value, duals=goods.data.get("dual")
    )


def in_cvxpy(sign, whole, most, limit):
    cp = pytest.importorskip("cvxpy")
    x, spare = cp.Variable((6, 3), integer=whole), cp.Variable(bounds=[0, limit])
    rows = [cp.sum(x, axis=0) <= cp.Parameter(value=most), x >= 0]
    rows.append(cp.sum(cp.multiply(HOURS, x), axis=1) <= 10)
    gain = cp.sum(cp.multiply(GAIN, x)) + spare + CONSTANT
    m = cp.Problem(cp.Maximize(gain) if sign > 0 else cp.Minimize(-gain), rows)
    return m, lambda: SimpleNamespace(
        x=x.value, value=m.value, duals=sign * np.asarray(rows[0].dual_value, float)
    )


LIBRARIES = [in_pyomo, in_pulp, in_linopy, in_cvxpy]


def own_status(model):
    """The status as the model's library has it; None for Pyomo and PuLP 4, which keep none."""
    status = getattr(model, "termination_condition", getattr(model, "status", None))
    return {1: "optimal", -1: "infeasible", -2: "unbounded"}.get(status, status)


def reference(whole, most=8.0):
    rows = np.vstack([np.diag(HOURS.ravel()).reshape(6, 3, 18).sum(axis=1), np.tile(np.eye(3), 6)])
    model = programs.model(
        -GAIN, rows, -np.inf, [10] * 6 + [*np.broadcast_to(most, 3)], 0, 99, whole
    )
    return model, CONSTANT + 2 - model.exact().fun


@pytest.mark.parametrize("build", LIBRARIES)
@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("whole", "solver"), [(True, "auto"), (False, "auto"), (False, "decomposition")]
)
def test_the_plan_comes_back_in_the_user_s_variables(build, sign, whole, solver):
    (model, read), (matrices, best) = build(sign, whole, 8, 2), reference(whole)
    result = distsep.solve_model(model, solver=solver, tol=1e-5)
    assert result.status == "optimal" and own_status(model) in ("optimal", None)
    assert result.maximize == (sign > 0) and result.solvers[0].endswith("and 3 coupling rows")
    if solver == "auto" and not whole:
        worth = [(reference(False, 8 + 1e-3 * step)[1] - best) / 1e-3 for step in np.eye(3)]
        assert sign * np.array(read().duals) == pytest.approx(worth, abs=1e-5)
    found = read()
    matrices.assert_met_by(np.ravel(found.x))
    assert found.value == pytest.approx(result.cost) == pytest.approx(sign * best, rel=2e-5)
    assert (GAIN * found.x).sum() + CONSTANT + 2 == pytest.approx(best, rel=2e-5)


@pytest.mark.parametrize("build", LIBRARIES)
@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize(
    ("most", "limit", "status"), [(-1, 2, "infeasible"), (8, None, "unbounded")]
)
def test_a_model_without_an_optimum_gets_its_status(build, whole, most, limit, status):
    model, _ = build(1, whole, most, limit)
    assert distsep.solve_model(model).status == status and own_status(model) in (status, None)


@pytest.mark.parametrize("build", LIBRARIES)
def test_a_run_that_ends_without_a_plan_says_so(build):
    model, _ = build(1, True, 8, 2)
    assert distsep.solve_model(model, time_limit=1e-9).status == "no_solution"
    assert own_status(model) != "optimal"


def with_a_product_in_pyomo():
    pyo, (model, _) = pytest.importorskip("pyomo.environ"), in_pyomo(1, False, 8, 2)
    model.curve = pyo.Constraint(expr=model.x[0, 0] * model.x[0, 1] <= 3)
    return model, "constraint 'curve'"


def with_squares_in_cvxpy():
    cp, (model, _) = pytest.importorskip("cvxpy"), in_cvxpy(1, False, 8, 2)
    curve = (cp.sum_squares(model.variables()[0]) <= 3).set_label("curve")
    return cp.Problem(model.objective, [*model.constraints, curve]), "constraint 'curve'"


def with_squares_in_linopy():
    model, _ = in_linopy(1, False, 8, 2)
    model.add_objective((model["x"] * model["x"]).sum(), overwrite=True)
    return model, "the objective"


def with_an_sos_in_pulp():
    model, _ = in_pulp(1, False, 8, 2)
    members = {variable: k for k, variable in enumerate(model.variables()[:2])}
    if hasattr(model, "add_sos_group"):
        model.add_sos_group(pytest.importorskip("pulp._rustcore").SosKind.Sos1, "either", members)
        return model, "SOS constraint"
    model.sos1["either"] = members
    return model, "SOS constraint 'either'"


@pytest.mark.parametrize(
    "build",
    [with_a_product_in_pyomo, with_squares_in_cvxpy, with_squares_in_linopy, with_an_sos_in_pulp],
)
def test_what_is_not_linear_is_refused_by_name(build):
    model, name = build()
    with pytest.raises(distsep.InputError, match=f"{name} is not linear"):
        distsep.solve_model(model)


def test_cvxpy_s_convex_piecewise_linear_terms_are_taken():
    cp = pytest.importorskip("cvxpy")
    x = cp.Variable(3)
    model = cp.Problem(cp.Minimize(cp.norm1(x - [1, 2, 6])), [cp.max(x) <= 4])
    assert distsep.solve_model(model).cost == pytest.approx(2)
    assert x.value == pytest.approx([1, 2, 4])


def test_what_is_no_model_is_refused():
    with pytest.raises(distsep.InputError, match="not a str"):
        distsep.solve_model("model.mps")


@pytest.mark.parametrize("library", ["scipy", "pyomo", "pulp", "linopy", "cvxpy"])
def test_each_example_finds_the_optimum(library, capsys):
    pytest.importorskip(library)
    runpy.run_path(str(EXAMPLES / f"model_{library}.py"))
    power, price = np.repeat([11, 22], 10), [9, 7, 4, 3, 3.5, 5, 8, 11]
    cars = programs.model(np.outer(power, price), programs.each(20, [1] * 8), 3, 3, integer=True)
    optimum = cars.with_rows(np.kron(power, np.eye(8)), 0, 198).exact().fun
    status, cost = capsys.readouterr().out.split()[:2]
    assert (status, float(cost)) == ("optimal", pytest.approx(optimum))
