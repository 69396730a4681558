"""Vehicles choose 3 of 8 hours to charge in, under a limit in each hour: in Pyomo."""

import pyomo.environ as pyo

import distsep

price, power = [9, 7, 4, 3, 3.5, 5, 8, 11], [11] * 10 + [22] * 10
cars, hours = range(20), range(8)

m = pyo.ConcreteModel()
m.on = pyo.Var(cars, hours, domain=pyo.Binary)
m.need = pyo.Constraint(cars, rule=lambda m, i: sum(m.on[i, t] for t in hours) == 3)
m.limit = pyo.Constraint(hours, rule=lambda m, t: sum(power[i] * m.on[i, t] for i in cars) <= 198)
m.cost = pyo.Objective(expr=sum(price[t] * power[i] * m.on[i, t] for i in cars for t in hours))

result = distsep.solve_model(m)
print(result.status, pyo.value(m.cost), [m.on[0, t].value for t in hours])
