import pytest

from napari_ria.files import scratch


@pytest.fixture
def streaming(monkeypatch):
    """Treat even the tests' small images as too large for memory."""
    monkeypatch.setattr(scratch, "IN_MEMORY_BYTES", 100)
    monkeypatch.setattr(scratch, "STEP_BYTES", 1000)


@pytest.fixture(params=["in memory", "streamed"])
def either_way(request):
    if request.param == "streamed":
        request.getfixturevalue("streaming")
