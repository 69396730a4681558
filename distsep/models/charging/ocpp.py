"""A plan as one OCPP `SetChargingProfile` request for each session."""

import json
import re
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from distsep.core.errors import InputError
from distsep.models.charging.grid import seconds
from distsep.models.charging.plan import Plan
from distsep.models.charging.scenario import Scenario
from distsep.tables.table import quoted

_MOST_PERIODS = 1024  # of a schedule in OCPP 2.0.1
_LONGEST_ID = 36  # of a transaction there


@dataclass(frozen=True)
class Addresses:
    """Where each session's profile goes, and in which unit."""

    chargers: list[str]
    connectors: list[int]
    transactions: list[int | str | None]
    steps_per_kw: float  # a limit is a whole number of watts, or of tenths of an ampere
    notes: list[str]


def addresses_of(scenario: Scenario) -> Addresses:
    """Read the sessions' columns, and refuse what the protocol cannot carry."""
    sessions, options, notes = scenario.sessions, scenario.options, []
    if sessions.zone is None:
        raise InputError(
            "--ocpp writes times in UTC, and those of the sessions name no zone. Name it with "
            "--timezone, such as Europe/Oslo"
        )

    def texts(column: pa.Array | None) -> list[str]:
        return [""] * len(sessions.row) if column is None else column.to_pylist()

    def refuse(k: int, role: str, text: str, wanted: str) -> InputError:
        return InputError(
            f"{sessions.source}, row {sessions.row[k]}: the {role} {quoted(text)} is not {wanted}, "
            f"as OCPP {options.ocpp} needs. --column {role}=NAME takes another column"
        )

    connectors, transactions = [], list[int | str | None]()
    for k, text in enumerate(texts(sessions.connector)):
        if sessions.connector is not None and not re.fullmatch(r"0*[1-9]\d{0,8}(\.0)?", text):
            raise refuse(k, "connector", text, "a whole number from 1 up")
        connectors.append(int(float(text or 1)))
    for k, text in enumerate(texts(sessions.transaction)):
        if options.ocpp == "1.6" and text and not re.fullmatch(r"-?\d{1,10}(\.0)?", text):
            raise refuse(k, "transaction", text, "a whole number")
        if len(text) > _LONGEST_ID:
            raise refuse(k, "transaction", text, f"of {_LONGEST_ID} characters at most")
        transactions.append(int(float(text)) if text and options.ocpp == "1.6" else text or None)
    if sessions.connector is None:
        notes.append("no column names the connectors, so each profile is for connector 1")
    if unknown := transactions.count(None):
        notes.append(f"{unknown:,} sessions name no transaction, and get a TxDefaultProfile")
    in_amperes = options.ocpp_unit == "A"
    per_kw = 10 / scenario.reading.kw_per_ampere("--ocpp-unit A") if in_amperes else 1000.0
    return Addresses(texts(sessions.charger), connectors, transactions, per_kw, notes)


@dataclass(frozen=True)
class Profiles:
    """The requests of a plan."""

    plan: Plan
    addresses: Addresses

    def periods(self, vehicle: int) -> tuple[list[int], list[int]]:
        """When each period starts, in seconds from the arrival, and its limit in whole steps.

        Limits are rounded down, and the last is 0, so that no vehicle draws more than was planned.
        """
        scenario, powers = self.plan.scenario, self.plan.powers
        first, stop = scenario.fleet.first[vehicle], scenario.fleet.stop[vehicle]
        own = slice(*powers.indptr[vehicle : vehicle + 2])
        steps = np.zeros(stop - first + 2, np.int64)
        exact = powers.data[own] * self.addresses.steps_per_kw
        steps[powers.indices[own] - first + 1] = np.floor(exact * (1 + 1e-12) + 1e-7)
        arrival = seconds(scenario.sessions.arrival[vehicle : vehicle + 1])
        start = np.append(arrival, scenario.grid.edges[first : stop + 1]) - arrival
        start = np.resize(start, len(steps))  # An idle stay may begin past the grid.
        kept = np.diff(steps, prepend=-1) != 0
        kept[0] &= not (kept[1] and start[1] == 0)
        start, steps = start[kept], steps[kept]
        if scenario.options.ocpp != "1.6" and len(steps) > _MOST_PERIODS:
            start, steps = start[:_MOST_PERIODS], np.append(steps[: _MOST_PERIODS - 1], 0)
        return start.tolist(), steps.tolist()

    def lost_kwh(self) -> float:
        """By how much the profiles fall short of the plan."""
        efficiency, total = self.plan.scenario.options.efficiency, 0.0
        for vehicle in range(len(self.plan.amounts)):
            start, steps = self.periods(vehicle)
            total += float(np.diff(start) @ steps[:-1])
        allowed = total / 3600 / self.addresses.steps_per_kw * efficiency
        return max(float(self.plan.planned_kwh.sum()) - allowed, 0.0)

    def requests(self) -> Iterator[dict[str, Any]]:
        """For each session: its name, its charger, and the request's action and payload."""
        for k, name in enumerate(self.plan.scenario.sessions.names.to_pylist()):
            charger = self.addresses.chargers[k] or None
            request = {"session": name, "charger": charger, "action": "SetChargingProfile"}
            yield request | {"payload": self._payload(k)}

    def _payload(self, k: int) -> dict[str, Any]:
        scenario, transaction = self.plan.scenario, self.addresses.transactions[k]
        sessions, unit = scenario.sessions, scenario.options.ocpp_unit or "W"
        phases = {"numberPhases": scenario.reading.phases} if unit == "A" else {}
        schedule = {
            "startSchedule": f"{sessions.arrival[k]}Z",
            "chargingRateUnit": unit,
            "chargingSchedulePeriod": [
                {"startPeriod": start, "limit": steps / 10 if unit == "A" else steps} | phases
                for start, steps in zip(*self.periods(k), strict=True)
            ],
        }
        profile: dict[str, Any] = {"stackLevel": 0, "chargingProfileKind": "Absolute"}
        if transaction is None:
            profile["chargingProfilePurpose"] = "TxDefaultProfile"
            profile |= {
                "validFrom": schedule["startSchedule"],
                "validTo": f"{sessions.departure[k]}Z",
            }
        else:
            profile |= {"chargingProfilePurpose": "TxProfile", "transactionId": transaction}
        connector, number = self.addresses.connectors[k], self._number(k)
        if scenario.options.ocpp == "1.6":
            profile = {"chargingProfileId": number} | profile | {"chargingSchedule": schedule}
            return {"connectorId": connector, "csChargingProfiles": profile}
        profile = {"id": number} | profile | {"chargingSchedule": [{"id": number} | schedule]}
        return {"evseId": connector, "chargingProfile": profile}

    def _number(self, k: int) -> int:
        """A profile replaces the one with its id, so a session's id must outlast a new plan."""
        return zlib.crc32(self.plan.scenario.sessions.names[k].as_py().encode()) % (2**31 - 1) + 1

    def write(self, path: Path) -> None:
        """A JSON list with a request on each line."""
        with path.open("w", encoding="utf-8") as file:
            for k, request in enumerate(self.requests()):
                file.write((",\n" if k else "[\n") + json.dumps(request))
            file.write("\n]\n")
