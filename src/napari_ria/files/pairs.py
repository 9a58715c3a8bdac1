"""Putting a stored result beside its input, and telling whether it is that input's."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from ..checks import Pixels
from ..image import Image
from ..pipeline import run
from ..settings import Settings
from .fingerprints import fingerprint_of
from .formats import read_record
from .record import Record
from .scratch import as_array

# Half of the noise lies within 0.67 deviations, and so does half of what denoising removes.
_MOST_DEVIATIONS = 1.2
_SAMPLE_SIDE = 1024


def arranged_as(source: Image, result: Image) -> Pixels:
    """Return a result's pixels with the axes of its input, which another format may have moved."""
    own, wanted = (
        [letter for letter, length in zip(one.axes, one.shape, strict=True) if length > 1]
        for one in (result, source)
    )
    lengths = [length for length in result.shape if length > 1]
    is_moved = own != wanted and sorted(own) == sorted(wanted) and len(set(own)) == len(own)
    order = [own.index(letter) for letter in wanted] if is_moved else list(range(len(own)))
    if [lengths[axis] for axis in order] != [length for length in source.shape if length > 1]:
        raise ValueError(f"the result has the shape {result.shape}, and its input {source.shape}")
    if not is_moved and result.shape == source.shape:
        return result.pixels
    moved: Pixels = as_array(result.pixels).reshape(lengths).transpose(order).reshape(source.shape)
    return moved


def check_made_from(
    result: Path, denoised: Pixels, source: Path, image: Image, settings: Settings
) -> None:
    """Refuse the file `result`, which holds `denoised`, unless it was made from `source`.

    The fingerprint in its record decides. Saved layers, old results and the frames of a movie have
    none of this one file, and must differ from its `image` by no more than the noise.
    """
    stored = read_record(result)
    record = Record.from_dict(stored) if stored else Record()
    is_frame = len(record.image_axes or "") > len(image.axes)
    if (made := record.source) and made.fingerprint and record.requests:
        if made.fingerprint == fingerprint_of(source):
            return
        if made.name != source.name:
            raise ValueError(f"it is the result of {made.name}, and not of {source.name}")
        if not is_frame:
            raise ValueError(f"it is the result of another {made.name}, or that has changed since")
    pair = run(image, replace(settings, noise=None), result=denoised, check=False)
    layout = pair.layout
    for channel in range(layout.channels):
        middle: list[int | slice] = [length // 2 for length in layout.shape]
        for axis, length in zip((layout.y, layout.x), layout.plane, strict=True):
            middle[axis] = slice(max(length - _SAMPLE_SIDE, 0) // 2, (length + _SAMPLE_SIDE) // 2)
        if layout.channel is not None:
            middle[layout.channel] = channel
        raw, after = (np.asarray(one[tuple(middle)], float) for one in (image.pixels, denoised))
        if not (known := np.isfinite(raw) & np.isfinite(after)).any():
            continue
        noise = pair.noise.channel(channel)
        removed = np.quantile(abs(raw[known] - after[known]), (1 - noise.impulse_density) / 2)
        variance = (
            np.mean(noise.variance(raw[known])) + noise.row_offsets**2 + noise.column_offsets**2
        )
        if removed > _MOST_DEVIATIONS * np.sqrt(variance):
            raise ValueError(
                f"it differs from {source.name} by more than noise, so it is another image's result"
            )
