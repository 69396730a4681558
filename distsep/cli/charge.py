"""`distsep charge`."""

import sys
import time
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NoReturn

import typer

from distsep.cli.common import SolveOptions, option
from distsep.core.errors import InputError
from distsep.models.charging.options import MODES, OCPP_VERSIONS, ChargeOptions

if TYPE_CHECKING:
    from distsep.core.result import Result
    from distsep.models.charging.files import ReadOptions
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
    now: Annotated[str | None, option("Plan again from this moment.", _TIME, metavar="TIME")] = None
    partial_slots: Annotated[
        bool, option("Use the parts of slots at both ends of a stay.", _TIME, "--partial-slots")
    ] = False
    feed_in_price: Annotated[
        str | None, option("What the site's surplus earns per kWh.", _TIME, metavar="PRICE|FILE")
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
    peak_so_far: Annotated[
        float | None, _number("The peak that is paid for already.", _LIMITS, "KW")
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
    ocpp: Annotated[
        str | None, option("Write charging profiles.", _CHARGERS, metavar="|".join(OCPP_VERSIONS))
    ] = None
    ocpp_unit: Annotated[
        str | None, option("Their unit. Default: W.", _CHARGERS, metavar="W|A")
    ] = None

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

    def checked(self) -> "tuple[Path, ChargeOptions, ReadOptions]":
        """The prices, what is asked of the plan, and how to read the files."""
        values = self._values(ChargeOptions)
        values["feed_in_price"] = _price_or_file(self.feed_in_price)
        options = ChargeOptions(**values)
        if self.prices is None:
            raise InputError("--prices is missing: name a file with a price for each time")
        from distsep.models.charging.files import ReadOptions, parse_columns

        reading = ReadOptions(parse_columns(self.column), **self._values(ReadOptions))
        return self.prices, options, reading

    def model(self, sessions: Path) -> "Model":
        """Read the files, and pose the problem, which is the model's `problem`."""
        inputs = self.checked()
        from distsep.models.charging.model import model_of
        from distsep.models.charging.scenario import read_scenario

        return model_of(read_scenario(sessions, *inputs))

    def _values(self, kind: Any) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(kind) if hasattr(self, f.name)}


def _price_or_file(text: str | None) -> float | Path | None:
    try:
        return None if text is None else float(text.replace(",", "."))
    except ValueError:
        return Path(str(text))


def charge(
    sessions: Annotated[
        Path,
        typer.Argument(
            help="CSV, Excel, Parquet, JSON, or a folder of Parquet.", metavar="SESSIONS"
        ),
    ],
    flags: ChargeFlags,
    options: SolveOptions,
) -> None:
    """Plan when each vehicle of a fleet charges, at the least cost that the limits allow."""
    options.check()
    prices, asked, reading = flags.checked()
    from distsep.api.charge import planned
    from distsep.cli.output import conclude
    from distsep.models.charging.tables import check_apart

    def say(text: str) -> None:
        if not options.quiet:
            print(text, file=sys.stderr, flush=True)

    if options.out is not None:
        check_apart(asked.paths(sessions, prices), options.out)
    if sessions.is_dir():
        if not (asked.partial_slots or asked.ocpp):
            _charge_on_shards(sessions, flags, options, say)
        say("--partial-slots and --ocpp need all stays in one place, so the files are joined.")
    plan = planned(sessions, prices, asked, reading, options.settings(), not options.quiet, say)
    conclude(plan.result, options, plan._read_seconds, plan._write, plan.remarks)


def _charge_on_shards(
    folder: Path, flags: ChargeFlags, options: SolveOptions, say: Callable[[str], None]
) -> NoReturn:
    """Plan a folder of Parquet files, none of which the driver reads."""
    from distsep.cli.folder import check_apart
    from distsep.cli.output import conclude
    from distsep.core.place import place_of
    from distsep.core.settings import Settings
    from distsep.models.charging import account
    from distsep.models.charging.files.opening import parquet_files
    from distsep.models.charging.folder import OUTPUTS, FolderModel, FolderOutcome
    from distsep.report.folder import save_result
    from distsep.runtime.backends import connect
    from distsep.runtime.driver import solve_then

    prices, asked, reading = flags.checked()
    if (out := options.out) is not None:
        if out.resolve().is_relative_to(folder.resolve()):
            raise InputError(f"--out {out} lies in {folder}, whose files are all read as sessions")
        check_apart([folder], out, (*OUTPUTS, "plan"))
    others = {str(path.absolute()) for path in asked.paths(prices)}
    paths = [path for path in parquet_files(str(folder)) if path not in others]

    def use(result: "Result") -> FolderOutcome:
        ended = model.outcome(result, options.tol)
        if out is not None:
            save_result(ended.outcome.result, out, ended.write, read_seconds)
        return ended

    began, settings = time.perf_counter(), options.settings()
    with connect(options.ray) if options.ray else nullcontext():
        model = FolderModel.of(str(folder), paths, prices, asked, reading, Settings.of(settings))
        read_seconds = time.perf_counter() - began
        say("\n".join(account.how_read(model.model.scenario)))
        ended = solve_then(model.problem, use, progress=not options.quiet, **settings)
    remarks = account.remarks(ended.outcome, ended.figures)
    remarks += [f"Results are in {place_of(out)}"] if out is not None else []
    conclude(ended.outcome.result, replace(options, out=None), read_seconds, remarks=remarks)
