"""Made-up files in the layouts of grid operators and markets. All hold the same day.

The day is 14 March 2025. Its prices are 50 per MWh, but 10 from 02:00 to 03:00. Its load is 10 kW,
but 46 kW then, and where a file has feed-in, 20 kW of it from 12:00 to 13:00.
"""

import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from distsep.core.errors import InputError
from distsep.models.charging.files import ReadOptions, read_kw_series, read_prices


class Period:
    """One period of the day, with the figures that a line may show."""

    def __init__(self, number, minutes, zone):
        self.n, step = number, timedelta(minutes=minutes)
        self.start = datetime(2025, 3, 14, tzinfo=ZoneInfo(zone)) + (number - 1) * step
        self.end = self.start + step
        self.utc, self.utc_end = self.start.astimezone(UTC), self.end.astimezone(UTC)
        self.hour, self.quarter = self.start.hour + 1, self.start.minute // 15 + 1
        self.price = 10 if self.start.hour == 2 else 50
        self.kw = 46 if self.start.hour == 2 else 10
        self.kwh, self.fed = self.kw * minutes / 60, (self.start.hour == 12) * minutes / 3
        self.w, self.cents, self.per_kwh = 1000 * self.kw, self.price / 10, self.price / 1000
        self.kwh_, self.fed_, self.kw_ = (
            f"{x:.3f}".replace(".", ",") for x in (self.kwh, self.fed, self.kw)
        )
        hours = number * minutes / 60
        self.reading = 81234.5 + 10 * hours + 36 * min(max(hours - 2, 0), 1)
        self.before = self.reading - self.kwh
        self.fed_reading = 7.5 + 20 * min(max(hours - 12, 0), 1)
        self.iso, self.iso_end = self.start.isoformat(), self.end.isoformat()


def day(minutes, zone, first=1):
    return [Period(n, minutes, zone) for n in range(first, 1440 // minutes + 1)]


def text_of(head, line, minutes, zone, first=1):
    return "\n".join([head, *(line.format(**vars(p)) for p in day(minutes, zone, first))]) + "\n"


def assert_day(steps, zone, expected):
    """Each quarter of the day has its value, and the series has nothing beyond the day."""
    quarters = day(15, zone)
    moments = np.array([p.utc.timestamp() for p in quarters]).astype("datetime64[s]")
    assert steps.start[0] == moments[0] and steps.end[-1] == moments[-1] + 900
    assert (steps.start[1:] == steps.end[:-1]).all()
    holder = np.searchsorted(steps.start, moments, "right") - 1
    np.testing.assert_allclose(steps.value[holder], list(map(expected, quarters)), atol=1e-9)


VIENNA, DE, DE_END = "Europe/Vienna", "{start:%d.%m.%Y %H:%M}", "{end:%d.%m.%Y %H:%M}"
US = "{start:%m/%d/%Y}"

# name: (zone, minutes, head, line)
METERS = {
    "E-Control": (
        *(VIENNA, 15, "Ende Ablesezeitraum;Messintervall;Abrechnungsmaßeinheit;Verbrauch"),
        "{iso_end};QH;KWH;{kwh_}",
    ),
    "Netz NÖ": (VIENNA, 15, "Messzeitpunkt;Verbrauch (kWh);Qualität;", DE_END + ";{kwh_};G;"),
    "Netz NÖ, a community": (
        *(VIENNA, 15, "Messzeitpunkt;Verbrauch (kWh);Restnetzbezug (kWh);Eigendeckung (kWh)"),
        DE_END + ";{kwh_};1,0;1,5",
    ),
    "Netz OÖ": (VIENNA, 15, "Datum;kWh;kW;Status", DE + ";{kwh_};{kw_};VALID"),
    "Linz Netz": (
        *(VIENNA, 15, "Datum von;Datum bis;Energiemenge in kWh;Ersatzwert"),
        f"{DE};{DE_END};{{kwh_}};",
    ),
    "Wiener Netze": (
        *(VIENNA, 15, "Datum;Zeit von;Zeit bis;AT0010000000000000001 - Verbrauch [kWh];;"),
        "{start:%d.%m.%Y;%H:%M:%S};{end:%H:%M:%S};{kwh_};;",
    ),
    "Netz Burgenland": (
        *(VIENNA, 15, "Startdatum;Startuhrzeit;Enddatum;Enduhrzeit;Verbrauch (in kWh); Status"),
        "{start:%d.%m.%Y;%H:%M};{end:%d.%m.%Y;%H:%M};{kwh_};Wahrer Wert",
    ),
    "Energienetze Steiermark": (
        VIENNA,
        15,
        "Anlagennummer;Tarif;Statistikzeitraum Beginn;Statistikzeitraum Ende;Wert;Einheit;"
        "Messwert: VAL...gemessen, EST...rechnerisch ermittelt",
        f"45123;HT;{DE};{DE_END};{{kwh_}};KWH;VAL",
    ),
    "Stromnetz Graz": (
        VIENNA,
        15,
        "Ablesezeitpunkt;Zaehlerstand Gesamt - 1.8.0;Zaehlerstand Hochtarif - 1.8.1;"
        "Verbrauch Gesamt - 1.8.0;Verbrauch Hochtarif - 1.8.1",
        "{iso_end};{reading};17.5;{kwh};0",
    ),
    "a reading beside both ends": (
        *(VIENNA, 15, "Start;Ende;Zählerstand (kWh) - Verbrauch;Vorschub (kWh) - Verbrauch"),
        f"{DE};{DE_END};{{reading}};{{kwh_}}",
    ),
    "a meter's number over the values": (
        *(VIENNA, 15, "Lastprofil in kWh\nDatum;AT0051000000000000001"),
        DE_END + ";{kwh}",
    ),
    "Enedis": (
        "Europe/Paris",
        30,
        "Identifiant PRM;Type de donnees;Date de debut;Date de fin;Grandeur physique;"
        "Grandeur metier;Etape metier;Unite;Pas en minutes\n1234;Courbe de charge;14/03/2025;"
        "15/03/2025;Energie active;Consommation;Comptage Brut;W;\nHorodate;Valeur",
        "{iso_end};{w}",
    ),
    "Enedis, in one table": (
        "Europe/Paris",
        30,
        "Identifiant PRM;Date de début;Date de fin;Grandeur physique;Grandeur métier;Unité;"
        "Horodate;Valeur;Nature;Pas;Indice de vraisemblance;Etat complémentaire",
        "19000000000001;2025-03-14 00:00:00;2025-03-15 00:00:00;PA;CONS;W;"
        "{end:%Y-%m-%d %H:%M:%S};{w};B;PT30M;0;0",
    ),
    "Datadis": (
        *("Europe/Madrid", 60, "CUPS;Fecha;Hora;Consumo_kWh;Metodo_obtencion"),
        "ES001;{start:%d/%m/%Y};{n};{kwh_};R",
    ),
    "a midnight on the day that it ends": (
        *("Europe/Madrid", 15, "Fecha;Hora;Consumo (kWh)"),
        "{start:%d/%m/%Y};{end:%H:%M};{kwh_}",
    ),
    "Fingrid": (
        "Europe/Helsinki",
        15,
        "Mittauspisteen tunnus;Tuotteen tyyppi;Resoluutio;Yksikkötyyppi;Lukeman tyyppi;Alkuaika;"
        "Määrä;Laatu",
        "643001;8716867000030;PT15M;kWh;BN01;{utc:%Y-%m-%dT%H:%M:%SZ};{kwh_};OK",
    ),
    "Green Button": (
        "America/Los_Angeles",
        15,
        "Name,A CUSTOMER\nAddress,12 W MAIN ST\n\nTYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST",
        "Electric usage,{start:%Y-%m-%d,%H:%M},{end:%H:%M},{kwh},kWh,$0.15",
    ),
    "Octopus": (
        *("Europe/London", 30, "Consumption (kwh), Estimated Cost Inc. Tax (p), Start, End"),
        "{kwh}, 7.25, {iso}, {iso_end}",
    ),
    "readings alone": ("Europe/Oslo", 15, "Tid;Målerstand (kWh)", "{iso_end};{reading}"),
}
METERS_WITH_FEED_IN = {
    "Fluvius": (
        "Europe/Brussels",
        15,
        "Van (datum);Van (tijdstip);Tot (datum);Tot (tijdstip);EAN-code;Meter;Metertype;Register;"
        "Volume;Eenheid;Validatiestatus",
        "\n".join(
            "{start:%d-%m-%Y;%H:%M:%S};{end:%d-%m-%Y;%H:%M:%S};5414;1SAG;Digitale meter;" + rest
            for rest in (
                "Afname Dag;{kwh_};kWh;Uitgelezen",
                "Injectie Dag;{fed_};kWh;Geen verbruik",
                "Afname Inductief;1,000;kVArh;Uitgelezen",
            )
        ),
    ),
    "ESB Networks": (
        "Europe/Dublin",
        30,
        "MPRN,Meter Serial Number,Read Value,Read Type,Read Date and End Time",
        "10000000001,31234,{kwh},Active Import Interval (kWh),{end:%d-%m-%Y %H:%M}\n"
        "10000000001,31234,{fed},Active Export Interval (kWh),{end:%d-%m-%Y %H:%M}",
    ),
    "e-distribución": (
        *("Europe/Madrid", 60, "CUPS;Fecha;Hora;AE_kWh;AS_KWh;AE_AUTOCONS_kWh;REAL/ESTIMADO"),
        "ES001;{start:%d/%m/%Y};{n};{kwh_};{fed_};0,5;R",
    ),
    "Seattle City Light": (
        *("America/Los_Angeles", 15, "TYPE,DATE,START TIME,END TIME,IMPORT (kWh),EXPORT (kWh)"),
        "Electric usage,{start:%Y-%m-%d,%H:%M},{end:%H:%M},{kwh},{fed}",
    ),
    "OBIS codes": (
        *(VIENNA, 15, "Startdatum;Enddatum;OBIS;Wert;Einheit"),
        f"{DE};{DE_END};1-1:1.9.0;{{kwh_}};kWh\n{DE};{DE_END};1-1:2.9.0;{{fed_}};kWh",
    ),
    "a battery's portal": (
        "Europe/Berlin",
        60,
        "Zeitstempel;Ladezustand [%];Solarproduktion [kW];Batterie Laden [kW];"
        "Netzeinspeisung [kW];Netzbezug [kW];Hausverbrauch [kW];Abregelungsgrenze [kW]",
        DE + ";45;3;1;{fed};{kw};7;50",
    ),
    "readings of two tariffs": (
        *("Europe/Amsterdam", 15, "time,Import T1 kWh,Import T2 kWh,Export T1 kWh,L1 max W"),
        "{end:%Y-%m-%d %H:%M},{reading},4711.25,{fed_reading},{w}",
    ),
}


def meter_text(name):
    zone, minutes, head, line = (METERS | METERS_WITH_FEED_IN)[name]
    return zone, text_of(head, line, minutes, zone, first=int(not name.startswith("readings")))


@pytest.mark.parametrize("name", METERS | METERS_WITH_FEED_IN)
@pytest.mark.parametrize("direction", ["forwards", "backwards"])
def test_a_meter_needs_no_flag_but_the_zone(write, name, direction):
    zone, text = meter_text(name)
    if direction == "backwards" and "midnight" not in name:
        lines = text.splitlines()
        head = (METERS | METERS_WITH_FEED_IN)[name][2].count("\n") + 1
        text = "\n".join(lines[:head] + lines[: head - 1 : -1])
    steps = read_kw_series(write(text), ReadOptions(timezone=zone), zone, "load")
    assert_day(steps, zone, lambda p: p.kw - 4 * p.fed * (name in METERS_WITH_FEED_IN))


def test_of_a_table_of_days_beside_one_of_quarters_the_quarters_are_read(write):
    head = (
        "Strom - Wirkenergie (kWh);;;Strom - Wirkenergie (kWh);;\n" + 2 * "DATE_FROM;DATE_TO;VALUE;"
    )
    text = text_of(head, f";;;{DE};{DE_END};{{kwh_}}", 15, VIENNA)
    text = text.replace(";;;14", "14.03.2025 00:00;14.03.2025 23:59;276,0;14", 1)
    assert_day(read_kw_series(write(text), ReadOptions(), VIENNA, "load"), VIENNA, lambda p: p.kw)


CHICAGO, NEW_YORK = "America/Chicago", "America/New_York"
MARKETS = {
    "AEMO": (
        *("Australia/Brisbane", 5, "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE"),
        "QLD1,{end:%Y/%m/%d %H:%M:%S},6012.5,{price},TRADE",
    ),
    "AESO": (
        *(
            "America/Edmonton",
            60,
            'Pool Price\n\n""\n\nDate (HE),Price ($),30Ravg ($),AIL Demand (MW)',
        ),
        f'"{US} {{n:02}}","{{price}}","51.98","9809.0"',
    ),
    "CAISO": (
        "America/Los_Angeles",
        60,
        "INTERVALSTARTTIME_GMT,INTERVALENDTIME_GMT,OPR_DT,OPR_HR,OPR_INTERVAL,NODE,LMP_TYPE,"
        "XML_DATA_ITEM,POS,MW,GROUP",
        "\n".join(
            "{utc:%Y-%m-%dT%H:%M:%S}-00:00,{utc_end:%Y-%m-%dT%H:%M:%S}-00:00,{start:%Y-%m-%d},{n},"
            f"0,TH_NP15,{rest},1"
            for rest in ("MCC,LMP_CONG_PRC,1,-2", "LMP,LMP_PRC,1,{price}", "MCE,LMP_ENE_PRC,1,3")
        ),
    ),
    "ERCOT, day-ahead": (
        *(CHICAGO, 60, "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag"),
        US + ",{n:02}:00,HB_NORTH,{price},N",
    ),
    "ERCOT, real-time": (
        CHICAGO,
        15,
        "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Name,"
        "Settlement Point Type,Settlement Point Price",
        US + ",{hour},{quarter},N,HB_NORTH,HU,{price}",
    ),
    "NYISO, day-ahead": (
        *(NEW_YORK, 60, "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)"),
        "{start:%m/%d/%Y %H:%M},N.Y.C.,61761,{price},1.2",
    ),
    "NYISO, real-time": (
        *(NEW_YORK, 5, "Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)"),
        "{end:%m/%d/%Y %H:%M:%S},N.Y.C.,61761,{price},1.2",
    ),
    "PJM": (
        NEW_YORK,
        60,
        "datetime_beginning_utc,datetime_beginning_ept,pnode_id,system_energy_price_da,"
        "total_lmp_da,congestion_price_da,marginal_loss_price_da",
        "{utc:%m/%d/%Y %I:%M:%S %p},{start:%m/%d/%Y %I:%M:%S %p},1,7,{price},1,2",
    ),
    "IESO": (
        *(
            "Etc/GMT+5",
            60,
            "\\\\Yearly HOEP OR Predispatch Report,,\nDate,Hour,HOEP,Hour 1 Predispatch",
        ),
        "{start:%Y-%m-%d},{n},{price},33.5",
    ),
    "settlement periods": (
        *("Europe/London", 30, "Settlement Date,Settlement Period,Price"),
        "{start:%d/%m/%Y},{n},{price}",
    ),
    "Energinet": (
        *("Europe/Copenhagen", 60, "HourUTC;HourDK;PriceArea;SpotPriceEUR"),
        "{utc:%Y-%m-%d %H:%M};{start:%Y-%m-%d %H:%M};DK1;{price}",
    ),
    "GME": ("Europe/Rome", 60, "Data;Ora;PUN;NORD", "{start:%Y%m%d};{n};{price},00;61,5"),
    "ISO New England": (
        *(NEW_YORK, 60, "Date,Hour Ending,Location ID,Locational Marginal Price,Energy Component"),
        US + ",{n:02},4000,{price},33.5",
    ),
    "SPP": (
        *(CHICAGO, 60, "Interval,GMTIntervalEnd,Settlement Location,LMP,MLC,MCC,MEC"),
        "{end:%m/%d/%Y %H:%M:%S},{utc_end:%m/%d/%Y %H:%M:%S},NORTH_HUB,{price},1,2,3",
    ),
    "öre": ("Europe/Stockholm", 60, "Från;Till;Pris (öre)", "{iso};{iso_end};{cents}"),
    "pence in the title": (
        *("Europe/London", 30, "Unit rates in pence\nPeriod from,Rate"),
        "{iso},{cents}",
    ),
}


@pytest.mark.parametrize("name", MARKETS)
def test_a_market_needs_no_flag_but_the_zone(prices, name):
    zone, minutes, head, line = MARKETS[name]
    assert_day(prices(text_of(head, line, minutes, zone), zone), zone, lambda p: p.per_kwh)


def test_a_row_of_totals_is_no_zone(prices):
    text = text_of("Date,Hour,Zone,Price", "2025-03-14,{n},South,{per_kwh}", 60, VIENNA)
    assert_day(prices(text + "Total,300,,1.16\n", VIENNA), VIENNA, lambda p: p.per_kwh)


def across(pattern, minutes=60):
    return ";".join(pattern.format(**vars(p)) for p in day(minutes, "Europe/Madrid"))


OMIE = "OMIE - Mercado de electricidad;Fecha Emisión :13/03/2025 - 13:00;;14/03/2025;\n\n"
WIDE = {
    "OMIE": f"{OMIE};{across('H{hour}Q{quarter}', 15)};\n"
    f"Precio marginal en el sistema español (EUR/MWh);{across('{price},00', 15)};\n"
    f"Energía total del mercado Ibérico (MWh);{across('21000,5', 15)};\n",
    "hour ending": f"Prices in EUR/MWh\nDate;{across('HE {n}')}\n2025-03-14;{across('{price}')}\n",
    "from 0": f"Prices in EUR/MWh\nDate;{across('{start.hour}')}\n2025-03-14;{across('{price}')}\n",
    "ends": f"Day;Unit;{across('{end:%H:%M}', 30)}\n14.03.2025;EUR/MWh;{across('{price}', 30)}\n",
    "ranges": f"Day;{across('{start:%H}-{end:%H}')}\n14.03.2025;{across('{per_kwh}0')}\n",
}


@pytest.mark.parametrize("name", WIDE)
def test_a_wide_table(prices, name):
    assert_day(prices(WIDE[name], "Europe/Madrid"), "Europe/Madrid", lambda p: p.per_kwh)


def test_a_wide_table_of_parts_of_prices(prices):
    head = f"Day Ahead Market ExPost LMPs\n03/14/2025\n\nNode;Type;Value;{across('HE {n}')}\n"
    rows = [f"HUB;Hub;{part};{across(x)}" for part, x in (("LMP", "{price}"), ("MCC", "-2"))]
    assert_day(prices(head + "\n".join(rows), CHICAGO), "Etc/GMT+5", lambda p: p.per_kwh)


def records(**fields):
    hours = day(60, "Europe/Oslo")
    return [{key: make(p) for key, make in fields.items()} for p in hours]


SPAN = {"deliveryStart": lambda p: p.iso, "deliveryEnd": lambda p: p.iso_end}
HOURS = records(time=lambda p: p.iso, price=lambda p: p.per_kwh)
DOCUMENTS = {
    "Nord Pool": {
        "deliveryDateCET": "2025-03-14",
        "multiAreaEntries": records(**SPAN, entryPerArea=lambda p: {"NO1": p.price}),
        "blockPriceAggregates": 9 * records(**SPAN, averagePricePerArea=lambda p: {"NO1": 1}),
    },
    "days of hours": {
        "days": [{"hours": HOURS[:7]}, {"hours": HOURS[7:]}],
        "links": 40 * [{"a": 1}],
    },
    "by time": {"unit": "EUR/MWh", "data": {p.iso: p.price for p in day(60, "Europe/Oslo")}},
    "named rows": {"columns": ["time", "price"], "data": [list(row.values()) for row in HOURS]},
}


@pytest.mark.parametrize("name", DOCUMENTS)
def test_json_records_are_found_by_their_keys(prices, name):
    assert_day(
        prices(json.dumps(DOCUMENTS[name]), "Europe/Oslo"), "Europe/Oslo", lambda p: p.per_kwh
    )


def test_a_tie_between_lists_needs_their_path(write):
    path = write(json.dumps({"data": {"today": HOURS, "tomorrow": HOURS[:3]}}))
    with pytest.raises(InputError, match=r"'data\.today', 'data\.tomorrow'.*--records"):
        read_prices(path, ReadOptions(timezone="UTC"), "UTC")
    for said in ("data.tomorrow", "prices:data.tomorrow"):
        assert len(read_prices(path, ReadOptions(timezone="UTC", records=said), "UTC").value) == 3


def test_the_zone_of_an_outer_record_parts_the_inner_ones(prices):
    text = json.dumps([{"area": "SE3", "prices": HOURS}, {"area": "SE4", "prices": HOURS[:5]}])
    with pytest.raises(InputError, match="--price-column"):
        prices(text, "UTC")
    assert len(prices(text, "UTC", price_column="SE4").value) == 5
