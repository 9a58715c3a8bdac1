"""One channel's noise as a sentence."""

from dataclasses import replace
from typing import Any

import numpy as np

from ....noise.model import NoiseModel
from ....noise.spectrum import neighbour_correlations
from ....plain_numbers import plain

#: The label and the tooltip of each share of bad pixels.
RATES = {
    "hot": ("Hot or dead", "Lone pixels far above or below their neighbours."),
    "salt": ("Salt", "Pixels stuck at the top of the range."),
    "pepper": ("Pepper", "Pixels stuck at the bottom of the range."),
    "outliers": ("Other outliers", "Pixels with a random value."),
}
# Rarer than this is a pixel or two in a frame, and not worth a mention.
_LEAST_RATE = 1e-5
# A fit leaves amounts this far below the rest of the model where the truth is 0.
_NEGLIGIBLE = 1e-4


def as_shown(model: NoiseModel) -> NoiseModel:
    """Return `model` with 0 for each amount that is nothing beside the others.

    No fixed limit would do: in an image of values near 0.0001, a read noise of 0.000003 is real.
    """
    low, high = model.value_range or (0, 0)
    unit = max(model.read_noise, abs(model.gain), (high - low) / 100)
    small = {
        name: 0.0
        for name in ("read_noise", "black_level")
        if abs(getattr(model, name)) < _NEGLIGIBLE * unit
    }
    if 0 < abs(model.gain) * (high - low) < _NEGLIGIBLE * model.read_noise**2:
        small["gain"] = 0.0
    return replace(model, **small)  # type: ignore[arg-type]


def in_words(model: NoiseModel) -> str:
    """Return one channel's noise as a short sentence, leaving out what it does not have."""
    parts = [f"read noise {plain(as_shown(model).read_noise)}"] if model.read_noise else []
    if gain := as_shown(model).gain:
        parts.append(f"gain {plain(gain)} per photon{' (inverted contrast)' if gain < 0 else ''}")
    parts += [
        f"{plain(100 * rate, 2)}% {label.lower()}"
        for name, (label, _) in RATES.items()
        if (rate := getattr(model, name)) >= _LEAST_RATE
    ]
    if model.bend:
        parts.append(f"a bend of {_reach([factor for _, factor in model.bend])} with intensity")
    if model.field:
        parts.append(f"a change of {_reach(model.field)} over the field")
    if model.is_correlated:
        down, along = (round(one, 2) + 0.0 for one in neighbour_correlations(model.power()))
        parts.append(
            f"shared by neighbouring pixels ({along:.2f} along rows, {down:.2f} down columns)"
        )
    for name, size in (("row", model.row_offsets), ("column", model.column_offsets)):
        if size:
            parts.append(f"{name} offsets of {plain(size)}")
    if not parts:
        return "No noise: it is left as it is."
    sentences = [", ".join(parts).capitalize() + "."]
    if model.fixed_pattern:
        share = min(model.fixed_pattern / (model.read_noise or 1), 1) ** 2
        where = " in dark areas" if gain else ""
        sentences.append(f"{share:.0%} of the noise{where} is the same in every frame.")
    if model.lag_correlation:
        sentences.append(
            f"Neighbouring frames share {model.lag_correlation[0]:.0%} of their noise."
        )
    if model.undersampled:
        sentences.append("The specimen has detail as fine as a pixel, which is kept.")
    if model.planes_differ:
        sentences.append("The noise differs between planes, so each plane is measured.")
    return "\n".join(sentences)


def _reach(factors: Any) -> str:
    """Return factors of the variance as factors of the deviation, which the plot shows."""
    return f"×{plain(np.min(factors) ** 0.5, 2)} to ×{plain(np.max(factors) ** 0.5, 2)}"
