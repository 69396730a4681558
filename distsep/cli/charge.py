"""`distsep charge`."""

import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from functools import cache, partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from distsep.cli.common import SolveOptions, option
from distsep.core.errors import InputError
from distsep.models.charging.options import MODES, ChargeOptions

if TYPE_CHECKING:
    from distsep.core.problem import Problem
    from distsep.core.result import Result
    from distsep.models.charging.model import Model

_TIME, _LIMITS, _CHARGERS = "Prices and horizon", "Limits", "Chargers"
_V2G, _FILES = "Vehicle to grid", "Reading the files"


def _number(text: str, panel: str, unit: str) -> Any:
    return option(text, panel, metavar=unit)


@dataclass(frozen=True)
class ChargeFlags:
    """`--prices`, and a flag for each field of `ChargeOptions` and `ReadOptions`."""

    prices: Annotated[Path | None, option("Prices over time.", _TIME, metavar="FILE")] = None
    slot_minutes: Annotated[int, option("Length of a slot.", _TIME)] = ChargeOptions.slot_minutes
    since: Annotated[
        str | None, option("Plan the arrivals from then on.", _TIME, "--from", metavar="DATE")
    ] = None
    until: Annotated[
        str | None, option("Plan the arrivals before then.", _TIME, "--to", metavar="DATE")
    ] = None
    overlay: Annotated[
        str | None, option("Move every arrival to this date.", _TIME, metavar="DATE")
    ] = None

    limit_kw: Annotated[float | None, _number("The overall limit.", _LIMITS, "KW")] = None
    limit_amps: Annotated[float | None, _number("The same, on each phase.", _LIMITS, "A")] = None
    limit_file: Annotated[
        Path | None, option("An overall limit that varies: time, kw.", _LIMITS, metavar="FILE")
    ] = None
    base_load: Annotated[
        Path | None, option("Other load under that limit: time, kw.", _LIMITS, metavar="FILE")
    ] = None
    site_limits: Annotated[
        Path | None, option("Limits by name: site or feeder, limit_kw.", _LIMITS, metavar="FILE")
    ] = None
    site_limit_kw: Annotated[
        float | None, _number("The limit of each site not listed there.", _LIMITS, "KW")
    ] = None
    demand_charge: Annotated[
        float | None, _number("Price of each kW of the overall peak.", _LIMITS, "PRICE")
    ] = None
    allow_shortfall: Annotated[
        bool, option("Deliver the most that the limits allow.", _LIMITS, "--allow-shortfall")
    ] = False

    mode: Annotated[str, option(f"{', '.join(MODES)}.", _CHARGERS, metavar="NAME")] = MODES[0]
    power_kw: Annotated[
        float | None, _number("Full power, where the file gives none.", _CHARGERS, "KW")
    ] = None
    min_kw: Annotated[float | None, _number("Least power of min-power.", _CHARGERS, "KW")] = None
    efficiency: Annotated[
        float, _number("Share of the energy that reaches the battery.", _CHARGERS, "SHARE")
    ] = ChargeOptions.efficiency

    battery_kwh: Annotated[
        float | None, _number("Battery size, where the file gives none.", _V2G, "KWH")
    ] = None
    initial_kwh: Annotated[
        float | None, _number("Charge on arrival. Default: size less energy.", _V2G, "KWH")
    ] = None
    reserve_kwh: Annotated[float | None, _number("Never discharge below this.", _V2G, "KWH")] = None
    discharge_kw: Annotated[
        float | None, _number("Most power fed back. Default: full power.", _V2G, "KW")
    ] = None
    discharge_efficiency: Annotated[
        float | None, _number("Default: that of charging.", _V2G, "SHARE")
    ] = None
    export_limit_kw: Annotated[
        float | None, _number("Limit on feeding in. Default: the overall one.", _V2G, "KW")
    ] = None

    column: Annotated[
        list[str] | None,
        option("Name a column, as arrival=Start. Repeatable.", _FILES, metavar="[FILE:]ROLE=NAME"),
    ] = None
    price_column: Annotated[
        list[str] | None,
        option("Part of the price's name or zone. Repeatable.", _FILES, metavar="NAME"),
    ] = None
    stamps: Annotated[
        list[str] | None,
        option("Which side of its period a time marks.", _FILES, metavar="[FILE:]start|end"),
    ] = None
    records: Annotated[
        list[str] | None, option("Where the records lie in JSON.", _FILES, metavar="[FILE:]PATH")
    ] = None
    timezone: Annotated[
        str | None, option("Zone of the clock times, as Europe/Oslo.", _FILES, metavar="ZONE")
    ] = None
    skip_bad_rows: Annotated[
        bool, option("List rows that cannot be planned, and go on.", _FILES, "--skip-bad-rows")
    ] = False
    date_order: Annotated[
        str | None, option("Order within dates.", _FILES, metavar="dmy|mdy|ymd")
    ] = None
    decimal: Annotated[str | None, option("The decimal mark.", _FILES, metavar=".|,")] = None
    encoding: Annotated[str | None, option("Such as cp1252.", _FILES, metavar="NAME")] = None
    sheet: Annotated[str | None, option("The Excel sheet.", _FILES, metavar="NAME")] = None
    energy_unit: Annotated[
        str | None, option("Unit of the energies.", _FILES, metavar="Wh|kWh|MWh")
    ] = None
    price_unit: Annotated[
        list[str] | None, option("What prices are per.", _FILES, metavar="kWh|MWh|ct/kWh")
    ] = None
    load_unit: Annotated[
        list[str] | None, option("Unit of the base load.", _FILES, metavar="W|kW|Wh|kWh|A")
    ] = None
    volts: Annotated[float | None, _number("To convert amperes: 230, say.", _FILES, "V")] = None
    phases: Annotated[int | None, _number("To convert amperes.", _FILES, "1|2|3")] = None

    def model(self, sessions: Path) -> "Model":
        """Read the files, and pose the problem, which is the model's `problem`."""
        options = ChargeOptions(**self._values(ChargeOptions))
        if self.prices is None:
            raise InputError("--prices is missing: name a file with a price for each time")
        from distsep.models.charging.files import ReadOptions, parse_columns
        from distsep.models.charging.model import model_of
        from distsep.models.charging.scenario import read_scenario

        reading = ReadOptions(columns=parse_columns(self.column or []), **self._values(ReadOptions))
        return model_of(read_scenario(sessions, self.prices, options, reading))

    def _values(self, kind: Any) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(kind) if hasattr(self, f.name)}


class _Solves:
    """Runs the user's solve, and those that follow from it within what is left of the time."""

    def __init__(self, options: SolveOptions) -> None:
        self.options, self.seconds_left = options, options.time_limit
        self.stopped, self.seconds = False, 0.0

    def first(self, problem: "Problem", tol: float, calls: int | None) -> "Result":
        from distsep.cli.output import run_solver

        options = replace(self.options, tol=tol, max_calls=self.options.max_calls or calls)
        return self._run(partial(run_solver, problem, options))

    def further(self, problem: "Problem", tol: float, calls: int) -> "Result | None":
        from distsep.runtime.driver import solve

        if self.stopped:
            return None
        self._say("Solving a related problem.")
        # They must not touch the run's checkpoints, nor wait for a private cluster to start again.
        own = {"checkpoint": None, "resume": False, "warm_start": None}
        settings: dict[str, Any] = self.options.settings() | own
        settings |= {"time_limit": self.seconds_left, "tol": tol}
        settings |= {"max_calls": min(calls, self.options.max_calls or calls)}
        settings |= {"ray": None} if self.options.ray == "local" else {}
        return self._run(partial(solve, problem, **settings))

    def _say(self, line: str) -> None:
        if not self.options.quiet:
            print(line, file=sys.stderr, flush=True)

    def _run(self, solve: Callable[[], "Result"]) -> "Result":
        began = time.perf_counter()
        try:
            result = solve()
        finally:
            self.seconds += time.perf_counter() - began
        if self.seconds_left is not None:
            self.seconds_left -= result.seconds["solve"]
        self.stopped = result.interrupted or (
            self.seconds_left is not None and self.seconds_left <= 0
        )
        return result


def charge(
    sessions: Annotated[
        Path, typer.Argument(help="CSV, Excel, Parquet or ACN-Data JSON.", metavar="SESSIONS")
    ],
    flags: ChargeFlags,
    options: SolveOptions,
) -> None:
    """Plan when each vehicle of a fleet charges, at the least cost that the limits allow."""
    options.check()
    from distsep.cli.output import conclude
    from distsep.models.charging import account
    from distsep.models.charging.planning import plan_charging
    from distsep.models.charging.tables import check_apart, write_tables
    from distsep.report.charging import write_report

    if options.out is not None:
        inputs = sessions, flags.prices, flags.limit_file, flags.base_load, flags.site_limits
        check_apart(inputs, options.out)
    began = time.perf_counter()
    model = flags.model(sessions)
    read_seconds = time.perf_counter() - began
    if not options.quiet:
        print(*account.how_read(model.scenario), sep="\n", file=sys.stderr)

    began, solves = time.perf_counter(), _Solves(options)
    outcome = plan_charging(model, solves.first, solves.further, options.tol)
    # Adding up the plan is part of writing the result.
    seconds = outcome.result.seconds | {"write": time.perf_counter() - began - solves.seconds}
    figures = cache(partial(account.figures, outcome))

    def write(_: "Result", folder: Path) -> dict[str, Any]:
        with ThreadPoolExecutor(1) as beside:
            tables = beside.submit(write_tables, outcome, folder)
            write_report(outcome, figures(), options.tol, folder / "report.html")
            tables.result()
        return {"charging": figures()}

    def remarks() -> Iterator[str]:
        yield from account.remarks(outcome, figures())

    conclude(replace(outcome.result, seconds=seconds), options, read_seconds, write, remarks())
