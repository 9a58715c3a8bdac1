"""The entries of File > Open Sample: a clean layer, and a noisy one that remembers it."""

from uuid import uuid4

from ..checks import Pixels
from ..files.record import Record
from ..samples import SAMPLE_NOISE, sample_pair
from .layers.images import METADATA_KEY

LayerData = list[tuple[Pixels, dict[str, object], str]]


def tissue() -> LayerData:
    """Return colon glands stained by immunohistochemistry, in colour."""
    return _layers("tissue")


def cell() -> LayerData:
    """Return a cell in saline, by quantitative phase imaging."""
    return _layers("cell")


def texture() -> LayerData:
    """Return a generated weave of low rank."""
    return _layers("texture")


def _layers(name: str) -> LayerData:
    clean, noisy = sample_pair(name)
    # The layers do not exist yet, so they cannot be tied together by napari's own ids.
    shared = str(uuid4())
    made = {"kind": "noisy", "source": name, "source_id": shared}
    return [
        (data, {"name": title, "rgb": data.ndim == 3, "metadata": {METADATA_KEY: record}}, "image")
        for data, title, record in (
            (clean, name, {"id": shared}),
            (noisy, f"{name} noisy", Record(add_noise=SAMPLE_NOISE).to_dict() | made),
        )
    ]
