"""What is asked of a charging plan, checked once. Each field is a flag of `distsep charge`."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from distsep.core.errors import InputError

MODES = ("on-off", "continuous", "min-power", "v2g")

#: A terawatt. A larger figure is a slip, and its sums would lose the watts.
LARGEST = 1e9

_AMOUNTS = (
    *("limit_kw", "limit_amps", "site_limit_kw", "export_limit_kw", "demand_charge", "min_kw"),
    *("battery_kwh", "initial_kwh", "reserve_kwh", "discharge_kw"),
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

    limit_kw: float | None = None
    limit_amps: float | None = None
    limit_file: Path | None = None
    base_load: Path | None = None
    site_limits: Path | None = None
    site_limit_kw: float | None = None
    demand_charge: float | None = None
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

    def __post_init__(self) -> None:
        if self.mode not in MODES:
            self._refuse("mode", f"one of {', '.join(MODES)}")
        if self.slot_minutes < 1 or 1440 % self.slot_minutes:
            self._refuse("slot_minutes", "a number of minutes that divides a day, such as 15")
        for name in _AMOUNTS:
            value = getattr(self, name)
            if value is not None and not (math.isfinite(value) and 0 <= value <= LARGEST):
                self._refuse(name, f"a number from 0 to {LARGEST:,.0f}")
        for name in ("efficiency", "discharge_efficiency"):
            value = getattr(self, name)
            if value is not None and not 0.01 <= value <= 1:
                self._refuse(name, "a share from 0.01 to 1, such as 0.9")
        self._check_mode()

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
