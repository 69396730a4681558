"""A process's memory, as Linux tells it. Elsewhere the figures are NaN."""

import contextlib
import math
from pathlib import Path


def megabytes(process: int | str = "self", entry: str = "VmHWM") -> float:
    """Its peak, or with "VmRSS", what it holds now. `getrusage` would count the parent's peak."""
    with contextlib.suppress(OSError):
        for line in Path(f"/proc/{process}/status").read_text().splitlines():
            if line.startswith(entry):
                return int(line.split()[1]) * 1024 / 1e6
    return math.nan


def forget_peak() -> float:
    """Start this process's peak anew, from what it holds now, which is returned."""
    with contextlib.suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")
    return megabytes(entry="VmRSS")
