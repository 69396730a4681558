"""The names that exports give their columns, and the units in those names.

A name is matched in lower case and with nothing between its words, so that "Start_Date___Time",
"startDateTime" and "Startzeit" need no rules of their own. It fits a `Name` if it holds one of the
key words, and nothing else but fillers.
"""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

_LETTERS = str.maketrans({"ø": "o", "æ": "ae", "đ": "d", "ł": "l", "#": "no"})
_BRACKETS = re.compile(r"\([^)]*\)|\[[^]]*]")


@lru_cache(4096)
def squashed(name: str) -> str:
    """A name's letters and digits, in lower case and without accents."""
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", name.casefold()))).translate(
        _LETTERS
    )


def words_of(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"kW", "Kw", name))
    return [squashed(word) for word in re.findall(r"[^\W_]+", spaced)]


def spaced(name: str) -> str:
    """A name's words, squashed, with a space between each two."""
    return " ".join(words_of(name))


@dataclass(frozen=True)
class Name:
    keys: str
    fillers: str = ""

    @cached_property
    def _words(self) -> dict[str, bool]:
        """Whether each word is a key. In "hours?" the last letter is optional."""
        return {
            spelling: is_key
            for is_key, words in ((False, self.fillers), (True, self.keys))
            for word in words.split()
            for spelling in (word.rstrip("?"), re.sub(r".\?$", "", word))
        }

    def fits(self, name: str) -> bool:
        if len(name) > 100:
            return False
        forms = {squashed(name), squashed(_BRACKETS.sub("", name))}
        return any(len(form) <= 60 and self._spells(form) for form in forms)

    def _spells(self, form: str) -> bool:
        keyed = {0: False}  # for each place that words can reach, whether one of them is a key
        for begin in range(len(form)):
            for end in range(begin + 1, len(form) + 1) if begin in keyed else ():
                if (is_key := self._words.get(form[begin:end])) is not None:
                    keyed[end] = keyed.get(end, False) or keyed[begin] or is_key
        return keyed.get(len(form), False)


_WHEN = (
    "date time stamp datum zeit punkt uhr tijd stip tid spunkt dato heure fecha hora data ora dt "
    "ts day tag dag hour at on of de du la di der des utc gmt local lokal cet cest iso unix epoch "
)
_EVENT = (
    "session sessie sesion sitzung transaction transactie transaktion event ev vehicle car parking "
    "park stay actual planned expected scheduled estimated cdr okt "
)
_CHARGING = (
    "charge charging recharge lade ladung vorgangs? laad lading laddning ladd carga ricarica "
)
_STARTS = (
    "start started starts starting begin beginn beginning began anfang debut inicio inizio fra "
    "aloitus "
    "arrival arrive arrived arrives arr ankunft aankomst ankomst arrivee llegada arrivo entry "
    "plugin pluggedin connect connected connection checkin eingesteckt einsteck angesteckt "
    "tilkoblet tilkobling innkobling branchement connexion aangesloten "
)
_ENDS = (
    "end ended ends ending ende stop stopp stopped finish finished eind einde slutt slut fin fine "
    "lopetus "
    "departure depart departed departs dep leave abfahrt vertrek avreise avgang afgang salida exit "
    "partenza plugout pluggedout unplug unplugged disconnect disconnected disconnection checkout "
    "ausgesteckt aussteck abgesteckt frakoblet frakobling utkobling debranchement deconnexion "
    "beendet avsluttet "
)
_FROM, _TO = "from von van ab fran since ", "to bis tot til till until "
_SPAN = (
    "total gesamt totale in h hrs? hours? min mins minutes? s sec secs seconds? hhmm hhmmss std "
)
_AMOUNT = (
    "total totale totaal totalt gesamt sum delivered charged consumed supplied transferred added "
    "used dispensed requested required needed need demanded amount menge geladen geladene "
    "geleverd ladet levert delivree consommee el electricity strom active import in of kwh wh mwh "
)
_METER = "meter value reading zahler stand energy register kwh wh "
_ID = "id no nr number nummer numero uid uuid guid name ref reference code key"
_ZONES = "timezone tz zeitzone tijdzone tidssone"
_PERIOD = _WHEN + "delivery period interval slot valid settlement price market trading dk "

#: For each role, its names from the likeliest to the least likely. Two equally likely columns stop
#: the run. The time at which charging starts or ends yields to that of plugging in or out.
NAMES: dict[str, Sequence[Name]] = {
    "arrival": (
        Name(_STARTS, _WHEN + _EVENT),
        Name(_STARTS + _FROM, _WHEN + _EVENT + _CHARGING),
        Name("created creation opened in", _WHEN + _EVENT),
    ),
    "departure": (
        Name(_ENDS, _WHEN + _EVENT),
        Name(_ENDS + _TO + "completed deadline", _WHEN + _EVENT + _CHARGING),
        Name("closed out", _WHEN + _EVENT),
    ),
    "duration": (
        Name(
            "duration dauer duur varighet varighed duree duracion durata dwell standzeit stay "
            "connected connection plugin pluggedin parking length",
            _SPAN + _EVENT + "time",
        ),
        Name("duration dauer duur duree time zeit tijd tid", _SPAN + _EVENT + _CHARGING),
    ),
    "energy": (
        Name(
            "energy energie energi energia kwh wh mwh consumption verbrauch verbruik forbruk "
            "demand forbrug forbrukning consommation consumo volume usage lademenge",
            _AMOUNT + _EVENT + _CHARGING,
        ),
    ),
    "first reading": (Name("start begin beginn anfang", _METER),),
    "last reading": (Name("stop stopp end ende", _METER),),
    "power": (
        Name(
            "power leistung vermogen effekt puissance potencia potenza kw pmax",
            "max maximum maximale maks rated nominal nenn peak charger evse connector station "
            "point rate rating output limit in w mw watts? " + _EVENT + _CHARGING,
        ),
    ),
    "session": (
        Name(
            "session sessie sesion sitzung transaction transactie transaktion cdr",
            _ID + " charge charging",
        ),
        Name("id", "lade vorgangs? ladevorgang"),
        Name("event objectid record vehicle ev car name nr no", _ID + " plugin " + _CHARGING),
    ),
    "site": (
        Name("site standort depot", _ID),
        Name("location garage locatie anlegg installation facility carpark parkinglot", _ID),
    ),
    "feeder": (Name("feeder circuit abgang transformer trafo panel", _ID),),
    "battery": (Name("battery batterie akku capacity kapazitat", "size usable in kwh wh mwh"),),
    "initial": (Name("initial", "charge energy in kwh wh mwh"),),
    "delivered": (
        Name(
            "delivered charged already sofar geladen geladene bereits geleverd levert delivree",
            "energy energie energi kwh wh mwh in",
        ),
    ),
    "charger": (Name("charger chargepoint chargebox station ladestation ladepunkt laadpaal", _ID),),
    "connector": (
        Name("connector konnektor connecteur", _ID),
        Name("evse socket outlet port anschluss", _ID),
    ),
    "transaction": (Name("transaction transactie transaktion", _ID + " ocpp"),),
    "day": (Name("date datum dato fecha data day tag dag", _EVENT + _CHARGING + _PERIOD),),
    "arrival zone": (Name(_ZONES, _STARTS + _EVENT),),
    "departure zone": (Name(_ZONES, _ENDS + _EVENT),),
    "time": (
        Name(_STARTS + _FROM + "mtu", _PERIOD),
        Name(
            "time date datum zeit tijd tid dato heure fecha hora data ora hours? stunde uur ts "
            "period periode periodo interval slot seconds horodate horodatage he time timme tunti "
            "aika godzina",
            _PERIOD + _ENDS + "stempel raum no nr number opr trade half he hb",
        ),
    ),
    "end": (Name(_ENDS + _TO, _PERIOD),),
    "area": (
        Name("area zone region sequence mapcode country node", "price bidding delivery name code"),
    ),
    "register": (
        Name(
            "register obis type typ direction richtung richting sens flow channel kanal",
            "code kennzahl read reading energy energie mess",
        ),
    ),
    "unit": (
        Name(
            "units? uom einheit eenheid enhet enhed unite unidad unita yksikko",
            "price of measure measurement abrechnungs mass mess tyyppi de mesure medida di misura",
        ),
    ),
}

#: A column of values is often named at length, so any mention of these counts.
MENTIONS = {
    "price": re.compile(
        "price|preis|prijs|pris|prix|precio|preco|prezzo|hinta|cena|tarif|lb?mp|rate|cost|[km]wh"
        "|^rrp|^hoep|^pun|entryperarea|(inc|exc)vat"
    ),
    "limit": re.compile("limit|capacity|max|grenze|grens|kapazitat|available|cap$|fuse|amp"),
    "load": re.compile("load|last|demand|consum|usage|verbrauch|verbruik|forbru|base|[km]w"),
}
#: Names that say no more than that the column holds the file's figures.
VALUE = re.compile(r"value|wert|waarde|valeur|valor|verdi|varde|volum|menge|quantit|mangde|maara")

#: Whether a time is that of a start or of an end. A noun outweighs a preposition.
_SIDES = (
    ("start", re.compile(r"start|begin|anfang|debut|inici|inizio|\balku|poczat|\bhb\b")),
    ("end", re.compile(r"ending|ende?\b|\bei?nd|end(time|date)|slut|loppu|koniec|\bstop")),
    ("end", re.compile(r"\b(he|fin|fine|final|fim)\b")),
    ("start", re.compile(r"from\b|\b(von|van|vanaf|fra|fran|ab|since|desde|dalle)\b")),
    ("end", re.compile(r"(\b|date|time|valid)(to|bis|tot|till?|until|hasta|alle)\b")),
)

#: The columns of the plain files. They win over any other name.
PLAIN = {
    "energy": "energykwh",
    "power": "powerkw",
    "battery": "batterykwh",
    "initial": "initialkwh",
    "delivered": "deliveredkwh",
}


def fits(role: str, name: str) -> bool:
    return any(pattern.fits(name) for pattern in NAMES[role])


def hints_at(role: str, name: str) -> bool:
    """Whether a word of a name speaks of arriving or of departing, whatever the others say."""
    keys = {"arrival": _STARTS, "departure": _ENDS}.get(role, "")
    # German and its neighbours join words: "Ladebeginn", "Anschlussende".
    side = {"arrival": "start", "departure": "end"}.get(role, "")
    nouns = (own for own, pattern in _SIDES[:2] if pattern.search(spaced(name)))
    return not set(keys.split()).isdisjoint(words_of(name)) or next(nouns, None) == side


def side_of(name: str) -> str | None:
    """Whether the name of a time says "start" or "end"."""
    text = re.sub(r"\d", "", spaced(name))
    return next((side for side, pattern in _SIDES if pattern.search(text)), None)


def roles_named(cells: Sequence[str], roles: Iterable[str]) -> int:
    """How many of these roles a row of cells names."""
    return sum(any(fits(role, cell) for cell in cells) for role in roles)


def energy_unit(name: str) -> str | None:
    text = squashed(name)
    if "kwh" in text or "kilowatth" in text:
        return "kWh"
    if "mwh" in text or "megawatth" in text:
        return "MWh"
    return "Wh" if text.endswith("wh") or "wh" in words_of(name) or "watth" in text else None


def power_unit(name: str) -> str | None:
    name = re.sub(r"(?i)(?<=w)h ?/ ?h\b", "", name)  # kWh/h
    words = set(words_of(name))
    if energy_unit(name) is None and ("kw" in squashed(name) or "kilowatt" in squashed(name)):
        return "kW"
    return "MW" if "mw" in words else "W" if words & {"w", "watt", "watts"} else None


_AMPERES = re.compile(
    r"^a$|[(\[]\s*a\s*[)\]]|(_|\b(in|en|limit|max|strom)\s)a$|(?<![a-z])amp(s|[eè]res?)?\b"
    r"|current|stromst[aä]rke|courant|corriente|corrente|fuse|sicherung|zekering|sikring|säkring"
)


def amount_unit(name: str) -> str | None:
    """The unit of power or of energy that a name gives, or "A" for a current."""
    current = "A" if _AMPERES.search(name.strip().lower()) else None
    return power_unit(name) or energy_unit(name) or current


def is_money(name: str) -> bool:
    """Whether a name has a currency's sign, or is per unit of energy."""
    return re.search(r"[€$£]|(/|\bper\b)\W*[km]wh", name.lower()) is not None


def price_unit(name: str) -> str | None:
    unit, words = energy_unit(name), set(words_of(name))
    # Hundredths are always per kWh. Their shortest signs count only beside that unit.
    cents = {"ct", "cent", "cents", "centimes", "centimos", "pence", "ore", "rappen", "snt"}
    signs = {"c", "p", "rp", "gr", "ctkwh", "pkwh", "ckwh", "orekwh", "centkwh", "eurocent"}
    signed = re.search(r"¢|c€|[(\[][cp][)\]]", name) or (unit == "kWh" and signs & words)
    if unit in (None, "kWh") and (signed or cents & words):
        return "ct/kWh"
    return None if unit == "Wh" else unit


def duration_unit(name: str) -> int | None:
    """The seconds in the unit that a name gives."""
    units = {
        3600: {"h", "hr", "hrs", "hour", "hours", "std", "stunden", "uur", "timer"},
        60: {"min", "mins", "minute", "minutes", "minuten", "minutter"},
        1: {"s", "sec", "secs", "second", "seconds", "sek", "sekunden"},
    }
    return next((size for size, words in units.items() if words & set(words_of(name))), None)


def date_order(name: str) -> str | None:
    """The order of a pattern in a name, as in "Start (DD/MM/YYYY)"."""
    found = re.search(r"(dd|tt)\W?mm\W?[yja]{2}|(mm)\W?dd\W?yy", name.lower())
    return None if found is None else "dmy" if found[1] else "mdy"
