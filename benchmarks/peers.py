"""Both methods against other denoisers, on synthetic noise or on real pairs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from importlib.metadata import version
from statistics import fmean, median

from numpy.typing import NDArray

from napari_ria import compare, denoise

from .cost.meters import Cost, metered
from .options import Options
from .report import Detail, Report, table
from .rivals.catalogue import NO_BM3D, Peer, all_peers, has_bm3d
from .rivals.tuning import rules_for, run_peer, tune
from .scenes.cases import NOISES, Case, standard_case
from .scenes.images import IMAGES
from .scenes.pairs import load_pairs

DEFAULT, GLOBAL = "napari-ria, default", "napari-ria, global"

_SIDE = 160


@dataclass(frozen=True)
class Outcome:
    """One method on one case. `shift` is the result's mean minus the truth's."""

    psnr: float
    ssim: float
    shift: float
    cost: Cost


Contest = dict[str, Outcome]


def run(options: Options) -> Report:
    """Tune every peer to every case, and score them beside the untuned methods."""
    side = options.side or (64 if options.quick else _SIDE)
    if options.pairs:
        cases = load_pairs(options.pairs, side)
        report = Report("pairs", "one raw frame of each pair")
    else:
        trials = options.trials_or(1)
        kinds = _synthetic()[:: 5 if options.quick else 1]
        cases = [standard_case(*kind, side, trial) for kind in kinds for trial in range(trials)]
        report = Report("peers", f"{trials} of each case")
    peers = all_peers(options.quick)
    contests = [(case.name, _contest(case, peers)) for case in cases]
    source = f"BM3D is `bm3d` {version('bm3d')}." if has_bm3d(options.quick) else NO_BM3D
    report.add(
        f"{len(cases)} cases, each a central crop of at most {side}×{side} pixels. {source}",
        _by_method([contest for _, contest in contests]),
        *by_case(contests),
    )
    return report


def by_case(contests: list[tuple[str, Contest]]) -> tuple[str, str]:
    """Return a table of each case's best peer, and a sentence on the cases that are lost."""
    rows, leads, lost, global_wins = [], [], [], 0
    for name, contest in contests:
        psnr = {method: outcome.psnr for method, outcome in contest.items()}
        best = max((method for method in psnr if method not in (DEFAULT, GLOBAL)), key=psnr.get)
        lead = psnr[DEFAULT] - psnr[best]
        leads.append(lead)
        lost += [lead] * (lead < 0)
        global_wins += psnr[GLOBAL] > psnr[best]
        scores = [f"{psnr[method]:.2f}" for method in (DEFAULT, GLOBAL, best)]
        rows.append([name, *scores, best, f"{lead:+.2f}" + " (lost)" * (lead < 0)])
    headings = ["case", "default (dB)", "global (dB)", "best peer (dB)", "which", "default's lead"]
    worst = f", by at most {-min(lost):.2f} dB" if lost else ""
    return Detail(table(headings, rows)), (
        f"Against the best peer of each case, the default's mean lead is {fmean(leads):+.2f} dB. "
        f"It loses {len(lost)} of {len(rows)} cases{worst}. "
        f"The global method loses {len(rows) - global_wins}."
    )


def _synthetic() -> list[tuple[str, str]]:
    """Pair each image with two noises, so that each noise also meets two images."""
    images = list(IMAGES)
    return [
        (images[(index + step) % len(images)], noise)
        for index, noise in enumerate(NOISES)
        for step in (0, 2)
    ]


def _contest(case: Case, peers: dict[str, Peer]) -> Contest:
    contest = {
        DEFAULT: _outcome(case, partial(denoise, case.noisy)),
        GLOBAL: _outcome(case, partial(denoise, case.noisy, method="global")),
    }
    # With no impulses to clear, the BM3D pipelines are one and the same.
    done: dict[object, Outcome] = {}
    for name, peer in peers.items():
        key = peer.apply, rules_for(peer, case)
        if key not in done:
            done[key] = _outcome(case, partial(run_peer, peer, case, tune(peer, case)))
        contest[name] = done[key]
    return contest


def _outcome(case: Case, method: Callable[[], NDArray]) -> Outcome:
    result, cost = metered(method)
    scores = compare(case.clean, result)
    shift = float(result.mean(dtype=float) - case.clean.mean(dtype=float))
    return Outcome(scores.psnr, scores.ssim, shift, cost)


def _by_method(contests: list[Contest]) -> str:
    outcomes = {name: [contest[name] for contest in contests] for name in contests[0]}
    ranked = sorted(outcomes.items(), key=lambda item: -fmean(one.psnr for one in item[1]))
    return table(
        ["method", "PSNR (dB)", "SSIM", "mean shift", "worst shift", "time (ms)", "memory (MB)"],
        [
            [
                name,
                f"{fmean(one.psnr for one in found):.2f}",
                f"{fmean(one.ssim for one in found):.3f}",
                f"{fmean(abs(one.shift) for one in found):.2f}",
                f"{max((one.shift for one in found), key=abs):+.2f}",
                f"{1000 * median(one.cost.seconds for one in found):.0f}",
                f"{median(one.cost.megabytes for one in found):.0f}",
            ]
            for name, found in ranked
        ],
    )
