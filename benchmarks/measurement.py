"""Counts, segmentations and intensities before and after denoising."""

from statistics import fmean

import numpy as np
from scipy.ndimage import gaussian_filter, median_filter

from napari_ria import add_noise, denoise

from .options import Options
from .report import Report, table
from .scenes.specimens import BACKGROUND, Finding, Nuclei, Spots

_GAIN, _READ_NOISE, _OFFSET, _TOP = 4, 4, 20, 255
_STUCK_SHARES = (0, 0.02)

_TREATMENTS = {
    "raw": lambda image: image,
    "Gaussian, σ 1": lambda image: gaussian_filter(image.astype(float), 1),
    "3×3 median": lambda image: median_filter(image, 3),
    "napari-ria": denoise,
}


def run(options: Options) -> Report:
    """Analyse the same specimens without noise, raw, and after each treatment."""
    trials, side = options.trials_or(5), 108 if options.quick else 288
    report = Report("measurement", f"{trials} of {side}×{side} pixels, each a new specimen")
    report.add(
        f"The background is {BACKGROUND:g} photons a pixel. The camera has a gain of {_GAIN} and a "
        f"read noise of {_READ_NOISE} grey levels."
    )
    for kind in (Nuclei, Spots):
        specimens = [kind(side, np.random.default_rng(trial)) for trial in range(trials)]
        clean = [specimen.analyse(specimen.photons) for specimen in specimens]
        rows = [{"stuck pixels": "", "image": "no noise"} | _summary(clean)]
        for share in _STUCK_SHARES:
            frames = [_exposed(one.photons, share, 1000 + i) for i, one in enumerate(specimens)]
            for name, treat in _TREATMENTS.items():
                findings = [
                    specimen.analyse((treat(frame).astype(float) - _OFFSET) / _GAIN)
                    for specimen, frame in zip(specimens, frames, strict=True)
                ]
                rows.append({"stuck pixels": f"{share:.0%}", "image": name} | _summary(findings))
        report.add(
            f"{kind.__name__}, of which there are {sum(one.present for one in clean)}:",
            table(list(rows[0]), [list(row.values()) for row in rows]),
        )
    return report


def _exposed(photons: np.ndarray, stuck: float, seed: int) -> np.ndarray:
    """Return the 8-bit frame of a camera, which adds its offset after the photons are counted."""
    light = add_noise(photons * _GAIN, gain=_GAIN, value_range=(0, _TOP - _OFFSET), seed=seed)
    frame = (light + _OFFSET).astype(np.uint8)
    return add_noise(frame, sigma=_READ_NOISE, impulse_density=stuck, seed=seed + 1000)


def _summary(findings: list[Finding]) -> dict[str, object]:
    errors = np.concatenate([one.errors for one in findings])
    row: dict[str, object] = {
        "counted": sum(one.counted for one in findings),
        "missed": sum(one.present - one.matched for one in findings),
        "false": sum(one.counted - one.matched for one in findings),
    }
    if findings[0].overlap is not None:
        row["overlap (IoU)"] = f"{fmean(one.overlap for one in findings):.3f}"
    return row | {
        "intensity bias": f"{errors.mean():+.1%}",
        "intensity error (RMS)": f"{np.sqrt(np.mean(errors**2)):.1%}",
    }
