import numpy as np
import pytest
import tifffile
from npe2 import PluginManager


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(autouse=True)
def _plugins():
    """Only a viewer with a window looks for plugins by itself."""
    PluginManager.instance().discover()


@pytest.fixture
def on_screen(viewer):
    """Show the viewer's window."""
    viewer.window.show()


@pytest.fixture
def cells():
    """The pixels of cells.tif: ZCYX, with 0.25 µm pixels, 2 µm apart."""
    rng = np.random.default_rng(0)
    scene = 40 + 30 * np.sin(np.arange(40) / 5) * np.cos(np.arange(32) / 4)[:, None]
    pixels = rng.poisson(scene, (3, 2, 32, 40)).astype(np.uint16)
    pixels[:, 1] *= 16
    metadata = {"axes": "ZCYX", "unit": "um", "spacing": 2}
    tifffile.imwrite("cells.tif", pixels, imagej=True, resolution=(4, 4), metadata=metadata)
    return pixels


@pytest.fixture
def lazily(monkeypatch):
    """Take every file for a large one."""
    monkeypatch.setattr("napari_ria.widgets.storage.layers.EAGER_BYTES", 0)
