"""Random tables, their optimum by HiGHS, and a check of choices that uses pandas alone."""

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp


def random_tables(seed, agents=12, goal="cost", least=1, mixed=False):
    """Shuffled lines, some with no row, and limits that some plan meets."""
    rng, names = np.random.default_rng(seed), ["Å", "NA", "007", "7", "total"]
    lines, used = [], dict.fromkeys(names, 0.0)
    for agent in range(agents):
        for option in range(rng.integers(max(least, 2), 5)):
            cost = round(rng.uniform(1, 30), 2)
            rows = rng.choice(names, rng.integers(0, 3), replace=False).tolist()
            for row in rows or [None]:
                usage = float(rng.integers(1, 9)) / 2 if row else np.nan
                lines.append((f"{agent:03}", f"way {option}", cost, row, usage))
                if row and option < max(least, 1):
                    used[row] += usage
    options = pd.DataFrame(lines, columns=["agent", "option", goal, "row", "usage"])
    senses = ["<=", ">=", "<=", "=", "<="] if mixed else ["<="] * 5
    limits = pd.DataFrame({"row": names, "capacity": used.values(), "sense": senses})
    return options.sample(frac=1, random_state=seed), limits


def optimum(options, limits, least=1, most=1, fractional=False):
    goal, sign = ("value", -1) if "value" in options else ("cost", 1)
    cost = options.groupby(["agent", "option"])[goal].first()
    usage = options.pivot_table("usage", ["agent", "option"], "row")
    usage = usage.reindex(index=cost.index, columns=limits["row"]).fillna(0).T
    low = limits["capacity"].where(limits["sense"] != "<=", -np.inf)
    high = limits["capacity"].where(limits["sense"] != ">=", np.inf)
    owners = pd.get_dummies(cost.index.get_level_values("agent")).T.astype(float)
    rules = [LinearConstraint(usage, low, high), LinearConstraint(owners, least, most)]
    found = milp(
        sign * cost.to_numpy(),
        constraints=rules,
        integrality=int(not fractional),
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 0},
    )
    return sign * found.fun


def checked_total(choices, options, limits, least=1, most=1, fractional=False):
    """The choices' cost or value, if they keep every rule."""
    assert not choices.duplicated(["agent", "option"]).any()
    assert choices["share"].between(0, 1 + 1e-9).all()
    assert fractional or (choices["share"] == 1).all()
    taken = choices.groupby("agent")["share"].sum().reindex(options["agent"].unique(), fill_value=0)
    assert taken.between(least - 1e-9, most + 1e-9).all()
    lines = options.merge(choices, on=["agent", "option"])
    usage = (lines["usage"] * lines["share"]).groupby(lines["row"]).sum()
    over = usage.reindex(limits["row"], fill_value=0).to_numpy() - limits["capacity"]
    assert (over[limits["sense"] != ">="] < 1e-6).all()
    assert (over[limits["sense"] != "<="] > -1e-6).all()
    once = lines.drop_duplicates(["agent", "option"])
    assert len(once) == len(choices)
    return (once["value" if "value" in options else "cost"] * once["share"]).sum()
