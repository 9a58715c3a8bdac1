"""The noise of one tile: where in the field it lies, and its own planes if planes differ."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...kernels.blurs import local_mean
from ..model import NoiseModel
from ..sample import Sample
from ..spectrum import Table, normalised
from .channel import estimate_channel
from .photon_transfer import FLAT, SIDE, Bands
from .power_spectra import Detail
from .stacks.plane_spectra import plane_spectra, without_still_detail

# A smaller plane gives a level of noise, but no reliable curve or spectrum of its own.
_FEWEST_PIXELS = 96 * 96
# A plane keeps the shared model if its own variance is within this factor at all intensities, so
# that like planes are treated alike.
_ALIKE = 1.15
# This many windows fix a plane's factor to a few percent.
_WINDOWS = 150
_LEVEL_BLUR = 3.0


def local_noise(sample: Sample, model: NoiseModel) -> tuple[NoiseModel, NDArray[Any] | None]:
    """Return the model of `sample`, and a factor of the variance for each pixel, or None."""
    factors = np.ones(len(sample.values))
    if model.planes_differ and (model.read_noise or model.gain):
        if len(factors) == 1 and sample.present.sum() >= _FEWEST_PIXELS:
            model = _own_model(sample, model)
        else:
            factors = np.array([_factor(sample.pieces([at]), model) for at in range(len(factors))])
    if not model.field:
        return model, None if (factors == 1).all() else factors[:, None, None]
    _, height, width = sample.values.shape
    down, across = sample.zoom
    fields = [
        model.field_at(
            (top + np.arange(height) * down) / sample.plane[0],
            (left + np.arange(width) * across) / sample.plane[1],
        )
        for _, top, left in sample.places
    ]
    return model, np.stack(fields) * factors[:, None, None]


def stack_noise(sample: Sample, model: NoiseModel) -> tuple[NDArray[Any] | None, Table | None]:
    """Return a factor of the variance as `local_noise` does, and each plane's spectrum or None."""
    spectra = None
    if model.planes_differ and (model.read_noise or model.gain):
        valid = _valid(sample, model)
        values = np.where(valid, np.subtract(sample.values, sample.middle, dtype=float), 0)
        unit = float(model.deviation(sample.middle)) or abs(model.gain)
        scaled = (values / unit).clip(-1e9, 1e9).astype(np.float32)
        level = local_mean(scaled, valid.astype(np.float32), _LEVEL_BLUR) * unit + sample.middle
        deviation = np.maximum(model.deviation(level) / unit, 0.1).astype(np.float32)
        spectra = plane_spectra(
            without_still_detail(scaled, valid) / deviation, valid, model.power()
        )
    if spectra is None:
        return local_noise(sample, model)[1], None
    factors = np.array([table[0, 0] / normalised(table)[0, 0] for table in spectra])[:, None, None]
    field = local_noise(sample, replace(model, planes_differ=False))[1]
    return factors if field is None else factors * field, np.array(list(map(normalised, spectra)))


def _valid(sample: Sample, model: NoiseModel) -> NDArray[np.bool_]:
    """Mark the pixels that are data, and neither salt nor pepper."""
    valid = sample.present.copy()
    for rate, end in zip((model.pepper, model.salt), model.value_range or (), strict=False):
        valid &= sample.values != end if rate else True
    return valid


def _own_model(plane: Sample, shared: NoiseModel) -> NoiseModel:
    """Return the model of one plane, or the shared one if that is as good."""
    own = estimate_channel(plane).model
    if not (own.read_noise or own.gain):
        return shared
    levels = np.quantile(plane.data[::7].astype(float), (0.2, 0.5, 0.8))
    ratios = np.log((own.variance(levels) + 1e-300) / (shared.variance(levels) + 1e-300))
    same_ends = own.value_range == shared.value_range or not (own.salt or own.pepper)
    return shared if abs(ratios).max() < np.log(_ALIKE) and same_ends else own


def _factor(plane: Sample, shared: NoiseModel) -> float:
    """Return one plane's variance over the shared model's, as its flatter windows show it."""
    valid = _valid(plane, shared)
    if not valid.any():
        return 1.0
    centre = float(np.median(plane.values[valid][::7]))
    unit = float(shared.deviation(centre)) or abs(shared.gain)
    values = np.where(valid, np.subtract(plane.values, centre, dtype=float) / unit, 0)
    spectrum = shared.power() if shared.is_correlated else None
    detail = Detail(values.clip(-1e9, 1e9).astype(np.float32), valid, plane.present)
    windows, bands = detail.windows(SIDE, _WINDOWS, spectrum), Bands.of(spectrum)
    if not len(windows.means):
        return 1.0
    fine, coarse = windows.band_power(bands.fine), windows.band_power(bands.coarse)
    expected = shared.variance(windows.means.astype(float) * unit + centre) / unit**2
    ratios = fine / np.maximum(expected, 1e-3)
    flat = coarse < FLAT * fine
    factor = float(np.median(ratios[flat]) if flat.mean() > 0.2 else np.quantile(ratios, 0.25))
    return 1.0 if 1 / _ALIKE < factor < _ALIKE else min(max(factor, 1e-8), 1e8)
