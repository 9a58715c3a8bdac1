"""napari's reader and writer, on the same code as the command."""

from .overwrite import origins
from .reader import choose_scenes, get_reader, list_scenes, open_scenes
from .viewer import PLUGIN
from .writer import save_ome_tiff, save_ome_zarr

__all__ = [
    "PLUGIN",
    "choose_scenes",
    "get_reader",
    "list_scenes",
    "open_scenes",
    "origins",
    "save_ome_tiff",
    "save_ome_zarr",
]
