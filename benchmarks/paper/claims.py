"""The paper's claims, each judged from the measured numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from napari_ria import Sweep
from napari_ria.settings import published_settings

from .experiments import AVERAGE, LITERAL, PUBLISHED, READINGS, Results, Score

# The paper puts no number to these words, so the claims' texts state the ones used.
_STEADY_DB = 0.25
_SIMILAR_DB = 1.0
_ABOUT = 1.5


@dataclass(frozen=True)
class Claim:
    """A statement, what was measured, and whether each of its conditions was met."""

    text: str
    measured: str
    checks: list[bool]

    @property
    def verdict(self) -> str:
        """The outcome in words."""
        if not self.checks:
            return "cannot be checked"
        if all(self.checks):
            return "holds"
        if any(self.checks):
            return f"holds in {sum(self.checks)} of {len(self.checks)} checks"
        return "does not hold"


def judge_reading(results: Results, reading: str) -> list[Claim]:
    """Return the claims on the method's parameters and merits, for one fusion rule."""
    curves = {
        parameter: [found for (name, _), found in lines.items() if name == reading]
        for parameter, lines in results.curves.items()
    }
    return [
        steady_overlap(curves["overlap"]),
        best_value("Two partitions are best.", curves["partitions"], 2, 2),
        best_value("Rank 10 is best (9 to 11 counts).", curves["rank"], 9, 11),
        _steady_tau(curves["tau"]),
        best_value("τ = 15 is best (13 to 17 counts).", curves["tau"], 13, 17),
        _beats_average(results.comparison, reading),
        _beats_fits(results.first[reading], results.fits),
        *_against_peers(results, reading),
    ]


def _against_peers(results: Results, reading: str) -> list[Claim]:
    """Return the claims that the method beats its peers."""
    densities = {f"ρ {share:g}": scores for share, scores in results.density.items()}
    return [
        beats_peers("It has the best SSIM at each impulse density.", densities, "ssim", reading),
        beats_peers("It has the best PSNR on each image.", results.comparison, "psnr", reading),
    ]


def judge_literal(results: Results) -> list[Claim]:
    """Return the claims that rest on fitting impulses as data."""
    return [_no_detection(results.comparison), *_against_peers(results, LITERAL)]


def judge_rest(results: Results) -> list[Claim]:
    """Return the claims that no reading of the method changes."""
    return [
        _singular_value(results.cases[0].noisy),
        _low_rank_peers(results.first),
        Claim(
            "The plain mean scores 31.99 dB / 0.7456 on the paper's building.",
            f"That image is not available. On the first image here: {results.first[AVERAGE]}.",
            [],
        ),
    ]


def steady_overlap(sweeps: list[Sweep]) -> Claim:
    """Judge the claim that the overlap hardly matters once it is large."""
    spans = [_span(found, "psnr", 0.4, 1) for found in sweeps]
    return Claim(
        f"From an overlap of 0.4 up, quality is steady (within {_STEADY_DB} dB counts).",
        f"PSNR spans {_listed(spans, '.2f')} dB.",
        [span <= _STEADY_DB for span in spans],
    )


def best_value(text: str, sweeps: list[Sweep], low: float, high: float) -> Claim:
    """Judge a claim that PSNR and SSIM both peak between `low` and `high`."""
    psnr, ssim = ([s.values[s.mean(score).argmax()] for s in sweeps] for score in Score._fields)
    measured = f"Best by PSNR: {_listed(psnr, 'g')}. By SSIM: {_listed(ssim, 'g')}."
    return Claim(text, measured, [low <= value <= high for value in psnr + ssim])


def beats_peers(
    text: str, contests: Mapping[str, Mapping[str, Score]], score: str, reading: str
) -> Claim:
    """Judge a claim that one `reading` has a higher `score` than every peer in every contest."""
    leads, form = {}, "+.2f" if score == "psnr" else "+.3f"
    for name, contest in contests.items():
        values = {method: getattr(scores, score) for method, scores in contest.items()}
        leads[name] = values[reading] - max(v for m, v in values.items() if m not in READINGS)
    listing = "; ".join(f"{name}: {lead:{form}}" for name, lead in leads.items())
    checks = [lead > 0 for lead in leads.values()]
    return Claim(text, f"Lead over the best peer. {listing}.", checks)


def _no_detection(comparison: Mapping[str, Mapping[str, Score]]) -> Claim:
    losses = [scores[PUBLISHED].psnr - scores[LITERAL].psnr for scores in comparison.values()]
    return Claim(
        f"Impulses need not be detected (a loss of up to {_SIMILAR_DB:g} dB counts).",
        f"Fitting them as data loses {_listed(losses, '.1f')} dB.",
        [loss <= _SIMILAR_DB for loss in losses],
    )


def _steady_tau(sweeps: list[Sweep]) -> Claim:
    psnr, ssim = ([_span(found, score, 11, 17) for found in sweeps] for score in Score._fields)
    return Claim(
        "For τ from 11 to 17, PSNR varies by under 0.03 dB and SSIM by under 0.001.",
        f"PSNR spans {_listed(psnr, '.3f')} dB, and SSIM {_listed(ssim, '.4f')}.",
        [span < 0.03 for span in psnr] + [span < 0.001 for span in ssim],
    )


def _singular_value(noisy: np.ndarray) -> Claim:
    value = np.linalg.svd(noisy.astype(float), compute_uv=False)[published_settings().rank]
    return Claim(
        f"Singular value 11 of the noisy image is about 30, twice τ (a factor of {_ABOUT} counts).",
        f"It is {value:.0f}.",
        [30 / _ABOUT <= value <= 30 * _ABOUT],
    )


def _beats_average(comparison: Mapping[str, Mapping[str, Score]], reading: str) -> Claim:
    gains = [np.subtract(scores[reading], scores[AVERAGE]) for scores in comparison.values()]
    return _gains("The wavelet fusion beats the plain mean, in PSNR and in SSIM.", np.array(gains))


def _beats_fits(fusion: Score, fits: list[Score]) -> Claim:
    gains = np.subtract(fusion, fits)
    return _gains("The fusion beats each sub-image's fit, in PSNR and in SSIM.", gains)


def _gains(text: str, gains: np.ndarray) -> Claim:
    measured = f"It gains {_listed(gains[:, 0], '+.2f')} dB and {_listed(gains[:, 1], '+.3f')}."
    return Claim(text, measured, (gains > 0).ravel().tolist())


def _low_rank_peers(contest: Mapping[str, Score]) -> Claim:
    low_rank = ("TSVD", "VBMFL1")
    others = [name for name in contest if name not in (*READINGS, *low_rank)]
    best = max(others, key=lambda name: contest[name].psnr)
    leads = [contest[name].psnr - contest[best].psnr for name in low_rank]
    return Claim(
        "On the building, TSVD and VBMFL1 do better than BM3D, SALSA and OWF.",
        f"They lead the best of those ({best}) by {_listed(leads, '+.2f')} dB.",
        [lead > 0 for lead in leads],
    )


def _span(found: Sweep, score: str, low: float, high: float) -> float:
    return float(np.ptp(found.mean(score)[[low <= value <= high for value in found.values]]))


def _listed(values: Iterable[float], form: str) -> str:
    return ", ".join(format(value, form) for value in values)
