"""From the option `ray` to a connected driver. Ray is imported while a private cluster starts."""

import logging
import os
import re
import signal
import socket
import sys
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager, suppress
from importlib import import_module
from typing import Any

from distsep.core.errors import InputError
from distsep.runtime.backends import private
from distsep.runtime.backends.threads import usable_cores

_CONNECT_SECONDS = 5.0
_ON_A_NODE = "Run distsep on one of the cluster's nodes, with `ray job submit` for example."


@contextmanager
def reach(address: str, shards: int) -> Iterator[str]:
    """Connect to the cluster, and yield the address as it was given."""
    if not isinstance(address, str):
        raise InputError(f"ray must be local, auto or the head's HOST:PORT, not {address!r}")
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        if address not in ("auto", sys.modules["ray"].get_runtime_context().gcs_address):
            raise InputError("this process is connected to a Ray cluster already; pass ray='auto'")
        yield address
        return
    with ExitStack() as stack:
        if address == "local":
            settings = private.credentials()
            cores = usable_cores()
            workers = min(shards, cores) + 2  # The coordinator and the final task need one each.
            head = stack.enter_context(closing(private.start_head(cores, workers, settings)))
            stack.enter_context(_environment(settings))
            import_module("distsep.runtime.backends.cluster")
            target = head.line_with("address ")
        else:
            target = address
            if address != "auto":
                _knock(address)
        stack.enter_context(_connection(target))
        yield address


def _knock(address: str) -> None:
    """Refuse an address where nothing listens. Ray would keep trying for minutes."""
    host, _, port = address.rpartition(":")
    if "://" in address:
        raise InputError(f"ray {address}: give the head's HOST:PORT, not a URL. {_ON_A_NODE}")
    if not (host and port.isdecimal() and 0 < int(port) < 2**16):
        raise InputError(f"ray must be local, auto or the head's HOST:PORT, not {address!r}")
    try:
        socket.create_connection((host.strip("[]"), int(port)), _CONNECT_SECONDS).close()
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"no Ray cluster answers at {address}: {cause}") from None


@contextmanager
def _connection(address: str) -> Iterator[None]:
    import ray

    # Ray may have read its settings when it was imported, and may hold an earlier cluster's token.
    with suppress(AttributeError):
        ray._raylet.Config.initialize("")
        ray._raylet.AuthenticationTokenLoader.instance().reset_cache()
    try:
        with _undisturbed(ray):
            ray.init(address=address, logging_level=logging.ERROR)
    except ray.exceptions.AuthenticationError:
        raise InputError(
            f"the Ray cluster at {address} wants its token: put it in RAY_AUTH_TOKEN, or name "
            "its file in RAY_AUTH_TOKEN_PATH"
        ) from None
    except (ConnectionError, RuntimeError, ValueError) as error:
        cause = " ".join(str(error.__cause__ or error).split()) or "it does not answer."
        if len(versions := re.findall(r"Ray: (\S+) Python: (\S+)", cause)) == 2:
            theirs, own = (f"Ray {each[0]} on Python {each[1]}" for each in versions)
            raise InputError(
                f"the cluster at {address} runs {theirs}, but this process has {own}. Install "
                "distsep beside the cluster's own versions."
            ) from None
        raise InputError(f"cannot join a Ray cluster at {address}: {cause} {_ON_A_NODE}") from None
    try:
        yield
    finally:
        ray.shutdown()


@contextmanager
def _undisturbed(ray: Any) -> Iterator[None]:
    """Keep `ray.init` from taking SIGTERM, and from turning loopback into a public address."""
    constants = ray._private.ray_constants
    handler, switches = (
        signal.getsignal(signal.SIGTERM),
        ("ENABLE_RAY_CLUSTER", "RAY_ENABLE_UV_RUN_RUNTIME_ENV"),
    )
    before = {name: getattr(constants, name) for name in switches if hasattr(constants, name)}
    vars(constants).update(dict.fromkeys(before, False))
    try:
        yield
    finally:
        vars(constants).update(before)
        if handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, handler)


@contextmanager
def _environment(settings: Mapping[str, str]) -> Iterator[None]:
    before = {
        name: os.environ.pop(name) for name in (*settings, *private.FOREIGN) if name in os.environ
    }
    os.environ.update(settings)
    try:
        yield
    finally:
        for name in settings:
            os.environ.pop(name, None)
        os.environ.update(before)
