"""The options of a run, checked once."""

import math
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Self

from distsep.core.errors import InputError

CHOICES = {
    "method": ("two-stage", "two-stage-paper", "stochastic-dual", "dual-subgradient", "master"),
    "step_rule": ("sqrt", "constant"),
    "reduction": ("exact", "min-norm", "none"),
    "final_point": ("feasible", "average", "sample"),
}
_STOCHASTIC = ("two-stage-paper", "stochastic-dual")
_READERS = {
    "step": (*_STOCHASTIC, "dual-subgradient"),
    "step_rule": (*_STOCHASTIC, "dual-subgradient"),
    "batch": _STOCHASTIC,
    "line_search": ("two-stage-paper",),
}
_LEAST_WHOLE = {"seed": 0, "shards": 1, "max_calls": 1, "batch": 1}
_POSITIVE = ("tol", "time_limit", "step", "checkpoint_seconds", "placement_seconds")


@dataclass(frozen=True)
class Settings:
    """The keyword arguments of `solve`. `docs/api.md` explains each."""

    method: str = "two-stage"
    tol: float = 1e-4
    abs_tol: float | None = None
    time_limit: float | None = None
    max_calls: int | None = None
    seed: int = 0

    shards: int | None = None
    ray: str | None = None
    placement_seconds: float = 300.0

    checkpoint: str | None = None
    checkpoint_seconds: float = 60.0
    resume: bool = False
    warm_start: Any = None

    reduction: str = "exact"
    final_point: str = "feasible"

    # The paper's literal methods alone read these.
    step: float | None = None
    step_rule: str = "sqrt"
    batch: int | None = None
    line_search: bool = True

    @classmethod
    def of(cls, options: dict[str, Any]) -> Self:
        """Settings from keyword arguments, with a clear error for an unknown one."""
        known = [field.name for field in fields(cls)]
        if unknown := sorted(set(options) - set(known)):
            raise InputError(f"unknown option {unknown[0]!r}; the options are {', '.join(known)}")
        return cls(**options)

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) not in choices:
                self._refuse(name, f"one of {', '.join(choices)}")
        for name, least in _LEAST_WHOLE.items():
            value = getattr(self, name)
            if self._given(name) and not (isinstance(value, Integral) and int(value) >= least):
                self._refuse(name, f"a whole number of at least {least}")
        for name in _POSITIVE:
            value = getattr(self, name)
            if self._given(name) and not (isinstance(value, Real) and 0 < float(value) < math.inf):
                self._refuse(name, "a positive number")
        if self.abs_tol is not None and not (
            isinstance(self.abs_tol, Real) and 0 <= self.abs_tol < math.inf
        ):
            self._refuse("abs_tol", "a number of at least 0")
        if self.reduction == "none" and self.final_point == "feasible":
            raise InputError("reduction 'none' needs the final point 'average' or 'sample'")
        if self.resume and self.checkpoint is None:
            raise InputError("resume needs the checkpoint folder to resume from")

    def ignored(self) -> list[str]:
        """The options that were set, but that the chosen method does not read."""
        unread = (name for name, readers in _READERS.items() if self.method not in readers)
        return [name for name in unread if getattr(self, name) != getattr(Settings, name)]

    def _given(self, name: str) -> bool:
        return getattr(self, name) is not None or getattr(Settings, name) is not None

    def _refuse(self, name: str, wanted: str) -> None:
        raise InputError(f"{name} must be {wanted}, not {getattr(self, name)!r}")
