import pytest


@pytest.fixture
def two_stage(monkeypatch):
    """Keeps small problems on the tuned method, which would hand them to the master."""
    monkeypatch.setattr("distsep.methods._suits_master", lambda outline: False)
