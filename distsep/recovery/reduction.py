"""The choice between the two reductions."""

from distsep.core.answers import Mixture
from distsep.recovery.caratheodory import reduce_exact


def reduce(mixture: Mixture, rows: int, kind: str) -> Mixture:
    """Leave at most `rows` + 1 agents mixed, by the reduction that `Settings.reduction` names."""
    if kind == "min-norm":
        from distsep.recovery.min_norm import reduce_min_norm

        return reduce_min_norm(mixture, rows)
    return reduce_exact(mixture, rows)
