import pytest

from napari_ria.files import scratch
from napari_ria.files.formats import base, ome_zarr
from napari_ria.files.formats.tiff import pages, writing


@pytest.fixture
def streaming(monkeypatch):
    """Treat even the tests' small images as too large for memory."""
    for module in (scratch, base, pages, writing):
        monkeypatch.setattr(module, "IN_MEMORY_BYTES", 100)
    for module in (scratch, ome_zarr, pages, writing):
        monkeypatch.setattr(module, "STEP_BYTES", 1000)
    monkeypatch.setattr(writing, "_TILE", (16, 32))


@pytest.fixture(params=["in memory", "streamed"])
def either_way(request):
    if request.param == "streamed":
        request.getfixturevalue("streaming")
