"""How much memory a node has left."""

from contextlib import suppress
from pathlib import Path

import psutil

# A container's limit and use, and the part of that use which is files that can be dropped.
_CGROUPS = (
    ("/sys/fs/cgroup", "memory.max", "memory.current", "inactive_file"),
    (
        "/sys/fs/cgroup/memory",
        "memory.limit_in_bytes",
        "memory.usage_in_bytes",
        "total_inactive_file",
    ),
)


def available_bytes() -> int:
    """What new processes can take of the machine's memory, or of the container's."""
    available = psutil.virtual_memory().available
    for folder, limit, usage, files in _CGROUPS:
        with suppress(OSError, ValueError, KeyError):
            most, used = (int(Path(folder, name).read_text()) for name in (limit, usage))
            lines = Path(folder, "memory.stat").read_text().splitlines()
            available = min(available, most - used + int(dict(map(str.split, lines))[files]))
    return available
