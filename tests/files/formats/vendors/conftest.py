import pytest

from napari_ria.files.formats.vendors import vendor_file


@pytest.fixture
def streaming(streaming, monkeypatch):
    monkeypatch.setattr(vendor_file, "IN_MEMORY_BYTES", 100)
