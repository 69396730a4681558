"""How `MilpAgents` keep and answer their blocks.

`store` holds all blocks in a few arrays. `presolve`, `shapes` and `paths` find each block's shape.
`oracle` answers by that shape's solver (`count`, `chain`, `knapsack`, `simplex`), or else by
`highs_solver`. `group` ties these together, and `layout` says where the kernels find each thing.
"""
