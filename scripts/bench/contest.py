"""Runs distsep and its peers on one case, one after another, and holds their claims together."""

import os
import pickle
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from scripts.bench.case import ROOT, Figures
from scripts.bench.entrant import Entry, PeerEntry
from scripts.bench.memory import megabytes
from scripts.bench.peers import peer_model

_GRACE_SECONDS = 1.0  # for a peer that passes its own limit
_HUNG_SECONDS = 1200.0


@dataclass(frozen=True)
class Rivals:
    """Who runs beside distsep. A peer gets `patience` times distsep's time, and at most `cap`."""

    peers: Sequence[str] = ()
    patience: float = 100.0
    cap: float = 30.0
    checkout: Path | None = None


def contest(entry: Entry, rivals: Rivals, say: Callable[[str, Figures], None]) -> Figures:
    """The figures of `distsep`, the `other` checkout and the `peers`. `say` gets each at once."""
    row: Figures = {"peers": {}}
    row["distsep"] = ours = _apart(entry)
    say("distsep", ours)
    if rivals.checkout:
        row["other"] = _apart(entry, rivals.checkout) | {"name": name_of(rivals.checkout)}
        say(row["other"]["name"], row["other"])
    if not rivals.peers or ours["status"] == "no data" or not (case := entry.case()).whole:
        return row
    shuffled = (entry.way or next(iter(case.ways))) in ("milp", "mps")  # as distsep got it
    whole, seconds = case.whole().shuffled() if shuffled else case.whole(), rivals.cap
    if ours["status"] == "optimal":
        seconds = min(seconds, max(1.0, rivals.patience * ours["seconds"]))
    for peer in rivals.peers:
        name, model = peer_model(peer, whole)
        task = PeerEntry(peer, model, entry.options["tol"], seconds)
        row["peers"][name] = theirs = _apart(task, seconds=seconds)
        say(name, theirs)
        if "wrong" in ours and model is whole and theirs.get("violation", 1) <= 1e-7:
            ours["wrong"] += _contradictions(ours, name, theirs["cost"], whole.sign)
    return row


def name_of(checkout: Path) -> str:
    """A checkout's commit, or its folder's name."""
    command = ["git", "-C", str(checkout), "rev-parse", "--short", "HEAD"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    return done.stdout.strip() or checkout.name


def _contradictions(ours: Figures, peer: str, cost: float, sign: float) -> list[str]:
    if ours["status"] == "infeasible":
        return [f"it is called infeasible, but {peer} has a plan"]
    if ours["bound"] is not None and sign * (ours["bound"] - cost) > 1e-6 * (1 + abs(cost)):
        return [f"the bound {ours['bound']} passes the plan of {peer}, {cost}"]
    return []


def _apart(
    task: Entry | PeerEntry, checkout: Path = ROOT, seconds: float = _HUNG_SECONDS
) -> Figures:
    """Run a task in a new process, with these scripts and the checkout's distsep."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "scripts").symlink_to(ROOT / "scripts")
        (folder / "task").write_bytes(pickle.dumps(task))
        paths = {"PYTHONPATH": os.pathsep.join([name, str(checkout.resolve())])}
        command = [sys.executable, "-m", "scripts.bench.entrant", str(folder / "task")]
        with (folder / "log").open("w") as log:
            process = subprocess.Popen(
                command, cwd=folder, env=os.environ | paths, stdout=log, stderr=log, process_group=0
            )
        try:
            if not _ended(process, folder / "began", seconds + _GRACE_SECONDS):
                return {
                    "status": "stopped",
                    "seconds": seconds,
                    "megabytes": megabytes(process.pid),
                }
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
                process.wait()
        if (folder / "figures").exists():
            return pickle.loads((folder / "figures").read_bytes())
        output = (folder / "log").read_text().strip() or f"it ended with code {process.returncode}"
        missing = output.splitlines()[-1].startswith("FileNotFoundError: there is no")
        return {"status": "no data" if missing else "failed", "message": output}


def _ended(process: subprocess.Popen, began: Path, seconds: float) -> bool:
    """Wait for the process, for so many seconds after the file `began` appears."""
    deadline = time.monotonic() + _HUNG_SECONDS
    while process.poll() is None:
        if began.exists():
            deadline = min(deadline, time.monotonic() + seconds)
        if time.monotonic() > deadline:
            return False
        time.sleep(0.05)
    return True
