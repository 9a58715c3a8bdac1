"""The reader in the manifest, and the choice of a file's scenes."""

import operator
import os
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from pathlib import Path
from typing import Any

from napari import current_viewer

from ...files.formats import ImageFile, open_file
from ...files.names import counting_order, is_companion, is_image_name, is_zarr
from ...image import Image
from .dialogs import SceneChooser, cannot_open, notify_error, notify_remarks
from .entries import LayerData, stored_entries
from .layer_data import LayerBuilder, scene_name
from .overwrite import origins
from .pixels import OpenFile
from .viewer import PLUGIN, units_in, watch

# napari hands a reader nothing but the path, so `open_scenes` leaves its viewer and choice here.
_request: ContextVar[tuple[Any, Sequence[int] | None] | None] = ContextVar("request", default=None)


def get_reader(path: str | list[str]) -> Callable[[Any], list[Any]] | None:
    """Return the reader, unless `path` is a URL."""
    paths = path if isinstance(path, list) else [path]
    return None if any("://" in str(one) for one in paths) else _read


def list_scenes(path: str | os.PathLike[str]) -> list[str]:
    """Return a line about each scene of a file, in the order of their numbers."""
    with open_file(Path(path)) as file:
        return [_describe(number, image) for number, image in enumerate(file.images)]


def open_scenes(
    viewer: Any, path: str | os.PathLike[str], scenes: Iterable[int] | None = None, **keywords: Any
) -> list[Any]:
    """Open scenes of a file by their numbers, from 0, or else all; return the new layers.

    It never asks. `keywords` go to `viewer.open`.
    """
    numbers = None if scenes is None else list(dict.fromkeys(map(operator.index, scenes)))
    token = _request.set((viewer, numbers))
    try:
        return list(viewer.open(os.fspath(path), plugin=PLUGIN, **keywords))
    finally:
        _request.reset(token)


def choose_scenes() -> None:
    """Ask for scenes and open them; the dialog starts at the file of a selected layer."""
    viewer = current_viewer()
    paths = [path for layer in viewer.layers.selection for path in origins(layer.metadata)]
    dialog = SceneChooser(list_scenes, paths[0] if paths else None)
    try:
        if dialog.exec():
            path = dialog.path.resolve()
            earlier = [layer for layer in viewer.layers if path in origins(layer.metadata)]
            open_scenes(viewer, dialog.path, dialog.chosen())
            # The channels of two scenes would add up to no real image.
            for layer in earlier:
                layer.visible = False
    finally:
        dialog.deleteLater()


def _read(path: str | list[str]) -> list[Any]:
    paths = [Path(one) for one in (path if isinstance(path, list) else [path])]
    request = _request.get()
    viewer = request[0] if request else current_viewer()
    builder = LayerBuilder(paths[0], units_in(viewer))
    try:
        if len(paths) > 1:
            layers = builder.stack(paths)
        elif paths[0].is_dir() and not is_zarr(paths[0]):
            layers = builder.stack(_images_in(paths[0]))
        else:
            layers = _read_file(builder)
    except (ValueError, OSError, MemoryError) as error:
        if request is None:
            # If napari chose this reader itself, its own error does not give the cause.
            notify_error(cannot_open(paths[0], error))
        raise ValueError(cannot_open(paths[0], error)) from None
    notify_remarks(paths[0].name, builder.remarks)
    if viewer is not None:
        watch(viewer)
    # This is napari's sign for a reader that has done its work and has no layer to add.
    return layers or [(None,)]


def _images_in(folder: Path) -> list[Path]:
    """Return a folder's images with 2 before 10, since napari offers the reader any folder."""
    found = [one for one in folder.iterdir() if is_image_name(one) and not one.name.startswith(".")]
    if not (found := [one for one in found if not is_companion(one)]):
        raise ValueError("it is no OME-Zarr and holds no images")
    return sorted(found, key=lambda one: counting_order(one.name))


def _read_file(builder: LayerBuilder) -> list[LayerData]:
    source = OpenFile(builder.path)
    try:
        if numbers := _scenes_to_open(source.file, builder):
            return builder.scenes(source, numbers)
    except BaseException:
        source.close()
        raise
    source.close()
    return []


def _scenes_to_open(file: ImageFile, builder: LayerBuilder) -> Sequence[int]:
    every = range(len(file.images))
    if not every:
        raise ValueError("it describes other files and holds no pixels; open one of those")
    if request := _request.get():
        if unknown := [number for number in request[1] or () if number not in every]:
            raise ValueError(f"it has no scene {unknown[0]}; its scenes are 0 to {every[-1]}")
        return every if request[1] is None else request[1]
    if len(every) == 1 or stored_entries(
        file.record, [*file.images, *(one for _, one in file.labels())]
    ):
        return every
    builder.remarks.append(
        f"only the first of its {len(every)} scenes was opened; choose others with File > IO "
        "Utilities > Open scenes, or with napari_ria.widgets.storage.open_scenes"
    )
    return [0]


def _describe(number: int, image: Image) -> str:
    sizes = ", ".join(f"{a} {n}" for a, n in zip(image.axes, image.shape, strict=True) if n > 1)
    return f"{scene_name(number, image)} ({sizes}; {image.dtype.name})"
