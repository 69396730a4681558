"""`distsep.charge`."""

import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from distsep.core.errors import InputError
from distsep.core.result import Progress, Result
from distsep.core.settings import Settings
from distsep.models.charging import account, tables
from distsep.models.charging.files import ReadOptions, Source, parse_columns
from distsep.models.charging.model import model_of
from distsep.models.charging.ocpp import Addresses, Profiles, addresses_of
from distsep.models.charging.options import ChargeOptions
from distsep.models.charging.planning import Outcome, plan_charging
from distsep.models.charging.scenario import read_scenario
from distsep.models.charging.solves import Solves
from distsep.models.charging.steady import earlier_schedule
from distsep.report.folder import save_result

_ALIASES = {"from": "since", "from_": "since", "to": "until", "columns": "column"}
_TEXTS = ("since", "until", "overlay", "now", "ocpp", "timezone")
_INNER = ("columns", "file", "one_series")  # fields of `ReadOptions` that are no flags


@dataclass(frozen=True, eq=False, repr=False)
class ChargingPlan:
    """When each vehicle charges. Without a plan the tables are empty, and `remarks` say why."""

    result: Result
    notes: list[str]  # how the files were read
    _outcome: Outcome
    _addresses: Addresses | None
    _inputs: list[Path]
    _tol: float
    _read_seconds: float

    @cached_property
    def schedule(self) -> pd.DataFrame:
        """A row for each stretch of constant power: session, start, end, kw."""
        return tables.frame(self._outcome, "schedule")

    @cached_property
    def sessions(self) -> pd.DataFrame:
        """A row for each session, with the columns of `sessions.csv`."""
        return tables.frame(self._outcome, "sessions")

    @cached_property
    def load(self) -> pd.DataFrame:
        """A row for each slot, with the columns of `load.csv`."""
        return tables.frame(self._outcome, "load")

    @property
    def ocpp(self) -> list[dict[str, Any]]:
        """The entries of `ocpp.json`, if the option `ocpp` was given."""
        return [] if self._profiles is None else list(self._profiles.requests())

    @cached_property
    def figures(self) -> dict[str, Any]:
        """The entry `charging` of `summary.json`."""
        lost = {} if self._profiles is None else {"ocpp_lost_kwh": self._profiles.lost_kwh()}
        return account.figures(self._outcome) | lost

    @property
    def remarks(self) -> list[str]:
        """What the command prints about the savings, the shortfall or the limits."""
        return account.remarks(self._outcome, self.figures)

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write the files of `distsep charge --out`."""
        tables.check_apart(self._inputs, Path(folder))
        save_result(self.result, Path(folder), self._write, self._read_seconds)

    def __repr__(self) -> str:
        return f"ChargingPlan({len(self._outcome.scenario.fleet):,} sessions, {self.result!r})"

    @property
    def _profiles(self) -> Profiles | None:
        plan = self._outcome.plan
        if self._addresses is None or plan is None or not self.result.feasible:
            return None
        return Profiles(plan, self._addresses)

    def _write(self, _: Result, folder: Path) -> dict[str, Any]:
        from distsep.report.charging import write_report

        with ThreadPoolExecutor(1) as beside:
            written = beside.submit(tables.write_tables, self._outcome, folder)
            write_report(self._outcome, self.figures, self._tol, folder / "report.html")
            written.result()
        if self._profiles is not None:
            self._profiles.write(folder / "ocpp.json")
        return {"charging": self.figures}


def charge(
    sessions: Source,
    prices: Source,
    *,
    progress: bool | Callable[[Progress], None] | None = None,
    **options: Any,
) -> ChargingPlan:
    """Plan when each vehicle of a fleet charges, at the least cost that the limits allow.

    Args:
        sessions: A DataFrame or a file, with the columns session, arrival, departure, energy_kwh
            and power_kw, or others that `docs/charging-files.md` describes.
        prices: A DataFrame, a Series or a file, with a price for each time.
        options: The flags of `distsep charge`, as in `mode="continuous", limit_kw=90`. `--from` is
            `from_`. Each file may be a DataFrame, `column` a dict, and `warm_start` a plan.
    """
    given = {_ALIASES.get(name, name): value for name, value in options.items()}
    given |= {name: str(given[name]) for name in _TEXTS if given.get(name) is not None}
    out, quiet, column = (given.pop(name, None) for name in ("out", "quiet", "column"))
    kinds = ChargeOptions, ReadOptions, Settings
    names = [[each.name for each in fields(kind) if each.name not in _INNER] for kind in kinds]
    if unknown := sorted(set(given).difference(*names)):
        known = ", ".join(sorted(name for own in names for name in own))
        raise InputError(f"unknown option {unknown[0]!r}; the options are column, {known}")
    asked, reading, settings = ({k: given[k] for k in own if k in given} for own in names)
    if not isinstance(column, Mapping):
        column = parse_columns([column] if isinstance(column, str) else column)
    columns = {role: str(name) for role, name in column.items()}
    inputs = sessions, prices, ChargeOptions(**asked), ReadOptions(columns, **reading)
    plan = planned(*inputs, settings, None if quiet else progress)
    if out is not None:
        plan.save(out)
    return plan


def planned(
    sessions: Source,
    prices: Source,
    options: ChargeOptions,
    reading: ReadOptions,
    settings: dict[str, Any],
    progress: bool | Callable[[Progress], None] | None,
    say: Callable[[str], None] = lambda _: None,
) -> ChargingPlan:
    """Read and solve. `say` is told how the files were read, and what each further solve is for."""
    began, earlier = time.perf_counter(), settings.get("warm_start")
    if isinstance(earlier, ChargingPlan):
        schedule, settings = earlier.schedule, settings | {"warm_start": earlier.result}
    else:
        schedule = earlier_schedule(earlier)
    solves = Solves(settings, progress, say)
    model = model_of(read_scenario(sessions, prices, options, reading))
    addresses = addresses_of(model.scenario) if options.ocpp else None
    notes = account.how_read(model.scenario) + (addresses.notes if addresses else [])
    read_seconds, began = time.perf_counter() - began, time.perf_counter()
    say("\n".join(notes))
    outcome = plan_charging(model, solves, schedule)
    # Adding up the plan is part of writing the result.
    seconds = outcome.result.seconds | {"write": time.perf_counter() - began - solves.seconds}
    result, inputs = replace(outcome.result, seconds=seconds), options.paths(sessions, prices)
    return ChargingPlan(
        result, notes, outcome, addresses, inputs, solves.settings.tol, read_seconds
    )
