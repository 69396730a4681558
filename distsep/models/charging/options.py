"""What is asked of a charging plan, checked once. Each field is a flag of `distsep charge`."""

import os
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from distsep.core.errors import InputError

if TYPE_CHECKING:
    from distsep.models.charging.files import Source

MODES = ("on-off", "continuous", "min-power", "v2g")
OCPP_VERSIONS = ("1.6", "2.0.1")

#: A terawatt. A larger figure is a slip, and its sums would lose the watts.
LARGEST = 1e9

_AMOUNTS = (
    *("limit_kw", "limit_amps", "site_limit_kw", "export_limit_kw", "demand_charge"),
    *("peak_so_far", "min_kw", "battery_kwh", "initial_kwh", "reserve_kwh", "discharge_kw"),
)
_V2G_ONLY = (
    *("battery_kwh", "initial_kwh", "reserve_kwh"),
    *("discharge_kw", "discharge_efficiency", "export_limit_kw"),
)


@dataclass(frozen=True)
class ChargeOptions:
    """The horizon, the chargers and the limits. `docs/charging.md` explains each."""

    slot_minutes: int = 15
    since: str | None = None  # --from
    until: str | None = None  # --to
    overlay: str | None = None
    now: str | None = None
    partial_slots: bool = False
    feed_in_price: "float | Source | None" = None

    limit_kw: float | None = None
    limit_amps: float | None = None
    limit_file: "Source | None" = None
    base_load: "Source | None" = None
    site_limits: "Source | None" = None
    site_limit_kw: float | None = None
    demand_charge: float | None = None
    peak_so_far: float | None = None
    allow_shortfall: bool = False

    mode: str = "on-off"
    efficiency: float = 1.0
    min_kw: float | None = None

    battery_kwh: float | None = None
    initial_kwh: float | None = None
    reserve_kwh: float | None = None
    discharge_kw: float | None = None
    discharge_efficiency: float | None = None
    export_limit_kw: float | None = None

    ocpp: str | None = None
    ocpp_unit: str | None = None

    def __post_init__(self) -> None:
        if self.mode not in MODES:
            self._refuse("mode", f"one of {', '.join(MODES)}")
        minutes = self.slot_minutes
        if not isinstance(minutes, Integral) or minutes < 1 or 1440 % minutes:
            self._refuse("slot_minutes", "a number of minutes that divides a day, such as 15")
        for name in _AMOUNTS:
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0 <= float(value) <= LARGEST):
                self._refuse(name, f"a number from 0 to {LARGEST:,.0f}")
        for name in ("efficiency", "discharge_efficiency"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, Real) and 0.01 <= float(value) <= 1):
                self._refuse(name, "a share from 0.01 to 1, such as 0.9")
        if isinstance(self.feed_in_price, Real) and not abs(float(self.feed_in_price)) <= LARGEST:
            self._refuse("feed_in_price", "a price per kWh, or a file of prices")
        self._check_mode()
        self._check_together()

    @property
    def convex(self) -> bool:
        """Whether a charger may run at any power up to its full one."""
        return self.mode in ("continuous", "v2g")

    @property
    def round_trip(self) -> float:
        """The share of what is drawn that can be fed back."""
        return self.efficiency * (self.discharge_efficiency or self.efficiency)

    def paths(self, *others: object) -> list[Path]:
        """The files among the inputs."""
        own = self.limit_file, self.base_load, self.site_limits, self.feed_in_price
        return [Path(each) for each in (*others, *own) if isinstance(each, str | os.PathLike)]

    def _check_together(self) -> None:
        if self.peak_so_far is not None and self.demand_charge is None:
            raise InputError("--peak-so-far needs --demand-charge")
        if self.feed_in_price is not None and self.base_load is None and self.mode != "v2g":
            raise InputError(
                "--feed-in-price needs --base-load, whose negative part is the surplus"
            )
        if self.ocpp not in (None, *OCPP_VERSIONS):
            self._refuse("ocpp", " or ".join(OCPP_VERSIONS))
        if self.ocpp_unit not in (None, "W", "A"):
            self._refuse("ocpp_unit", "W or A")
        if self.ocpp_unit is not None and self.ocpp is None:
            raise InputError("--ocpp-unit needs --ocpp")
        if self.ocpp is not None and self.mode == "v2g":
            raise InputError(f"OCPP {self.ocpp} cannot discharge, so --ocpp excludes --mode v2g")

    def _check_mode(self) -> None:
        if self.mode == "min-power" and self.min_kw is None:
            raise InputError("--mode min-power needs --min-kw, the least power of a charger")
        if self.mode != "min-power" and self.min_kw is not None:
            raise InputError("--min-kw needs --mode min-power")
        for name in _V2G_ONLY:
            if self.mode != "v2g" and getattr(self, name) is not None:
                raise InputError(f"{_flag(name)} needs --mode v2g")

    def _refuse(self, name: str, wanted: str) -> NoReturn:
        raise InputError(f"{_flag(name)} must be {wanted}, not {getattr(self, name)!r}")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")
