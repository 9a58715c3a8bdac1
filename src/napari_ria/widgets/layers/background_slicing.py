"""Keeping the viewer responsive while it shows a layer that is denoised as it is viewed.

napari reads a layer on the GUI thread unless its preference "Render Images Asynchronously" is on.
It is switched on for as long as such a layer exists, and then put back.
"""

import atexit
from typing import Any

from napari.settings import get_settings

from .images import identity

_layers: set[str] = set()
_switched_on = False


def begin() -> None:
    """Switch the preference on; call it before making the layer, which reads its data at once."""
    global _switched_on
    if not get_settings().experimental.async_:
        get_settings().experimental.async_ = True
        _switched_on = True


def keep_for(viewer: Any, layer: Any) -> None:
    """Put the preference back once `layer`, and every other one named here, is removed."""
    _layers.add(identity(layer))
    viewer.layers.events.removed.connect(_on_removed)


def _on_removed(event: Any) -> None:
    _layers.discard(identity(event.value))
    if not _layers:
        _end()


@atexit.register
def _end() -> None:
    global _switched_on
    if _switched_on:
        _switched_on = False
        get_settings().experimental.async_ = False
