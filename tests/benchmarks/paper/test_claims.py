import numpy as np
import pytest

from benchmarks.paper.claims import Claim, beats_peers, best_value, steady_overlap
from benchmarks.paper.experiments import GATED, PUBLISHED, Score
from napari_ria import Sweep


def curve(values, psnr):
    scores = dict.fromkeys(("psnr", "ssim"), np.array(psnr, float)[:, None])
    return Sweep(
        parameter="",
        values=values,
        scores=scores,
        settings=(),
        images=None,
        data_range=1,
        reason="",
    )


@pytest.mark.parametrize(
    ("checks", "verdict"),
    [
        ([True, True], "holds"),
        ([True, False, False], "holds in 1 of 3 checks"),
        ([False], "does not hold"),
        ([], "cannot be checked"),
    ],
)
def test_verdict(checks, verdict):
    assert Claim("", "", checks).verdict == verdict


def test_overlap_is_judged_only_where_the_paper_claims_it_steady():
    values = (0.1, 0.4, 0.9)
    claim = steady_overlap([curve(values, [20, 30, 30.1]), curve(values, [30, 30, 31])])
    assert claim.checks == [True, False]


def test_best_value_follows_the_peak():
    assert best_value("", [curve((5, 10, 20), [1, 3, 2])], 9, 11).verdict == "holds"
    assert best_value("", [curve((5, 10, 20), [1, 2, 3])], 9, 11).verdict == "does not hold"


def test_another_reading_is_no_peer():
    ours = {PUBLISHED: Score(30, 0.5), GATED: Score(40, 0.9)}
    contests = {"won": ours | {"TSVD": Score(29, 0.6)}, "lost": ours | {"TSVD": Score(31, 0.4)}}
    assert beats_peers("", contests, "psnr", PUBLISHED).checks == [True, False]
    assert beats_peers("", contests, "ssim", PUBLISHED).checks == [False, True]
