"""The continuous noise, which all pixels but the impulses have: offsets, spectrum and variance."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ...kernels.functions import Floats
from ...kernels.threads import at_once
from ..model import NoiseModel
from ..offsets import column_deviation, line_offsets
from ..sample import Pieces, Sample
from ..spectrum import Rows, Table
from .correlation import find_correlation
from .field import fit_field, planes_differ, smooth_surface, tent_weights
from .photon_transfer import FLAT, MOST_WINDOWS, SIDE, Bands, measure_curve
from .power_spectra import Detail, Mask, Windows
from .stacks.along_axis import AlongAxis

# A window with more of its pixels at an end than impulses explain has lost variance to clipping.
_CLIPPED = 0.05
# Among impulses that share says little, so its mean must also be this many deviations from it.
_CLEAR = 2.2
# In an area of noise alone, the coarse and the finest band differ by less than this share.
_TILT = 0.25
# With fewer valid pixels than this, too few are valid in both planes of a pair.
_PAIRS_VALID = 0.7
# A curve explains little if the logarithms of the windows' misses scatter by this much.
_ASTRAY = 0.8
# The curve and a field are fitted in turn this often.
_ROUNDS = 3


class ContinuousNoise:
    """Completes the model `known`, which holds the impulses of `values` and their range.

    `ends` marks the pixels at either end, and `starts_at_dark` says that the low one means zero
    photons. The values were rounded to multiples of `step`.
    """

    def __init__(
        self,
        sample: Sample,
        values: Floats,
        ends: tuple[Mask, Mask],
        known: NoiseModel,
        starts_at_dark: bool,
        step: float,
        along: AlongAxis,
    ) -> None:
        self._sample, self._values, self._ends = sample, values, ends
        self._known, self._unlit, self._step = known, starts_at_dark, step
        self._along = along
        #: The spectrum that the latest measurement would have had with wider limits.
        self.suspected: Table | None = None

    def measure(self, valid: Mask) -> NoiseModel:
        """Return the model of the `valid` pixels."""
        values = self._values
        by_row, by_column = at_once(
            lambda: column_deviation(self._values.swapaxes(1, 2), valid.swapaxes(1, 2)),
            lambda: column_deviation(self._values, valid),
        )
        if by_row or by_column:
            values = values - line_offsets(values, valid.astype(np.float32), by_row, by_column)
        along, present, model = self._along, self._sample.present, None
        if (
            along.prefers_differences
            and not along.blur_differs
            and valid.sum() > _PAIRS_VALID * present.sum()
        ):
            model = self._fit(Detail.of_pairs(values, valid, present), slice(len(values) // 2))
            model = model.scaled(1 / (1 - max(along.correlation, default=0)))
            model = replace(model, read_noise=(model.read_noise**2 + along.pattern) ** 0.5)
        # The difference of two planes with unlike noise is typical of neither.
        if model is None or model.planes_differ or not (model.read_noise or model.gain):
            used: Pieces = _sharpest(values, valid) if along.blur_differs else slice(None)
            model = self._fit(Detail(values[used], valid[used], present[used]), used)
        return replace(
            model,
            row_offsets=by_row,
            column_offsets=by_column,
            fixed_pattern=min(along.pattern**0.5, model.read_noise),
            lag_correlation=along.correlation,
            planes_differ=model.planes_differ or along.blur_differs,
        )

    def _fit(self, detail: Detail, used: Pieces) -> NoiseModel:
        """Return the spectrum and the variance of the `detail` of the pieces that are `used`."""
        ends = self._ends[0][used], self._ends[1][used]
        # Noise is mostly white, so the windows are measured for that meanwhile.
        correlation, windows = at_once(
            lambda: find_correlation(detail, self._step, self._unlit),
            lambda: detail.windows(SIDE, MOST_WINDOWS, None, ends),
        )
        spectrum, self.suspected = correlation.spectrum, correlation.suspected
        if spectrum is not None:
            windows = detail.windows(SIDE, MOST_WINDOWS, spectrum, ends)
        if not len(windows.means):
            return self._known
        bands = Bands.of(spectrum)
        model = self._with_curve(windows, bands)
        if (excess := model.variance(float(windows.means.mean())) / correlation.most) > 1:
            return model.scaled(1 / excess)
        pieces = self._sample.places[used][windows.centres[:, 0]]
        centres = pieces[:, 1:] + windows.centres[:, 1:] * self._sample.zoom
        places = centres / self._sample.plane
        flat, logs = self._misses(windows, places, bands, model)
        # Planes of unlike brightness and gain can pass for a bend.
        differ = len(set(pieces[:, 0])) > 1 and (
            bool(model.bend) or planes_differ(pieces[flat, 0], centres[flat], logs)
        )
        field = fit_field(places[flat], logs)
        if field is None and logs.size and logs.std() > _ASTRAY:
            # The curve may have taken up all of a field, as that of stitched tiles.
            field = fit_field(
                places[flat], np.log(windows.band_power(bands.fine)[flat], dtype=float)
            )
        for _ in range(_ROUNDS):
            if field is None:
                break
            # The first curve took up a part of the field, so both are fitted again.
            levelled = windows.over(np.exp(tent_weights(places) @ field.ravel()))
            model = self._with_curve(levelled, bands)
            flat, logs = self._misses(windows, places, bands, model)
            field = fit_field(places[flat], logs)
        return replace(
            model,
            spectrum=_rounded(spectrum),
            field=_rounded(None if field is None else np.exp(field)),
            planes_differ=differ,
        )

    def _with_curve(self, windows: Windows, bands: Bands) -> NoiseModel:
        known = self._known
        assert known.value_range is not None
        rates = known.pepper, known.salt
        curve = measure_curve(windows, bands, rates, known.value_range, self._unlit)
        return replace(
            known,
            read_noise=curve.at_black**0.5,
            gain=curve.gain,
            black_level=curve.black,
            bend=curve.bend,
        )

    def _misses(
        self, windows: Windows, places: NDArray[np.float64], bands: Bands, model: NoiseModel
    ) -> tuple[Mask, NDArray[np.float64]]:
        """Return the flat windows, and the logarithm of their power over the model's."""
        fine = windows.band_power(bands.fine).astype(float)
        coarse = windows.band_power(bands.coarse)
        flat = (coarse < FLAT * fine) & (fine > 0)
        if flat.any():
            # Fine texture gets past that test in single windows, but not on average over an area.
            outer = windows.band_power(bands.rings[1] | bands.rings[2])
            tilt = ((coarse - outer)[flat] / fine[flat]).clip(-1, 1)
            flat[flat] = abs(smooth_surface(places[flat], tilt, tilt.var())[1]) < _TILT
        expected = model.variance(windows.means.astype(float))
        assert model.value_range is not None
        rates = model.pepper, model.salt
        for share, rate, end in zip(windows.shares, rates, model.value_range, strict=True):
            is_clear = (windows.means - end) ** 2 > _CLEAR**2 * expected
            flat &= is_clear & (share < 2 * rate + _CLIPPED) if rate else share < _CLIPPED
        expected = expected[flat]
        return flat, np.log(fine[flat] / np.maximum(expected, 1e-3 * fine[flat]))


def _sharpest(values: Floats, valid: Mask) -> NDArray[np.intp]:
    """Return the quarter of the pieces whose noise is least blurred, and so is nearest to white."""
    fine = np.diff(np.diff(np.where(valid, values, np.nan), axis=1), axis=2)
    finest = np.diff(np.diff(fine, axis=1), axis=2)
    powers = [np.nansum(np.square(one), axis=(1, 2)) for one in (finest, fine)]
    return np.sort(np.argsort(powers[0] / (powers[1] + 1e-30))[-max(len(values) // 4, 1) :])


def _rounded(table: NDArray[np.float64] | None) -> Rows:
    """Return `table` to three digits, which is all that is known and keeps a recipe short."""
    rows = () if table is None else table
    return tuple(tuple(float(f"{value:.3g}") for value in row) for row in rows)
