"""Keeping the viewer responsive while it shows a layer that is denoised as it is viewed.

napari reads a layer on the GUI thread unless its preference "Render Images Asynchronously" is on.
It is on for as long as such a layer exists, in this process only: the saved preferences keep their
value, even if napari crashes.
"""

from contextlib import ExitStack

from napari import Viewer
from napari.layers import Image as ImageLayer
from napari.settings import get_settings
from napari.utils.events import Event

from .images import identity
from .versions import async_left_unsaved

_layers: set[str] = set()
_undo = ExitStack()


def begin() -> None:
    """Switch it on; call this before making the layer, which reads its data at once."""
    experimental = get_settings().experimental
    if not experimental.async_:
        _undo.callback(setattr, experimental, "async_", False)
        _undo.enter_context(async_left_unsaved(get_settings()))
        experimental.async_ = True


def keep_for(viewer: Viewer, layer: ImageLayer) -> None:
    """Switch it off again once `layer`, and every other one named here, is removed."""
    _layers.add(identity(layer))
    viewer.layers.events.removed.connect(_on_removed)


def _on_removed(event: Event) -> None:
    _layers.discard(identity(event.value))
    if not _layers:
        _undo.close()
