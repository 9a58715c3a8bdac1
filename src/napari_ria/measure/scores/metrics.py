"""Scores of an image against a reference."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import minimum_filter
from skimage.metrics import mean_squared_error, structural_similarity

from ...arrays.layout import Layout
from ...checks import Pixels, check_number
from ...image import Image
from ...noise.ranges import finite_extremes, nominal_range
from ...progress import Progress, part_of
from ...settings import Axis
from ...slices import Region, shape_of, size_of
from ..inputs import as_planes, check_pair, chunks_of, layout_of

# scikit-image's default, so that the scores can be checked against it.
_WINDOW = 7
# SSIM holds some twenty float64 arrays at once: bands of this size keep that near 40 MB.
_BAND_PIXELS = 2**18


@dataclass(frozen=True)
class Scores:
    """How close an image is to a reference.

    Attributes
    ----------
    psnr
        Peak signal-to-noise ratio in dB; infinite for identical images.
    ssim
        Mean structural similarity within planes; 1 for identical images. NaN if no window fits.
    mse
        Mean squared error, in the square of the image's unit.
    data_range
        The span of intensities that PSNR and SSIM are relative to.
    note
        What limits these scores, such as pixels left out or a smaller window; usually empty.
    """

    psnr: float
    ssim: float
    mse: float
    data_range: float
    note: str = ""

    def __str__(self) -> str:
        return (
            f"PSNR {self.psnr:.2f} dB, SSIM {self.ssim:.4f}, MSE {self.mse:.4g} "
            f"(data range {self.data_range:g}). {self.note}"
        ).rstrip()


def compare(
    reference: Pixels | Image,
    image: Pixels | Image,
    *,
    data_range: float | None = None,
    channel_axis: Axis | None = None,
    region: Region | None = None,
    progress: Progress | None = None,
) -> Scores:
    """Score `image` against `reference` by PSNR, SSIM and mean squared error.

    Parameters
    ----------
    reference, image
        Arrays of one shape and one intensity unit. They are read chunk by chunk, so dask and zarr
        arrays may be larger than memory. Pixels that are NaN or infinite in either are left out.
        Two DataArrays are matched by the names of their dims.
    data_range
        The span of intensities. By default 255 for 8-bit data, the bit depth that holds the
        reference for other unsigned data (4095 for 12 bits in uint16), and otherwise the span of
        the reference's values.
    channel_axis
        As for `denoise`. SSIM is taken within each plane, in windows of 7×7 pixels or the largest
        that fit.
    region
        One slice for each axis: read and score only this part.
    progress
        Called with the fraction done; raise from it to cancel.

    Examples
    --------
    >>> reference = np.full((16, 16), 3000, np.uint16)
    >>> print(compare(reference, reference + 10))
    PSNR 52.25 dB, SSIM 1.0000, MSE 100 (data range 4095).
    """
    reference, image = check_pair(reference, image)
    layout = layout_of(image, channel_axis)
    layout.warn_if_colour(stacklevel=3)
    region = replace(layout, channel=None).check_region(region)
    # Finding the range reads one image and computes little.
    ranging = 0.2 if data_range is None else 0.0
    data_range = range_for(
        reference, data_range, channel_axis, region, part_of(progress, 0, ranging)
    )
    report = part_of(progress, ranging, 1 - ranging)
    window = _window_for(shape_of(region), layout)
    size, half = size_of(region), window // 2

    seen = pixels = windows = 0
    squares = similarity = 0.0
    for pair, new in _bands([reference.pixels, image.pixels], region, layout, margin=window - 1):
        report(seen / size)
        truth, test = pair[0][new], pair[1][new]
        valid = np.isfinite(truth) & np.isfinite(test)
        seen += valid.size
        if count := int(valid.sum()):
            pixels += count
            squares += count * float(mean_squared_error(truth[valid], test[valid]))
        if 1 < window <= min(pair.shape[1:]):
            local = _local_ssim(pair[0], pair[1], data_range, window)[half:-half, half:-half]
            windows += int(np.isfinite(local).sum())
            similarity += float(np.nansum(local))
    if not pixels:
        raise ValueError("no pixel is finite in both reference and image, so none can be scored")
    report(1.0)

    mse = squares / pixels
    notes = []
    if pixels < size:
        notes.append(f"Left out {size - pixels} of {size} pixels, which are NaN or infinite.")
    if not windows:
        side = max(window, 3)
        notes.append(f"SSIM needs a block of {side}×{side} finite pixels, and there is none.")
    elif window < _WINDOW:
        notes.append(f"SSIM uses a window of {window}×{window} pixels, as the plane is small.")
    return Scores(
        psnr=20 * math.log10(data_range) - 10 * math.log10(mse) if mse else math.inf,
        ssim=similarity / windows if windows else math.nan,
        mse=mse,
        data_range=data_range,
        note=" ".join(notes),
    )


def check_data_range(data_range: float) -> float:
    """Return `data_range` as a float, if it is above 0."""
    if check_number("data_range", data_range) <= 0:
        raise ValueError(f"data_range must be above 0, or None, not {data_range}")
    return float(data_range)


def range_for(
    reference: Pixels | Image,
    data_range: float | None = None,
    channel_axis: Axis | None = None,
    region: Region | None = None,
    progress: Progress | None = None,
) -> float:
    """Return `data_range` checked, or else the one that `compare` takes from `reference`."""
    if data_range is not None:
        return check_data_range(data_range)
    image = Image.of(reference, "reference")
    if image.dtype.itemsize == 1:
        return 255.0
    region = region or tuple(slice(0, length) for length in image.shape)
    chunks = chunks_of([image.pixels], region, layout_of(image, channel_axis))
    ends: list[float] = []
    for index, chunk in enumerate(chunks):
        if progress:
            progress(index / len(chunks))
        values = np.asarray(image.pixels[chunk])
        if np.isfinite(values).any():
            ends += finite_extremes(values)
    low, high = nominal_range(image.dtype, *finite_extremes(np.array(ends)))
    # A constant reference has no span; its level is the only scale that it offers.
    return high - low or abs(high) or 1.0


def _window_for(shape: tuple[int, ...], layout: Layout) -> int:
    """Return the side of the SSIM window: odd, and no larger than the plane."""
    side = min(_WINDOW, shape[layout.y], shape[layout.x])
    return side if side % 2 else side - 1


def _local_ssim(
    truth: np.ndarray, test: np.ndarray, data_range: float, window: int
) -> NDArray[np.float64]:
    """Return the SSIM around each pixel of a plane; NaN where the window holds an invalid pixel."""
    valid = np.isfinite(truth) & np.isfinite(test)
    # SSIM multiplies four intensities, which overflows or vanishes unless they are near 1.
    scaled = [np.where(valid, plane, 0).astype(np.float64) / data_range for plane in (truth, test)]
    local: NDArray[np.float64]
    _, local = structural_similarity(*scaled, win_size=window, data_range=1.0, full=True)
    if not valid.all():
        local[~minimum_filter(valid, window)] = np.nan
    return local


def _bands(
    images: list[Pixels], region: Region, layout: Layout, margin: int
) -> Iterator[tuple[NDArray[np.float64], Region]]:
    """Yield both images as (2, rows, columns), and the part of that which was not yielded before.

    Each band repeats `margin` rows above it and columns to its left, so every window lies whole in
    exactly one band. They are kept from earlier chunks: reading them again would make a lazy image
    compute each chunk up to four times.
    """
    above: dict[int, np.ndarray] = {}
    before: np.ndarray = np.empty(0)
    for chunk in chunks_of(images, region, layout):
        rows, columns = chunk[layout.y], chunk[layout.x]
        height, width = shape_of((rows, columns))
        block = np.stack([as_planes(one[chunk], layout) for one in images], axis=2)
        block = block.reshape(-1, 2, height, width)
        if columns.start > region[layout.x].start:
            block = np.concatenate([before, block], axis=-1)
        before = block[..., max(block.shape[-1] - margin, 0) :].copy()
        if rows.start > region[layout.y].start:
            block = np.concatenate([above[columns.start], block], axis=-2)
        above[columns.start] = block[..., max(block.shape[-2] - margin, 0) :, :].copy()

        step = max(_BAND_PIXELS // width, 4 * _WINDOW)
        for pair in block:
            for start in range(pair.shape[1] - height, pair.shape[1], step):
                top = max(start - margin, 0)
                band = pair[:, top : start + step].astype(np.float64)
                yield band, (slice(start - top, None), slice(-width, None))
