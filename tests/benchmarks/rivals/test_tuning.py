from dataclasses import replace

import numpy as np
import pytest

from benchmarks.rivals.catalogue import Peer, all_peers
from benchmarks.rivals.impulses import NOTHING, adaptive_median
from benchmarks.rivals.tsvd import tsvd
from benchmarks.rivals.tuning import Tuning, run_peer, tune
from benchmarks.scenes.cases import PUBLISHED, noisy_case, standard_case
from napari_ria import compare


def test_finds_the_true_rank():
    steps = np.arange(64)
    plaid = np.outer(steps % 7 - 3, steps % 5 - 2)
    clean = (128 + 8 * (plaid + plaid.T)).astype(np.uint8)
    peer = Peer(tsvd, {"rank": (1, 2, 3, 5, 8)})
    assert dict(tune(peer, noisy_case("plaid", clean, sigma=10)).options) == {"rank": 2}


def test_only_a_plain_peer_is_left_with_the_impulses():
    case, peer = standard_case("cell", PUBLISHED, 64), all_peers(quick=True)["wavelet"]
    helped, plain = tune(peer, case), tune(peer.plain(), case)
    assert plain.rule == NOTHING != helped.rule
    better, worse = (compare(case.clean, run_peer(peer, case, one)).psnr for one in (helped, plain))
    assert better > worse + 3


def test_the_anscombe_transform_keeps_the_mean():
    case = noisy_case("flat", np.full((128, 128), 40, np.uint8), sigma=2, gain=8)
    case = replace(case, noisy=case.noisy.astype(float))
    peer = Peer(lambda image: np.full_like(image, image.mean()), {})
    result = run_peer(peer, case, Tuning((), stabilised=True))
    assert result.mean() == pytest.approx(case.noisy.mean(), abs=0.3)


def test_adaptive_median_widens_for_a_clump_and_keeps_the_rest():
    ramp = np.add.outer(np.arange(20.0), np.arange(20.0)) + 50
    noisy = ramp.copy()
    noisy[8:11, 8:11] = 255
    assert abs(adaptive_median(noisy) - ramp).max() <= 4
    np.testing.assert_array_equal(adaptive_median(noisy)[2:6, 2:6], ramp[2:6, 2:6])
