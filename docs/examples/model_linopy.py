"""Vehicles choose 3 of 8 hours to charge in, under a limit in each hour: in linopy."""

import linopy
import xarray as xr

import distsep

price = xr.DataArray([9, 7, 4, 3, 3.5, 5, 8, 11], coords={"hour": range(8)})
power = xr.DataArray([11] * 10 + [22] * 10, coords={"car": range(20)})

m = linopy.Model()
on = m.add_variables(coords=[power.indexes["car"], price.indexes["hour"]], name="on", binary=True)
m.add_constraints(on.sum("hour") == 3, name="need")
m.add_constraints((on * power).sum("car") <= 198, name="limit")
m.add_objective((on * power * price).sum())

result = distsep.solve_model(m)
print(result.status, m.objective.value, on.solution.sel(car=0).values)
