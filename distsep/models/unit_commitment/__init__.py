"""Unit commitment from pglib-uc files: power plants that share each hour's demand and reserve."""

from distsep.models.unit_commitment.model import UnitCommitment, read

__all__ = ["UnitCommitment", "read"]
