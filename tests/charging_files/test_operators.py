"""Made-up sessions in the layouts of operators' exports."""

import json

import pytest

from tests.charging_files.helpers import rows_of

# Each holds one session, on 14 March 2024 from 18:00 until 07:30 the next day, of 12.5 kWh.
LOCAL = {
    "date and time apart": (
        "_id,CP ID,Connector,Start Date,Start Time,End Date,End Time,Total kWh,Site,Model\n"
        "7,50911,1,14/03/2024,18:00,15/03/2024,07:30,12.5,Mill Street,Dual Outlet\n"
    ),
    "dates with a midnight that means nothing": (
        "_id,CP ID,Start Date,Start Time,End Date,End Time,Total kWh\n"
        "7,50911,2024-03-14T00:00:00,18:00,2024-03-15T00:00:00,07:30,12.5\n"
    ),
    "charging events": (
        "ChargingEvent,CPID,StartDate,StartTime,EndDate,EndTime,Energy,PluginDuration\n"
        "7,AN1,2024-03-14,18:00:00,2024-03-15,07:30:00,12.5,13.5\n"
    ),
    "session report": (
        "10-digit session UID,Session ID,Session start,Session end,Session duration (minutes),"
        "Charging duration (minutes),kWh delivered,SoC Start,SoC End,Wh per mile\n"
        "1234567890,7,03-14-2024 18:00:00,03-15-2024 07:30:00,810,100,12.5,20,80,300\n"
    ),
    "units in the cells": (
        "Charger;User;Start;End;Charging time;Energy;Cost\n"
        "Box;Ann;14/03/2024 18:00;15/03/2024 07:30;1h 10m;12,5 kWh;3,10 €\n"
    ),
    "German, in Wh": (
        "Ladevorgangs-ID;Ladepunkt;Startzeitpunkt;Endzeitpunkt;Zählerstand Start (Wh);"
        "Zählerstand Ende (Wh);Geladene Energie (Wh);Kosten\n"
        "7;LP1;14.03.2024 18:00 Uhr;15.03.2024 07:30 Uhr;1.000;13.500;12.500;3,75\n"
    ),
    "German, one date": "Datum;Beginn;Ende;Lademenge [kWh]\n14.03.24;18:00;07:30;12,5\n",
    "Dutch": "Sessie ID;Starttijd;Eindtijd;Verbruik (kWh)\n7;14-3-2024 18:00;15-3-2024 7:30;12,5\n",
    "French": (
        "N° de session;Date de début;Heure de début;Date de fin;Heure de fin;Énergie (Wh)\n"
        "7;14 mars 2024;18h00;15 mars 2024;07h30;12 500\n"
    ),
    "Norwegian": "Lader;Fra;Til;Energi (kWh)\nA1;14.03.2024 kl. 18.00;15.03.2024 kl. 07.30;12,5\n",
    "Swedish": "Starttid;Sluttid;Förbrukning (kWh)\n2024-03-14 18:00;2024-03-15 07:30;12,5\n",
    "Spanish": "Fecha inicio;Fecha fin;Energía (kWh)\n14/03/2024 18:00;15/03/2024 07:30;12,5\n",
    "plugged in for longer than it charges": (
        "Car connected,Charging start,Charging end,Car disconnected,Energy (MWh)\n"
        "2024-03-14 18:00,2024-03-14 22:00,2024-03-15 01:00,2024-03-15 07:30,0.0125\n"
    ),
    "a duration": "Start,Duration (hh:mm:ss),Energy (kWh)\n2024-03-14 18:00,13:30:00,12.5\n",
    "a duration in minutes": "Date,Duration (min),kWh\n2024-03-14 18:00,810,12.5\n",
    "a duration in words": "Date,Start time,Duration,kWh\n2024-03-14,6:00 PM,13h 30min,12.5\n",
    "units below the names": "Start,End,Energy\n,,Wh\n2024-03-14 18:00,2024-03-15 07:30,12500\n",
    "meter readings": (
        "transactionId,startTimestamp,stopTimestamp,meterStart (Wh),meterStop (Wh)\n"
        "7,2024-03-14 18:00,2024-03-15 07:30,45000,57500\n"
    ),
    "unusual words": (
        "ChargerID,AdjustedStartTime,AdjustedStopTime,Weekday_or_Weekend,PluggedInTime,ConsumedkWh\n"
        "C1,14/03/2024 18:00,15/03/2024 07:30,Weekday,810,12.5\n"
    ),
    "a home's charging log": (
        "Created,Finished,Charging point,Vehicle,Meter start (kWh),Meter stop (kWh),Energy (kWh),"
        "Duration,Solar (%),Price,Price/kWh\n"
        "2024-03-14 18:00:00,2024-03-15 07:30:00,Garage,Zoe,100,112.5,12.5,1h8m0s,0,3.75,0.3\n"
    ),
    "a fast charger's log": (
        "Session,Arrival,Departure,Stay (min),Energy (Wh),Pmax (W),SOC arrival,SOC departure,"
        "Energy capacity (Wh)\n7,2024-03-14 18:00,2024-03-15 07:30,810,12500,11000,20,45,50000\n"
    ),
    "the moment whole and in halves": (
        "UserID,StartDay,StartTime,EndDay,EndTime,StartDatetime,EndDatetime,Duration,Demand\n"
        "1,2024-03-14,18:00,2024-03-15,07:30,2024-03-14 18:00,2024-03-15 07:30,810,12.5\n"
    ),
    "a connection time that is a length": (
        "location;user_id;session_id;plugin_time;plugout_time;connection_time;energy_session\n"
        "A;u1;7;2024-03-14 18:00:00;2024-03-15 07:30:00;13,5;12,5\n"
    ),
    "a report's head and foot": (
        "Charge history;;\nFrom;01.03.2024;\nTo;31.03.2024;\n;;\nStart;End;Energy (kWh)\n"
        "14.03.2024 18:00;15.03.2024 07:30;12,5\n;;\nTotal;;12,5\nMade on 1 April 2024;;\n"
    ),
}


@pytest.mark.parametrize("layout", LOCAL)
def test_a_layout_needs_no_flag_but_the_power(sessions, layout):
    read = sessions(LOCAL[layout], power_kw=11)
    assert [row[1:] for row in rows_of(read)] == [
        ("2024-03-14T18:00", "2024-03-15T07:30", 12.5, 11)
    ]
    assert read.zone is None


def test_zone_columns_place_the_times_and_name_the_zone(sessions):
    read = sessions(
        "Station Name,Start Date,Start Time Zone,End Date,End Time Zone,"
        "Transaction Date (Pacific Time),Total Duration (hh:mm:ss),Charging Time (hh:mm:ss),"
        "Energy (kWh),GHG Savings (kg),Ended By,Plug In Event Id\n"
        "A,11/2/2019 22:22,PDT,11/3/2019 1:30,PST,11/3/2019 1:31,4:08:00,2:00:00,6.249,2.6,Plug,3\n"
        "B,7/29/2019 20:17,PDT,7/29/2019 23:20,PDT,7/29/2019 23:20,3:03:00,1:00:00,3,1.3,Plug,3\n"
        "C,7/30/2019 20:00,UTC,7/30/2019 21:00,UTC,7/30/2019 14:00,1:00:00,1:00:00,3,1.3,Plug,4\n",
        power_kw=6,
    )
    assert read.zone == "America/Los_Angeles"
    assert rows_of(read) == [
        ("2", "2019-11-03T05:22", "2019-11-03T09:30", 6.249, 6),
        ("3", "2019-07-30T03:17", "2019-07-30T06:20", 3, 6),
        ("4", "2019-07-30T20:00", "2019-07-30T21:00", 3, 6),
    ]


def test_utc_in_a_header_holds_under_any_zone(sessions):
    read = sessions(
        "TransactionId,ChargePoint,Connector,UTCTransactionStart,UTCTransactionStop,StartCard,"
        "ConnectedTime,ChargeTime,TotalEnergy,MaxPower\n"
        "31,c1,1,2019-08-27 14:52:00,2019-08-27 17:58:19,k1,3.11,3.1,9.86,3.342\n",
        timezone="Europe/Amsterdam",
    )
    assert rows_of(read) == [("31", "2019-08-27T14:52", "2019-08-27T17:58", 9.86, 3.342)]


def test_acn_data(sessions):
    item = {
        "_id": "5bc9",
        "userInputs": [{"kWhRequested": 30, "requestedDeparture": "Thu, 26 Apr 2018 01:00:00 GMT"}],
        "sessionID": "2_39_78",
        "siteID": "0002",
        "connectionTime": "Wed, 25 Apr 2018 11:08:04 GMT",
        "disconnectTime": "Wed, 25 Apr 2018 13:20:10 GMT",
        "doneChargingTime": "Wed, 25 Apr 2018 12:21:10 GMT",
        "kWhDelivered": 7.932,
        "timezone": "America/Los_Angeles",
    }
    open_ended = item | {"sessionID": "2_39_79", "disconnectTime": None}
    text = json.dumps({"_meta": {"site": "x"}, "_items": [item, open_ended]})
    read = sessions(text, ("site",), power_kw=6.6, skip_bad_rows=True)
    assert rows_of(read) == [("2_39_78", "2018-04-25T11:08", "2018-04-25T13:20", 7.932, 6.6)]
    assert (read.zone, read.site.to_pylist()) == ("America/Los_Angeles", ["0002"])
    assert read.skipped.values.tolist() == [[2, "2_39_79", "it has no departure"]]


@pytest.mark.parametrize("lines", [False, True])
def test_ocpi_records(sessions, lines):
    records = [
        {
            "id": name,
            "start_date_time": "2024-03-14T17:00:00Z",
            "end_date_time": "2024-03-15T06:30:00.123Z",
            "total_cost": {"excl_vat": 4.0},
            "total_energy": 12.5,
            "total_energy_cost": {"excl_vat": 3.0},
            "total_time": 13.5,
            "last_updated": "2024-03-15T06:31:00Z",
        }
        for name in "ab"
    ]
    text = "\n".join(map(json.dumps, records)) if lines else json.dumps({"data": records})
    read = sessions(text, power_kw=11)
    assert rows_of(read) == [(n, "2024-03-14T17:00", "2024-03-15T06:30", 12.5, 11) for n in "ab"]
    assert read.zone == "UTC"
