"""napari's reader and writer, on the same code as the command."""

from .reader import choose_scenes, get_reader, list_scenes, open_scenes
from .writer import save_ome_tiff, save_ome_zarr

__all__ = [
    "choose_scenes",
    "get_reader",
    "list_scenes",
    "open_scenes",
    "save_ome_tiff",
    "save_ome_zarr",
]
