"""An LP or MILP from a `.mps` or `.lp` file, split into blocks by a `.dec` file."""

from distsep.models.linear.model import Decomposed, read

__all__ = ["Decomposed", "read"]
