"""The command line of one case. The suites state their cases in the same words."""

import argparse
import inspect
import json
from pathlib import Path
from typing import Any

from scripts.bench.case import family
from scripts.bench.contest import Rivals
from scripts.bench.entrant import Entry
from scripts.bench.peers import PEERS


def parse_case(words: list[str]) -> tuple[Entry, Rivals, bool]:
    """From `FAMILY SIZE [flags]`: the case, who runs beside it, and whether to print JSON."""
    module = family(words[0])
    parser = argparse.ArgumentParser(
        f"python -m scripts.benchmark {words[0]}", description=module.__doc__, allow_abbrev=False
    )
    size, _, *own = inspect.signature(module.make).parameters.values()
    add = parser.add_argument
    add("size", type=_count if size.annotation is int else _count_or_name, metavar="SIZE")
    add("--as", dest="way", help="the way in, such as options, batch, blocks, milp or mps")
    add("--seed", type=int, default=0, help="of the problem")
    add("--tol", type=float, default=1e-4, help="the gap at which all solvers stop")
    add("--time-limit", type=float, default=30.0, help="seconds for distsep")
    add("--shards", type=int)
    add("--ray", help="local, auto or an address")
    add("--set", type=_setting, action="append", default=[], metavar="NAME=VALUE", help="of solve")
    add("--peers", type=_peers, default=[], metavar="A,B", help=f"of {', '.join(PEERS)}")
    add("--patience", type=float, default=Rivals.patience, help="a peer's time over distsep's")
    add("--cap", type=float, default=Rivals.cap, help="the most seconds for a peer")
    add("--checkout", type=checkout, metavar="DIR", help="also run the distsep of this checkout")
    add("--json", action="store_true", help="print all figures as one line")
    group = parser.add_argument_group("this family", inspect.getdoc(module.make))
    for option in own:
        kind = {"type": option.annotation, "help": f"default: {option.default}"}
        kind = {"action": "store_true"} if option.annotation is bool else kind
        group.add_argument(f"--{option.name.replace('_', '-')}", default=option.default, **kind)
    args = vars(parser.parse_args(words[1:]))
    options = {name: args[name] for name in ("tol", "time_limit", "shards", "ray") if args[name]}
    shape = {option.name: args[option.name] for option in own}
    entry = Entry(
        words[0], args["size"], args["seed"], shape, args["way"], options | dict(args["set"])
    )
    return (
        entry,
        Rivals(args["peers"], args["patience"], args["cap"], args["checkout"]),
        args["json"],
    )


def checkout(text: str) -> Path:
    """A folder that holds the package."""
    if not Path(text, "distsep", "__init__.py").is_file():
        raise argparse.ArgumentTypeError(f"{text} is no checkout of distsep")
    return Path(text)


def _count(text: str) -> int:
    try:
        if (count := int(float(text))) >= 1:
            return count
    except (ValueError, OverflowError):
        pass
    raise argparse.ArgumentTypeError(f"{text} is not a count")


def _count_or_name(text: str) -> int | str:
    if Path(text).is_file():  # The case runs in another folder.
        return str(Path(text).resolve())
    return _count(text) if text[:1].isdigit() else text


def _peers(text: str) -> list[str]:
    if unknown := set(names := text.split(",")) - set(PEERS):
        raise argparse.ArgumentTypeError(f"the peers are {', '.join(PEERS)}, not {unknown.pop()}")
    return names


def _setting(text: str) -> tuple[str, Any]:
    name, value = text.split("=")
    try:
        return name, json.loads(value)
    except ValueError:
        return name, value
