import csv
from dataclasses import replace

import dask.array as da
import numpy as np
import pytest

from napari_ria import NoiseModel, add_noise, assess, compare, denoise, denoise_stages, sweep

ROWS, COLUMNS = np.indices((80, 72))
# Of rank 4: a constant and three products.
CLEAN = np.uint8(128 + sum(25 * np.sin(ROWS / k) * np.cos(COLUMNS / k) for k in (4, 6, 10)))
NOISY = add_noise(CLEAN, sigma=12, seed=1)
KNOWN = {"method": "global", "noise": NoiseModel(read_noise=12)}


@pytest.fixture(scope="module")
def ranks():
    noise = {"sigma": 12, "impulse_density": 0.1}
    return sweep(
        CLEAN, "rank", [16, 1, 4], added_noise=noise, trials=3, score_fits=True, method="global"
    )


def test_finds_the_true_rank(ranks):
    assert (ranks.best, ranks.reason, ranks.trials, ranks.data_range) == (4, "", 3, 255)
    assert [compare(CLEAN, image).psnr for image in ranks.images] == list(
        ranks.scores["psnr"][:, 0]
    )


def test_trials_draw_new_noise_and_values_share_it(ranks):
    noisy = ranks.scores["noisy_psnr"]
    assert len(set(noisy[0])) == 3
    assert (noisy == noisy[0]).all()


def test_the_seed_repeats_a_sweep():
    first, again, other = (
        sweep(CLEAN, "rank", [4], added_noise={"sigma": 12}, seed=seed, **KNOWN).images
        for seed in (1, 1, 2)
    )
    assert (first == again).all()
    assert (first != other).any()


@pytest.mark.parametrize(
    ("parameter", "value"), [("tau", 40), ("overlap", 0.1), ("partitions", 3), ("strength", 3)]
)
def test_scores_are_those_of_plain_calls(parameter, value):
    options = KNOWN | {"rank": 4}
    found = sweep(NOISY, parameter, [value], reference=CLEAN, trials=2, seed=5, **options)
    for trial in range(2):
        scores = compare(CLEAN, denoise(NOISY, seed=5 + trial, **options, **{parameter: value}))
        assert found.scores["psnr"][0, trial] == scores.psnr
        assert found.scores["ssim"][0, trial] == scores.ssim
    assert found.deviation("psnr") == pytest.approx(np.ptp(found.scores["psnr"]) / 2**0.5)
    np.testing.assert_array_equal(found.images[0], denoise(NOISY, **found.settings[0].keywords()))


def test_fits_are_scored_even_when_their_number_varies():
    found = sweep(NOISY, "partitions", [2, 3], reference=CLEAN, score_fits=True, rank=4, **KNOWN)
    fits = denoise_stages(NOISY, partitions=3, rank=4, **KNOWN).fits
    assert found.mean("fit_5_psnr")[1] == compare(CLEAN, fits[4]).psnr
    assert np.isnan(found.mean("fit_5_psnr")[0])


def test_impulse_density_corrupts_the_image_and_has_no_best():
    found = sweep(CLEAN, "impulse_density", [0.1, 0.6], method="global", keep_images=False)
    assert np.diff(found.mean("noisy_psnr")) == pytest.approx(-10 * np.log10(6), abs=0.5)
    assert (found.best, found.images) == (None, None)
    assert "noise" in found.reason


def test_with_no_reference_the_risk_decides():
    found = sweep(NOISY, "rank", [1, 4, 16], **KNOWN)
    assert (found.best, found.data_range) == (4, None)
    assert found.mean("risk")[1] == assess(NOISY, rank=4, **KNOWN).risk
    np.testing.assert_array_equal(found.images[2], denoise(NOISY, rank=16, **KNOWN))
    assert [axes.get_ylabel() for axes in found.plot().axes] == ["Estimated error"]


def test_correlated_noise_gives_a_reason_and_no_number():
    noise = NoiseModel(read_noise=12, spectrum=[(0.3, 2, 3)])
    found = sweep(NOISY, "rank", [1, 4], method="global", noise=noise)
    assert found.best is None
    assert found.reason == assess(NOISY, method="global", noise=noise).reason != ""
    assert np.isnan(found.scores["risk"]).all()
    assert found.plot().axes[0].get_title() == found.reason


@pytest.mark.parametrize("how", [{}, {"reference": True}, {"added_noise": {"sigma": 5}}])
def test_a_region_of_a_huge_lazy_stack(how):
    def stack(plane):
        return da.broadcast_to(da.from_array(plane), (200_000, *plane.shape), (100, *plane.shape))

    how = {"reference": stack(CLEAN)} if "reference" in how else how
    with pytest.raises(ValueError, match="give a region"):
        sweep(stack(NOISY), "rank", [4], **how, **KNOWN)
    found = sweep(stack(NOISY), "rank", [4], region=np.s_[7:8, :40, :], **how, **KNOWN)
    assert compare(CLEAN[None, :40], found.images[0]).mse < 12**2 / 2


def test_default_values_fit_the_image():
    small = (CLEAN[:12] * 16.0).astype(np.uint16)
    options = {"added_noise": {"sigma": 100}, "method": "global"}
    assert max(sweep(small, "rank", **options).values) <= 12
    assert max(sweep(small, "tau", **options).values) == 320


def test_table_and_csv(ranks, tmp_path):
    ranks.save_csv(tmp_path / "sweep.csv")
    rows = list(csv.DictReader((tmp_path / "sweep.csv").read_text().splitlines()))
    assert [row["rank"] for row in rows] == ["16", "1", "4"]
    assert float(rows[2]["psnr"]) == ranks.scores["psnr"][2].mean()
    assert float(rows[2]["fit_4_ssim_sd"]) == ranks.scores["fit_4_ssim"][2].std(ddof=1)


def test_plot_has_ordered_means_and_error_bars(ranks):
    psnr, ssim = ranks.plot().axes
    line, _, (bars,) = psnr.containers[0]
    assert list(line.get_xdata()) == [1, 4, 16]
    assert list(line.get_ydata()) == list(ranks.mean("psnr")[[1, 2, 0]])
    assert np.ptp(bars.get_segments()[1][:, 1]) == pytest.approx(2 * ranks.deviation("psnr")[2])
    assert (ssim.get_ylabel(), ssim.get_xlabel(), len(ssim.containers)) == ("SSIM", "Rank", 5)


def test_exact_results_plot_and_tabulate(ranks, tmp_path):
    exact = replace(ranks, scores=ranks.scores | {"psnr": np.full((3, 3), np.inf)})
    exact.plot().savefig(tmp_path / "plot.png")
    assert exact.table()[1][0][1] == np.inf


def test_progress_rises_and_can_cancel():
    seen = []
    sweep(NOISY, "rank", [1, 4], reference=CLEAN, trials=2, progress=seen.append, **KNOWN)
    assert (np.diff(seen) > -1e-9).all()
    assert (seen[0], seen[-1]) == (0, 1)

    def cancel(fraction):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        sweep(NOISY, "rank", progress=cancel, **KNOWN)


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        (("seed", [1]), {}, "parameter must be one of"),
        (("rank", []), {}, "one or more"),
        (("rank", 3), {}, "sequence"),
        (("rank", [1, 2.5]), {}, "rank must be a whole number"),
        (("rank", [1, 500]), {}, "rank=500 is too large"),
        (("impulse_density", [0.1, 2]), {}, "impulse_density"),
        (("rank", [1]), {"trials": 0}, "trials"),
        (("rank", [1]), {"added_noise": {"sgma": 1}}, "sgma"),
        (("rank", [1]), {"score_fits": True}, "needs a reference"),
        (("rank", [1]), {"reference": CLEAN[1:]}, r"\(79, 72\).*\(80, 72\)"),
    ],
)
def test_bad_arguments_are_refused_before_any_run(arguments, options, words):
    seen = []
    with pytest.raises((ValueError, TypeError), match=words):
        sweep(NOISY, *arguments, **options, **KNOWN, progress=seen.append)
    assert not any(seen)
