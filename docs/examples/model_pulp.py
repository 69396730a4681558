"""Vehicles choose 3 of 8 hours to charge in, under a limit in each hour: in PuLP."""

import pulp

import distsep

price, power = [9, 7, 4, 3, 3.5, 5, 8, 11], [11] * 10 + [22] * 10
cars, hours = range(20), range(8)

m = pulp.LpProblem("charging")
on = {(i, t): m.add_variable(f"on_{i}_{t}", cat="Binary") for i in cars for t in hours}
m += pulp.lpSum(price[t] * power[i] * on[i, t] for i, t in on)
for i in cars:
    m += pulp.lpSum(on[i, t] for t in hours) == 3
for t in hours:
    m += pulp.lpSum(power[i] * on[i, t] for i in cars) <= 198

result = distsep.solve_model(m)
print(result.status, m.objective.value(), [on[0, t].value() for t in hours])
