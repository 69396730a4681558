"""Where shards and the coordinator run. The only package that imports Ray."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from distsep.runtime.backends.base import Site

_kept: list["Site"] = []


@contextmanager
def connect(address: str | None, shards: int = 2) -> Iterator["Site"]:
    """The cores that the option `ray` names: this process's, a private cluster's, or a cluster's.

    Runs inside the block that name the same address share the cluster and its warm processes.
    A private cluster starts the processes for so many shards at once, and others on demand.
    """
    if address is None:
        from distsep.runtime.backends.threads import ThisProcess

        yield ThisProcess()
    elif _kept:
        _kept[0].check_address(address)
        yield _kept[0]
    else:
        from distsep.runtime.backends.addresses import reach

        with reach(address, shards) as found:
            from distsep.runtime.backends.cluster import Cluster

            with closing(Cluster(found)) as site:
                _kept.append(site)
                try:
                    yield site
                finally:
                    _kept.clear()
