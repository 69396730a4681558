"""Named arrays and plain values in one NumPy .npz file, whose ZIP checksums reveal damage."""

import json
import tokenize
import zipfile
import zlib
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

_PLAIN = "plain.json"

#: What reading a file raises that is cut off, overwritten in part, or of another kind.
DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError),
    *(KeyError, TypeError, ValueError, SyntaxError, tokenize.TokenError),  # from the headers
)


def write(file: IO[bytes], values: Mapping[str, Any]) -> None:
    """Write arrays as they are, and all other values as JSON."""
    plain = {name: v for name, v in values.items() if not isinstance(v, np.ndarray)}
    # Listed here too, since no checksum covers ZIP's own list.
    names = [name for name in values if name not in plain]
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_PLAIN, json.dumps({"values": plain, "arrays": names}, default=_builtin))
        for name in names:
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, values[name], allow_pickle=False)


def read(file: IO[bytes]) -> dict[str, Any]:
    """All that was written."""
    with zipfile.ZipFile(file) as archive:
        plain = json.loads(archive.read(_PLAIN))
        values = plain["values"]
        for name in plain["arrays"]:
            with archive.open(f"{name}.npy") as member:
                values[name] = np.lib.format.read_array(member, allow_pickle=False)
                if member.read(1):  # The checksum is tested when the end is reached.
                    raise ValueError(f"{name} is longer than its header says")
    return values


def under(values: Mapping[str, Any], prefix: str) -> dict[str, Any]:
    """The values whose names begin so, by the rest of their names."""
    return {name.removeprefix(prefix): v for name, v in values.items() if name.startswith(prefix)}


def _builtin(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a {type(value).__name__} cannot be saved")
