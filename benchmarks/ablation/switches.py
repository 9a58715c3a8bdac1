"""How each stage of the estimator and of the default method is switched off."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray

from napari_ria.noise.clipping import RangeEnd
from napari_ria.noise.estimation.correlation import Correlation
from napari_ria.ria.patches import method
from napari_ria.ria.patches.channel import ChannelState


@dataclass(frozen=True)
class Switch:
    """A stage is off while `stand_in` replaces `target`, a dotted name within the package.

    Its cost is the time spent in `timed`, by default the target, by the calls that `counts` picks.
    """

    target: str
    stand_in: object
    timed: str | None = None
    counts: Callable[..., bool] = lambda *_: True

    @contextmanager
    def off(self) -> Iterator[None]:
        """Switch the stage off."""
        with patch(f"napari_ria.{self.target}", self.stand_in):
            yield

    @contextmanager
    def wrapped(self, wrap: Callable[[Callable[..., Any]], object]) -> Iterator[None]:
        """Replace the function that is timed by ``wrap(function)``."""
        name = f"napari_ria.{self.timed or self.target}"
        with patch(name, wrap(resolve_name(name))):
            yield


def _gives(value: object) -> Callable[..., object]:
    return lambda *_: value


def _none_of(planes: NDArray, *_: object) -> NDArray:
    return np.zeros(planes.shape, bool)


def _unchanged(image: NDArray, *_: object) -> NDArray:
    return image


def _skip_fusion(channel: ChannelState, fits: NDArray, *_: object) -> None:
    """Throw the fits away: the refit and the network get the first guide in their place."""
    channel.fits, channel.pilot = np.broadcast_to(channel.estimate, fits.shape), channel.estimate


def _passes(target: str, stand_in: object, kind: object) -> Switch:
    return Switch(target, stand_in, "ria.patches.method.run_pass", lambda how, *_: how is kind)


_SCHEDULE, _REFITS = method._BEFORE_NETWORK, method._refits
_SETTLE = RangeEnd.settle
_ESTIMATE, _IMPULSES = "noise.estimation.channel.", "noise.impulses."
_CONTINUOUS, _OBSERVED = "noise.estimation.continuous.", "noise.observation.Observation."
_METHOD, _CHANNEL = "ria.patches.method.", "ria.patches.channel.ChannelState."

ESTIMATOR = {
    "no-data areas": Switch("noise.no_data.find_no_data", _none_of),
    "repeated rows and columns": Switch("arrays.repeats.Repeats.find", _gives(None)),
    "drawings": Switch(_ESTIMATE + "is_drawing", _gives(False)),
    "photon counts": Switch(_ESTIMATE + "are_counts", _gives(False)),
    "photon pulses": Switch(_ESTIMATE + "are_pulses", _gives(False)),
    "rates of salt and pepper": Switch(_ESTIMATE + "salt_and_pepper_rates", _gives((0.0, 0.0))),
    "rate of random values": Switch(_ESTIMATE + "outlier_rate", _gives(0.0)),
    "rate of hot pixels": Switch(
        _ESTIMATE + "measure_among_spikes",
        lambda sample, values, valid, step, measure, is_sparse: (measure(valid), 0.0),
        _IMPULSES + "hot_pixels.find_spikes",
    ),
    "lone photons are no hot pixels": Switch(_IMPULSES + "hot_pixels._are_photons", _gives(False)),
    "fine beads are no hot pixels": Switch(_IMPULSES + "hot_pixels._are_specimen", _gives(False)),
    "offsets of rows and columns": Switch(_CONTINUOUS + "column_deviation", _gives(0.0)),
    "noise spectrum": Switch(_CONTINUOUS + "find_correlation", _gives(Correlation())),
    "clipping in the variance": Switch(
        "noise.estimation.photon_transfer._clipping", _gives((0.0, 1.0, 0.0))
    ),
    "bend of the variance curve": Switch("noise.estimation.curve_fit._fit_bend", _gives(())),
    "variance over the field": Switch(_CONTINUOUS + "fit_field", _gives(None)),
    "variance from plane to plane": Switch(_CONTINUOUS + "planes_differ", _gives(False)),
}

METHOD = {
    "saturated areas": Switch(_OBSERVED + "_unless_impulse", lambda self, end: ~end.pixels),
    "hot and dead pixels": Switch(_OBSERVED + "_spikes", lambda self, weight: _none_of(weight)),
    "clusters of hot pixels": Switch(
        _IMPULSES + "spikes.find_clusters", lambda values, *_: np.zeros_like(values)
    ),
    "values beyond a clipped end": Switch(
        "noise.clipping.RangeEnd.settle", lambda *given: _SETTLE(*given[:-2], None, given[-1])
    ),
    "filling before whitening": Switch(
        "noise.whitening.Whitening.fill", lambda self, values, weight: values
    ),
    "stabilised guide for matching": Switch(_CHANNEL + "guide", lambda self: self.estimate),
    "error of the filled gaps": Switch(_CHANNEL + "_misfit", lambda self, image: 0 * image),
    "RIA's sampling (paper)": Switch(
        "arrays.blocks.sample_masks",
        lambda plane, window, partitions, **_: np.ones((partitions + 2, *plane), bool)[:, *window],
    ),
    "LRMF-AM of the sub-images (paper)": _passes(
        _CHANNEL + "fuse", _skip_fusion, _SCHEDULE.subimages
    ),
    "wavelet fusion (paper)": Switch("ria.patches.channel.fuse", lambda fits, *_: fits.mean(0)),
    "early refits": _passes(_METHOD + "_refits", lambda *a: _REFITS(*a)[-1:], _SCHEDULE.early),
    "more refits for fine patterns": _passes(
        _METHOD + "_BEFORE_NETWORK", replace(_SCHEDULE, more_from=()), None
    ),
    "last refit": _passes(_METHOD + "_refits", lambda *a: _REFITS(*a)[:-1], _SCHEDULE.last),
    "weighing the pixels again": Switch(
        _CHANNEL + "update", lambda self, estimate: setattr(self, "estimate", estimate)
    ),
    "network": Switch(_METHOD + "correct_frames", lambda evidence, *_: (evidence.estimate, None)),
    "limit on the network's correction": Switch("ria.learned.correction._plausibility", _gives(1)),
    "restoring the mean intensity": Switch(_CHANNEL + "with_flux", lambda self, image: image),
    "light that noise cannot explain": Switch(_METHOD + "with_sure_light", _unchanged),
    "each plane's own light": Switch("arrays.fitting.with_own_light", _unchanged),
    "dithering against terraces": Switch("arrays.rounding._dither", _gives(None)),
}
