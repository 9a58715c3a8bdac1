"""The peers, and the options that tuning may choose for each.

A filter takes one plane, scaled so that its noise has a deviation of 1.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any
from unittest.mock import patch

import numpy as np
from numpy.typing import NDArray
from skimage.restoration import denoise_tv_bregman

from napari_ria.measure.scores.filters import FILTERS

from .impulses import ADAPTIVE_MEDIAN, FILLS, NOTHING
from .owf import owf
from .tsvd import tsvd
from .vbmfl1 import vbmfl1

BREGMAN = "TV, split Bregman"
NO_BM3D = "BM3D is left out: it needs a run without `--quick` and the `benchmark` extra."


@dataclass(frozen=True, eq=False)
class Peer:
    """A filter, the ordered values of its options and the rules that may clear impulses first.

    A `local` filter can be tuned on a crop. One that `takes_spectrum` is told that of correlated
    noise.
    """

    apply: Callable[..., NDArray]
    options: Mapping[str, tuple[Any, ...]]
    rules: tuple[str, ...] = (NOTHING, ADAPTIVE_MEDIAN, *FILLS)
    local: bool = True
    takes_spectrum: bool = False

    def plain(self) -> "Peer":
        """Return this peer with no help against impulses."""
        return replace(self, rules=(NOTHING,))


def has_bm3d(quick: bool) -> bool:
    """Tell whether BM3D takes part; a quick run is the same with and without the package."""
    return not quick and find_spec("bm3d") is not None


def bm3d(image: NDArray, sigma: float, spectrum: NDArray | None = None) -> NDArray:
    """Run both stages of BM3D. `spectrum` is the noise's power by frequency, with a mean of 1."""
    import bm3d as package

    # The package's matching thresholds assume intensities from 0 to 1.
    low, span = image.min(), np.ptp(image)
    level = sigma / span if spectrum is None else (sigma / span) ** 2 * spectrum * image.size
    # Given a spectrum, the package calls `trapz`, a name that numpy has dropped for `trapezoid`.
    with patch.object(np, "trapz", np.trapezoid, create=True):
        return package.bm3d((image - low) / span, level) * span + low


def all_peers(quick: bool) -> dict[str, Peer]:
    """Return the peers by name. `quick` leaves each only the middle of its options."""
    ranks = (1, 2, 3, 4, 6, 8, 10, 13, 16, 20, 25, 32, 40)
    peers = {
        "median": _library("median"),
        "non-local means": _library("non-local means"),
        "wavelet": _library("wavelet"),
        "TV, Chambolle": _library("total variation"),
        BREGMAN: Peer(denoise_tv_bregman, {"weight": _around(1.0, 1.25)}),
        "TSVD": Peer(tsvd, {"rank": (*ranks, 50, 64, 80, 100)}, local=False),
        "OWF": Peer(owf, {"sigma": _around(1.0, 1.1), "patch": (3, 5, 9, 13, 21)}),
        "VBMFL1": Peer(vbmfl1, {"rank": ranks}, local=False),
    }
    if has_bm3d(quick):
        peer = Peer(bm3d, {"sigma": _around(1.0, 1.2)}, takes_spectrum=True)
        peers["BM3D"] = peer.plain()
        peers["adaptive median, BM3D"] = replace(peer, rules=(ADAPTIVE_MEDIAN,))
        peers["fill, BM3D"] = replace(peer, rules=tuple(FILLS))
    if quick:
        for name, peer in peers.items():
            middle = {key: (values[len(values) // 2],) for key, values in peer.options.items()}
            peers[name] = replace(peer, options=middle)
    return peers


def _library(name: str) -> Peer:
    """Return one of the filters that the Compare widget offers."""
    method = FILTERS[name]
    options = {key: (False,) if key == "joint" else v for key, v in method.options.items()}
    return Peer(lambda image, **chosen: method.apply(image[None], **chosen)[0], options)


def _around(middle: float, ratio: float) -> tuple[float, ...]:
    return tuple(float(f"{middle * ratio**step:.3g}") for step in range(-12, 13))
