import pytest


@pytest.fixture(params=["threads", pytest.param("ray", marks=pytest.mark.ray)])
def ray(request):
    """The value of the option `ray` for each backend."""
    return request.getfixturevalue("ray_cluster") if request.param == "ray" else None
