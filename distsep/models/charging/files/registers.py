"""What a meter's register measures, by its name or its OBIS code, and which make up the load.

A *register* is one series of figures: a column, or the rows of a column that bear one label.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from distsep.core.arrays import Flags, Floats
from distsep.models.charging.files.vocabulary import VALUE, amount_unit, spaced

_WORDS = {
    # never a load
    "other": r"kvar|\bvarh?\b|reacti|reakt|reatt|blind|indu[ck]t|[ck]apa[cz]it|quali|status|\bflag"
    r"|ersatz|validat|cost|kost|price|preis|prijs|\bpris\b|\bprix|\beur\b|temp|volt|spannung|\bsoc\b"
    r"|ladezustand|batter|limit|grenze|\bgas\b|\bm3\b|\bco2\b|factor|faktor|frequen|vraisembl|etat",
    # a load only if the file has no better one
    "aside": r"\bmax|\bmin(imum)?\b|piek|peak (demand|power|kw)|spitze|\brest|eigen|autocons|\bself"
    r"|gemeinschaft|communit|\beeg\b",
    "feed-in": r"feed ?in|\bexport|einspeis|uberschuss|rucklief|injec|inyec|teruglever|vertid"
    r"|exceden|surplus|immess|immission|innmat|inmat|\breceived|\breturned|to grid|\bsold\b|^as kwh"
    r"|oddan|myynti|reverse|backward",
    "generation": r"generat|produ[ckz]|\bprod\b|erzeug|\bpv|solar|opwek|tuotanto|ertrag|fotovolt",
    "net": r"\bnet(to)?\b|saldo",
    "import": r"bezug|\bimport|afname|offtake|soutir|prel[ei]|uttak|uttag|from grid|\blevering"
    r"|\bdelivered|purchased|^ae kwh|pobran",
    "consumption": r"verbrauch|verbruik|consum|consomm|\bcons\b|forbru|usage|\bused\b|kulutus|zuzyc"
    r"|\bload|\blast\b|demand|\bbase",
    "grid": r"\b(grid|netz|reseau)\b",
    "supply": r"\b(lieferung|abgabe)\b",  # by the grid or to it, depending on who speaks
}
_PATTERNS = {kind: re.compile(words) for kind, words in _WORDS.items()}
_ID = re.compile(
    r"\b(id|nr|no|ean|mprn|prm|nmi|pod)\b|nummer|number|serial|punkt|tunnus|code|tyyppi"
)
_OBIS = re.compile(r"(?<![\d.])(\d\d?)\.(\d\d?)\.(\d)(?![\d.])")
_PART = re.compile(
    r"(hoch|nieder|dal|normaal|piek|laag|hoog)tarie?f|\b(ht|nt|t[1-4]|[lf][123]|hp|hc|day|night"
    r"|dag|nacht|tag|dal|off ?peak|peak|shoulder|(tariff?|tarief|phase|fase) ?[1-4])\b"
)
_READING = re.compile(
    r"z(a|ae)hler ?stand|meter ?stand|m(a|aa)lerstand|matarst|\bstand\b|\bindex|[ck]umul|lukema"
)
#: Names that a reading may have, and the figure of one period too.
_PERHAPS_READING = re.compile(r"reading|lectura|lettura|total|import|export|\b[12] 8 \d\b")

#: The kinds of register that may be the load, from the best to the worst.
DRAWN = ("net", "import", "consumption", "grid", "unnamed", "unknown")
FED = ("feed-in", "generation")


def kind_of(name: str) -> str:
    """One of the keys of `_WORDS`, or "both", or "unnamed" for a mere figure, or "unknown"."""
    text = spaced(name)
    found = [kind for kind, pattern in _PATTERNS.items() if pattern.search(text)]
    if found[:1] in (["other"], ["aside"]):
        return found[0]
    if obis := _OBIS.search(name):
        direction = {1: "import", 2: "feed-in", 16: "net"}.get(int(obis[1]), "other")
        return "aside" if int(obis[2]) == 6 and direction != "other" else direction
    if {"import", "consumption"} & set(found):
        if "feed-in" in found and "net" not in found:
            return "both"
        found = [kind for kind in found if kind not in ("feed-in", "generation")]
    if found:
        return found[0]
    if amount_unit(name):
        return "unnamed"
    return "other" if _ID.search(text) else "unnamed" if VALUE.search(text) else "unknown"


def kind_in_title(title: str) -> str | None:
    """The direction that a title names. There, "export" is what was done to the file."""
    text = re.sub(r"\bexport\w*|\bimport\w*", "", spaced(title[:2000]))
    fed = _PATTERNS["feed-in"].search(text) or re.search(r"\berzeugung|\bproduction\b", text)
    drawn = _PATTERNS["import"].search(text) or _PATTERNS["consumption"].search(text)
    return None if not fed else "both" if drawn else "feed-in"


def kind_within(own: str, label: str, overall: str | None) -> str:
    """The kind of a column's rows, from its `own`, their label, and the title's `overall` one."""
    kind = kind_of(label) if label else "unknown"
    if kind in ("unknown", "unnamed") or own in FED:
        kind = own
    if overall and kind in ("unknown", "unnamed"):
        return overall
    return "both" if overall == "feed-in" and kind == "consumption" else kind


def names_a_reading(name: str) -> bool:
    return bool(_READING.search(spaced(name)))


def counts_up(name: str, values: Floats) -> bool | None:
    """Whether figures that never fall are a meter's readings; None if that is in doubt."""
    rise = np.diff(values)
    if not len(rise) or amount_unit(name) in ("W", "kW", "MW", "A"):
        return False
    if names_a_reading(name) or not rise.any():
        return names_a_reading(name)
    # A reading is far larger than what one period adds to it.
    size, long = values[0] / rise.max(), len(rise) >= 12
    if _PERHAPS_READING.search(spaced(name)):
        return True if size > 50 else None if long and size > 1 else False
    return False if size < 50 or not long else True if size > 1000 else None


@dataclass(frozen=True, eq=False)
class Register:
    column: int
    name: str  # the column's, and the label of its rows
    kind: str
    rows: Flags  # (n,) those that bear its label
    filled: Flags  # by period: whether it has a figure

    @property
    def part(self) -> bool:
        """Whether it counts one tariff or one phase only."""
        obis = _OBIS.search(self.name)
        return obis[3] != "0" if obis else bool(_PART.search(spaced(self.name)))


def drawn_and_fed(registers: Sequence[Register]) -> tuple[list[Register], list[Register]] | None:
    """The candidates for what the site draws, and for what counts against it. None if in doubt."""

    def of(*kinds: str) -> list[Register]:
        groups = ([each for each in registers if each.kind == kind] for kind in kinds)
        return next(filter(None, groups), [])

    drawn, fed, made = of(*DRAWN), of("feed-in"), of("generation")
    kind = drawn[0].kind if drawn else None
    if kind in ("net", "grid") and not (kind == "grid" and fed):
        return drawn, []
    if kind == "import":
        return drawn, fed or of("supply")
    if of("both") or (of("supply") and not fed) or (drawn and fed and made):
        return None
    if fed or made:
        # A column that says nothing of itself is not taken beside one that does.
        return [] if kind == "unknown" else drawn, fed or made
    return drawn or of("aside"), []


def together(candidates: list[Register]) -> list[Register]:
    """The registers whose sum is the whole. It is empty if several may be the whole."""
    if len(candidates) < 2 or np.sum([each.filled for each in candidates], axis=0).max() <= 1:
        return candidates
    whole = [each for each in candidates if not each.part]
    if len(whole) > 1:  # The same figure as energy and as power. That may be a peak.
        whole = [x for x in whole if str(amount_unit(x.name)).endswith("Wh")] or whole
    return candidates if not whole else whole if len(whole) == 1 else []
