import itertools

import pytest

from distsep.models.charging import files


@pytest.fixture
def write(tmp_path):
    """Put text or bytes into a new file."""
    numbers = itertools.count()

    def write(content, encoding="utf-8"):
        path = tmp_path / f"input{next(numbers)}.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def sessions(write):
    def sessions(content, wanted=(), **options):
        return files.read_sessions(write(content), files.ReadOptions(**options), wanted)

    return sessions


@pytest.fixture
def prices(write):
    def prices(content, zone=None, **options):
        options.setdefault("timezone", zone)
        return files.read_prices(write(content), files.ReadOptions(**options), zone)

    return prices
