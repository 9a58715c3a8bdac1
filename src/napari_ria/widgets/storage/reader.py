"""The reader in the manifest, and the choice of a file's scenes."""

import operator
import os
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from pathlib import Path

from napari import current_viewer
from napari.components import ViewerModel
from napari.layers import Layer
from natsort import natsorted, ns

from ...files.formats import ChooseDataset, contents_of
from ...files.names import is_companion, is_image_name, is_zarr
from .dialogs import SceneChooser, cannot_open, notify_error, notify_remarks
from .entries import LayerData
from .layers import LayerMaker
from .overwrite import origins
from .viewer import PLUGIN, units_in, watch

_HOW = "with File > IO Utilities > Open scenes, or with napari_ria.widgets.storage.open_scenes"

# napari hands a reader nothing but the path, so `open_scenes` leaves its viewer and choice here.
_request: ContextVar[tuple[ViewerModel, Sequence[int] | None] | None]
_request = ContextVar("request", default=None)


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], Sequence[object]] | None:
    """Return the reader, unless `path` is a URL."""
    paths = path if isinstance(path, list) else [path]
    return None if any("://" in str(one) for one in paths) else _read


def list_scenes(path: str | os.PathLike[str]) -> list[str]:
    """Return a line about each scene or dataset of a file, in the order of their numbers."""
    try:
        contents = contents_of(Path(path))
    except ChooseDataset as several:
        return [f"{name} ({shape})" for name, shape in several.shapes.items()]
    lines = []
    for number, image in enumerate(contents.images):
        sizes = ", ".join(f"{a} {n}" for a, n in zip(image.axes, image.shape, strict=True) if n > 1)
        lines.append(f"{image.metadata.name or f'image {number}'} ({sizes}; {image.dtype.name})")
    return lines


def open_scenes(
    viewer: ViewerModel,
    path: str | os.PathLike[str],
    scenes: Iterable[int] | None = None,
    **keywords: object,
) -> list[Layer]:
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

    def open_chosen() -> None:
        earlier = [one for one in viewer.layers if dialog.path.resolve() in origins(one.metadata)]
        open_scenes(viewer, dialog.path, dialog.chosen())
        # The channels of two scenes would add up to no real image.
        for layer in earlier:
            layer.visible = False

    dialog.accepted.connect(open_chosen)
    dialog.finished.connect(dialog.deleteLater)
    dialog.show()


def _read(path: str | list[str]) -> Sequence[object]:
    paths = [Path(one) for one in (path if isinstance(path, list) else [path])]
    request = _request.get()
    viewer = request[0] if request else current_viewer()
    maker = LayerMaker(paths[0], units_in(viewer))
    try:
        if len(paths) > 1:
            layers = maker.stack(paths)
        elif paths[0].is_dir() and not is_zarr(paths[0]):
            layers = maker.stack(_images_in(paths[0]))
        else:
            layers = _read_file(maker)
    except (ValueError, OSError, MemoryError) as error:
        if request is None:
            # If napari chose this reader itself, its own error does not give the cause.
            notify_error(cannot_open(paths[0], error))
        raise ValueError(cannot_open(paths[0], error)) from None
    notify_remarks(paths[0].name, maker.remarks)
    if viewer is not None:
        watch(viewer)
    # This is napari's sign for a reader that has done its work and has no layer to add.
    return layers or [(None,)]


def _images_in(folder: Path) -> list[Path]:
    """Return a folder's images with 2 before 10, since napari offers the reader any folder."""
    found = [one for one in folder.iterdir() if is_image_name(one) and not one.name.startswith(".")]
    if not (found := [one for one in found if not is_companion(one)]):
        raise ValueError("it is no OME-Zarr and holds no images")
    return natsorted(found, key=lambda one: one.name, alg=ns.IGNORECASE)


def _read_file(maker: LayerMaker) -> list[LayerData]:
    try:
        contents = contents_of(maker.path)
    except ChooseDataset as several:
        if (numbers := _requested(len(several.names))) is None:
            raise ValueError(f"it holds the datasets {several.listed}; choose {_HOW}") from None
        images = {at: contents_of(maker.path, several.names[at]).images[0] for at in numbers}
        return maker.datasets(images)
    if not contents.images and not contents.labels:
        raise ValueError(f"{contents.why_no_image}; open one of those")
    numbers = _requested(count := len(contents.images))
    if layers := maker.saved(contents, range(count) if numbers is None else numbers):
        return layers
    if numbers is None and count > 1:
        maker.remarks.append(
            f"only the first of its {count} scenes was opened; choose others {_HOW}"
        )
    return maker.scenes(contents, range(count)[:1] if numbers is None else numbers)


def _requested(count: int) -> Sequence[int] | None:
    """Return the numbers that `open_scenes` asks for, or None if it is not the caller."""
    if (request := _request.get()) is None:
        return None
    if unknown := [number for number in request[1] or () if number not in range(count)]:
        raise ValueError(f"it has no scene {unknown[0]}; its scenes are 0 to {count - 1}")
    return range(count) if request[1] is None else request[1]
