"""A noise model as one line of words."""

from collections.abc import Iterable

from ..plain_numbers import plain
from .model import NoiseModel

_RATES = {"hot": "hot or dead pixels", "salt": "salt", "pepper": "pepper", "outliers": "outliers"}
# Rarer than this is a pixel or two in a frame, and not worth a mention.
_LEAST_RATE = 1e-5
# A fit leaves amounts this far below the rest of the model where the truth is 0.
_NEGLIGIBLE = 1e-4


def noise_in_words(noise: NoiseModel) -> str:
    """Return what a model has, with each amount from its lowest to its highest channel.

    Examples
    --------
    >>> noise_in_words(NoiseModel(read_noise=0.000003, gain=1280))
    'read noise 0, gain 1280 per photon'
    """
    models = [one for one in noise.channels or (noise,) if one.has_noise]
    amounts = [_amounts(one) for one in models]
    parts = []
    if any(one.read_noise for one in models):
        parts.append(f"read noise {_span(read_noise for read_noise, _ in amounts)}")
    if any(gain for _, gain in amounts):
        parts.append(f"gain {_span(gain for _, gain in amounts)} per photon")
    for name, words in _RATES.items():
        if any(getattr(one, name) >= _LEAST_RATE for one in models):
            parts.append(f"{_span(100 * getattr(one, name) for one in models)}% {words}")
    kinds: dict[str, list[object]] = {
        "shared by neighbouring pixels": [one.is_correlated for one in models],
        "shared by neighbouring frames": [one.lag_correlation for one in models],
        "stripes": [one.row_offsets or one.column_offsets for one in models],
        "a fixed pattern": [one.fixed_pattern for one in models],
        "uneven over the field": [one.field for one in models],
    }
    return ", ".join(parts + [words for words, has in kinds.items() if any(has)]) or "none"


def _amounts(model: NoiseModel) -> tuple[float, float]:
    """Return the read noise and the gain, with 0 for one that is nothing beside the rest.

    No fixed limit would do: in an image of values near 0.0001, a read noise of 0.000003 is real.
    """
    low, high = model.value_range or (0, 0)
    read_noise, gain = model.read_noise, model.gain
    is_small = read_noise < _NEGLIGIBLE * max(abs(gain), (high - low) / 100)
    has_no_gain = 0 < abs(gain) * (high - low) < _NEGLIGIBLE * read_noise**2
    return 0.0 if is_small else read_noise, 0.0 if has_no_gain else gain


def _span(values: Iterable[float]) -> str:
    ordered = sorted(values)
    low, high = plain(ordered[0], 2), plain(ordered[-1], 2)
    return high if low == high else f"up to {high}" if low == "0" else f"{low} to {high}"
