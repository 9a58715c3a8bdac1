"""The self-check whose doubts a record stores."""

from typing import Any

from ..noise.model import NoiseModel
from .scratch import as_array


def find_doubts(
    image: Any, noise: NoiseModel, channel_axis: int | None, mask: Any, alpha: bool
) -> tuple[str, ...]:
    """Return what `check_noise` says, without a last channel that is `alpha` and so is copied."""
    from ..api import check_noise

    if alpha and channel_axis is not None:
        count = image.shape[channel_axis] - 1
        colours = (slice(None),) * (channel_axis % len(image.shape)) + (slice(count),)
        if mask is not None and mask.ndim == len(image.shape):
            mask = mask[colours]
        image = (image if hasattr(image, "dask") else as_array(image))[colours]
        noise = NoiseModel.of_channels(noise.channels[:count]) if noise.channels else noise
    return check_noise(image, noise, channel_axis=channel_axis, mask=mask)
