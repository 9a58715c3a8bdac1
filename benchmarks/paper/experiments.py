"""The paper's experiments, run through `napari_ria.sweep`."""

from dataclasses import dataclass
from typing import Any, NamedTuple

from skimage import data

from napari_ria import Sweep, compare, sweep
from napari_ria.noise.synthesis import PUBLISHED_NOISE
from napari_ria.samples import woven_texture
from napari_ria.settings import published_settings

from ..options import Options
from ..rivals.catalogue import BREGMAN, Peer, all_peers
from ..rivals.tuning import run_peer, tune
from ..scenes.cases import Case, noisy_case
from ..scenes.images import Bytes, brick_wall, centre, facade, read_bytes

PUBLISHED, LITERAL, AVERAGE, GATED = "published", "literal", "average", "gated"
#: How each reading of the method differs from the published settings.
READINGS: dict[str, dict[str, Any]] = {
    PUBLISHED: {},
    LITERAL: {"exclude_impulses": False},
    AVERAGE: {"fusion": "average"},
    GATED: {"fusion": "gated"},
}
#: Total variation by split Bregman stands in for SALSA.
PEERS = ("TSVD", BREGMAN, "BM3D", "OWF", "VBMFL1")
MAIN_NOISE = PUBLISHED_NOISE[0]

_VALUES = {
    "overlap": (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9),
    "partitions": (2, 3, 4, 5, 6),
    "rank": tuple(sorted({*range(1, 32, 2), 10})),
    "tau": (2, 5, 8, 11, 13, 15, 17, 20),
    "impulse_density": (0.1, 0.3, 0.5, 0.7, 0.9),
}
_QUICK_VALUES = {
    "overlap": (0.4, 0.8),
    "partitions": (2, 3),
    "rank": (3, 10),
    "tau": (11, 15),
    "impulse_density": (0.1, 0.9),
}
_TUNING_SIDE = 128

#: The impulse density and σ.
Noise = tuple[float, float]


class Score(NamedTuple):
    """Means over the trials."""

    psnr: float
    ssim: float

    def __str__(self) -> str:
        return f"{self.psnr:.2f} / {self.ssim:.3f}"


@dataclass(frozen=True)
class Results:
    """All that was measured. Only `comparison` uses more than the first of `cases`.

    `curves` go by parameter, then by reading and noise. `density` goes by impulse density and
    `comparison` by image, then both by reading or peer.
    """

    cases: list[Case]
    curves: dict[str, dict[tuple[str, Noise], Sweep]]
    fits: list[Score]
    density: dict[float, dict[str, Score]]
    comparison: dict[str, dict[str, Score]]

    @property
    def first(self) -> dict[str, Score]:
        """The comparison on the first image."""
        return self.comparison[self.cases[0].name]


def run_experiments(options: Options, trials: int) -> Results:
    """Run them all, each point as the mean of `trials` noise draws."""
    values = dict(_QUICK_VALUES if options.quick else _VALUES)
    densities = values.pop("impulse_density")
    cases = [noisy_case(name, clean, **_added(MAIN_NOISE)) for name, clean in _images(options)]
    peers = {name: p.plain() for name, p in all_peers(options.quick).items() if name in PEERS}
    first = cases[0].clean

    def swept(
        clean: Bytes,
        parameter: str,
        at: tuple,
        reading: str,
        noise: Noise = MAIN_NOISE,
        **more: Any,
    ) -> Sweep:
        settings = published_settings().keywords() | READINGS[reading] | more
        added = _added(noise)
        return sweep(
            clean, parameter, at, added_noise=added, trials=trials, keep_images=False, **settings
        )

    def contest(case: Case, density: float) -> dict[str, Score]:
        ours = {r: swept(case.clean, "impulse_density", (density,), r) for r in READINGS}
        theirs = {name: _peer_score(peer, case) for name, peer in peers.items()}
        return {reading: _score(found) for reading, found in ours.items()} | theirs

    lines = [(PUBLISHED, noise) for noise in PUBLISHED_NOISE]
    lines += [(AVERAGE, MAIN_NOISE), (GATED, MAIN_NOISE)]
    curves = {p: {line: swept(first, p, at, *line) for line in lines} for p, at in values.items()}
    fits = swept(first, "impulse_density", MAIN_NOISE[:1], PUBLISHED, score_fits=True)
    comparison = {case.name: contest(case, MAIN_NOISE[0]) for case in cases}
    density = {
        share: comparison[cases[0].name]
        if share == MAIN_NOISE[0]
        else contest(noisy_case("density", first, **_added((share, MAIN_NOISE[1]))), share)
        for share in densities
    }
    count = published_settings().partitions + 2
    scores = [_score(fits, f"fit_{index + 1}_") for index in range(count)]
    return Results(cases, curves, scores, density, comparison)


def _images(options: Options) -> list[tuple[str, Bytes]]:
    if options.images:
        # Numbered, since two files may share a name.
        images = {f"{i}: {path.name}": read_bytes(path) for i, path in enumerate(options.images, 1)}
    else:
        images = {
            "facade": facade(),
            "weave": woven_texture(),
            "wall": brick_wall(),
            "photograph": centre(data.brick(), 240),
        }
    return [(name, centre(one, 64) if options.quick else one) for name, one in images.items()]


def _added(noise: Noise) -> dict[str, float]:
    return {"impulse_density": noise[0], "sigma": noise[1]}


def _score(found: Sweep, prefix: str = "") -> Score:
    return Score(*(float(found.mean(prefix + name)[0]) for name in Score._fields))


def _peer_score(peer: Peer, case: Case) -> Score:
    tuning = tune(peer, case.cropped(_TUNING_SIDE) if peer.local else case)
    scores = compare(case.clean, run_peer(peer, case, tuning))
    return Score(scores.psnr, scores.ssim)
