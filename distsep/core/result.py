"""What a run returns."""

import math
import os
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, overload

import numpy as np
from scipy import sparse

import distsep
from distsep.core import archive, result_file
from distsep.core.answers import Answers, Mixture
from distsep.core.arrays import Floats, Keys
from distsep.core.errors import DistsepError
from distsep.core.names import packed_index, unpacked_index
from distsep.core.place import cause_of, place_of
from distsep.core.termination import Status

if TYPE_CHECKING:
    import pandas as pd

SUMMARY_FORMAT = 1


@dataclass(frozen=True)
class Progress:
    """The state of a run after one step. Until there is a plan, `cost` is that of the mixtures."""

    passes: int
    stage: str
    seconds: float
    oracle_calls: int
    lower_bound: float
    cost: float
    gap: float
    violation: float  # the largest, as a share of its row's scale


@dataclass(frozen=True)
class Proof:
    """Why no plan exists: every plan has weights . usage >= least_usage > capacity."""

    weights: Floats  # (m,) zero on the rows that play no part
    least_usage: float
    capacity: float  # weights . capacity


class Decisions(Sequence[Floats]):
    """Each agent's decision vector, made when it is asked for."""

    def __init__(self, find: Callable[[int], tuple[Answers, int]], count: int, rows: int) -> None:
        self._find, self._count, self._rows = find, count, rows

    def __len__(self) -> int:
        return self._count

    @overload
    def __getitem__(self, agent: int) -> Floats: ...
    @overload
    def __getitem__(self, agent: slice) -> list[Floats]: ...
    def __getitem__(self, agent: int | slice) -> Floats | list[Floats]:
        if isinstance(agent, slice):
            return [self[k] for k in range(len(self))[agent]]
        atoms, place = self._find(range(len(self))[agent])
        return atoms.decision(place, self._rows)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A plan and its certificate. All figures are totals over the agents.

    In a maximised problem `cost` is the plan's value and `lower_bound` equals it; the proven side
    is `upper_bound`. `bound` is the proven side in both cases.
    """

    status: Status
    message: str
    interrupted: bool  # by Ctrl-C or SIGTERM, which a caller that loops over runs should heed
    cost: float  # NaN if the run ended before every agent had a decision
    bound: float
    gap: float
    max_violation: float  # in the rows' own units
    prices: Floats  # (m,) those that prove the bound; positive where more capacity would help
    usage: Floats  # (m,)
    capacity: Floats  # (m,)
    row_names: list[str]
    proof: Proof | None
    maximize: bool
    agents: int
    oracle_calls: int
    mixed_agents: int  # after the last Carathéodory reduction
    bound_source: str
    method: str
    backend: str
    shards: int
    restarts: int  # after lost processes or nodes
    seed: int
    seconds: dict[str, float]
    steps: list[Progress]
    solvers: list[str] = field(default_factory=list)  # what ran, and what proved what
    _parts: Any = field(default_factory=list)  # the plan: a list of `Mixture`, or `Pieces`
    _keys: Keys | None = None  # (N,) by which a warm start knows the agents again
    _senses: np.ndarray | None = None  # (m,) as `Rows.senses`; None in the first release's files
    _agent_index: "pd.Index | None" = None  # the agents' names, if they have any

    @classmethod
    def _blank(
        cls, capacity: Floats, row_names: list[str], senses: np.ndarray, agents: int, seed: int
    ) -> "Result":
        """A minimised problem's result without a plan or a bound, for HiGHS's to be filled in."""
        return cls(
            status="no_solution",
            message="",
            interrupted=False,
            cost=math.nan,
            bound=-math.inf,
            gap=math.inf,
            max_violation=math.nan,
            prices=np.full(len(capacity), math.nan),
            usage=np.zeros(len(capacity)),
            capacity=capacity,
            row_names=row_names,
            proof=None,
            maximize=False,
            agents=agents,
            oracle_calls=0,
            mixed_agents=0,
            bound_source="highs",
            method="highs",
            backend="highs",
            shards=1,
            restarts=0,
            seed=seed,
            seconds={"startup": 0.0, "solve": 0.0},
            steps=[],
            _senses=senses,
        )

    def __repr__(self) -> str:
        figures = f"cost={self.cost:.9g}, bound={self.bound:.9g}, gap={self.gap:.2g}"
        return f"Result({self.status}, {figures})"

    def _repr_html_(self) -> str:
        return distsep.result_card(self)

    @property
    def lower_bound(self) -> float:
        """The optimum is at least this."""
        if not self.maximize:
            return self.bound
        return self.cost if self.feasible else -math.inf

    @property
    def upper_bound(self) -> float:
        """The optimum is at most this."""
        if self.maximize:
            return self.bound
        return self.cost if self.feasible else math.inf

    @property
    def feasible(self) -> bool:
        """Whether the plan meets every row."""
        return self.status in ("optimal", "feasible")

    @property
    def rows_at_fault(self) -> list[str]:
        """The rows that together cannot be met, if the problem is infeasible."""
        rows = () if self.proof is None else np.flatnonzero(self.proof.weights)
        return [self.row_names[j] for j in rows]

    @cached_property
    def _plan(self) -> Answers:
        if not self._parts:
            return Answers.join([])
        plan = Mixture.join(list(self._parts))
        position = np.empty(len(plan.owner), np.int64)
        position[plan.owner] = np.arange(len(position))
        return plan.atoms.take(position)

    @property
    def decisions(self) -> Decisions:
        """Each agent's decision vector; its usage, if its oracle returns no decision."""
        if isinstance(self._parts, result_file.Pieces):
            return Decisions(self._parts.find, self.agents, len(self.usage))
        return Decisions(partial(_place_in, self._plan), len(self._plan), len(self.usage))

    @property
    def agent_costs(self) -> Floats:
        """(N,) each agent's cost."""
        return -self._plan.cost if self.maximize else self._plan.cost

    @property
    def agent_usage(self) -> sparse.csr_array:
        """(N, m) each agent's usage."""
        return self._plan.usage(len(self.usage))

    def agent_table(self) -> "pd.DataFrame":
        """A row for each agent, by its name: its cost, and its decision in columns x0, x1, ..."""
        import pandas as pd

        index = self._agent_index if len(self._plan) else None
        table = pd.DataFrame(_padded_decisions(self._plan, len(self.usage)), index).add_prefix("x")
        table.insert(0, "cost", self.agent_costs)
        return table.rename_axis("agent") if table.index.names == [None] else table

    def row_table(self) -> "pd.DataFrame":
        """A row for each shared row: usage, capacity and price."""
        import pandas as pd

        columns = {"usage": self.usage, "capacity": self.capacity, "price": self.prices}
        return pd.DataFrame(columns, index=pd.Index(self.row_names, name="row"))

    @property
    def history(self) -> "pd.DataFrame":
        """A row for each step of the run."""
        import pandas as pd

        columns = [column.name for column in fields(Progress)]
        return pd.DataFrame([asdict(step) for step in self.steps], columns=columns)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write `result.npz` into a folder or under a URL, for `load` and for warm starts."""
        try:
            write_result(self, folder)
        except OSError as error:
            raise DistsepError(f"cannot write to {folder}: {cause_of(error)}") from None

    def report(self, path: str | os.PathLike[str]) -> None:
        """Write one self-contained HTML page about the result, or `report.html` into a folder."""
        text = os.fspath(path).replace(os.sep, "/")
        if text.endswith("/") or Path(text).expanduser().is_dir():
            text = f"{text.rstrip('/')}/report.html"
        folder, slash, name = text.rpartition("/")
        page = distsep.result_page(self).encode(errors="replace")
        try:
            with place_of(folder + slash or ".").writing(name, durable=False) as file:
                file.write(page)
        except OSError as error:
            raise DistsepError(f"cannot write {text}: {cause_of(error)}") from None

    def summary(self) -> dict[str, Any]:
        """The contents of `summary.json`. A figure that is not finite is None."""
        figures = ("cost", "lower_bound", "upper_bound", "gap", "max_violation")
        plain = (
            "interrupted",
            "maximize",
            "agents",
            "oracle_calls",
            "mixed_agents",
            "bound_source",
            "method",
            "solvers",
        )
        setting = ("backend", "shards", "restarts", "seed")
        summary: dict[str, Any] = {"format_version": SUMMARY_FORMAT}
        summary |= {"status": self.status, "message": self.message}
        for name in figures:
            summary[name] = value if math.isfinite(value := getattr(self, name)) else None
        summary |= {name: getattr(self, name) for name in (*plain, *setting)}
        summary["rows"] = len(self.usage)
        summary["passes"] = self.steps[-1].passes if self.steps else 0
        summary["seconds"] = {"read": 0.0, "write": 0.0} | self.seconds
        if self.proof is not None:
            weights = self.proof.weights
            summary["proof"] = {
                "rows": self.rows_at_fault,
                "weights": weights[weights != 0].tolist(),
                "least_usage": self.proof.least_usage,
                "capacity": self.proof.capacity,
            }
        return summary


def _place_in(plan: Answers, agent: int) -> tuple[Answers, int]:
    return plan, agent


def _padded_decisions(plan: Answers, rows: int) -> Floats:
    """(N, d) each agent's decision, or its usage if it has none, and NaN beyond its end."""
    sizes = plan.sizes()
    if not sizes.any():
        return plan.usage(rows).toarray()
    table, bare = plan.decisions().toarray(), np.flatnonzero(sizes == 0)
    if len(bare):
        table = np.pad(table, ((0, 0), (0, max(rows - table.shape[1], 0))))
        table[bare, :rows], sizes[bare] = plan.take(bare).usage(rows).toarray(), rows
    table[np.arange(table.shape[1]) >= sizes[:, None]] = np.nan
    return table


_PACKED = ("proof", "steps", "_parts", "_agent_index")
_AS_THEY_ARE = [f.name for f in fields(Result) if f.name not in _PACKED]
_OPTIONAL = ("solvers", "_senses")  # The first release neither wrote nor reads them.


def write_result(result: Result, folder: result_file.Location) -> None:
    """`Result.save`, for callers that report an OSError themselves."""
    values = {name: getattr(result, name) for name in _AS_THEY_ARE}
    values["steps"] = [asdict(step) for step in result.steps]
    if result.proof is not None:
        values |= {f"proof.{name}": value for name, value in vars(result.proof).items()}
    if result._agent_index is not None:
        values |= {f"agent_index.{k}": v for k, v in packed_index(result._agent_index).items()}
    result_file.write(folder, values, result._parts)


def load(folder: result_file.Location) -> Result:
    """Read the result that `--out` or `Result.save` wrote into a folder, or under a URL."""
    values, parts = result_file.read(folder)
    proof, index = archive.under(values, "proof."), archive.under(values, "agent_index.")
    return Result(
        **{name: values[name] for name in _AS_THEY_ARE if name in values or name not in _OPTIONAL},
        proof=Proof(**proof) if proof else None,
        steps=[Progress(**step) for step in values["steps"]],
        _parts=parts,
        _agent_index=unpacked_index(**index) if index else None,
    )
