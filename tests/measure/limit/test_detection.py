import dask.array as da
import numpy as np
import pytest
from scipy import ndimage

from napari_ria import DetectionLimit, add_noise, denoise, detection_limit
from napari_ria.files.record import Limit
from tests.scenes import Camera, blobs, film, spots

GROUND, MOVIE = np.full((176, 176), 12.0), np.full((16, 64, 64), 12.0)


@pytest.fixture(scope="module")
def limit():
    return detection_limit(film(GROUND))


def share_kept(truth, result, pattern):
    near = ndimage.maximum_filter(pattern, 3) > 0.1
    return np.sum((result - GROUND)[near]) / np.sum((truth - GROUND)[near])


def test_real_spots_bear_the_limit_out(limit):
    pattern, _ = spots(176, sigma=1.3, step=22)
    kept = {}
    for factor in (1, 0.5):
        truth = GROUND + factor * limit.peak * pattern
        results = [denoise(film(truth, seed)) for seed in range(3)]
        kept[factor] = share_kept(truth, np.mean(results, axis=0), pattern)
    assert kept[0.5] < 0.7 < 0.82 < kept[1] < 1.02


def test_the_curve_rises_through_the_limit_and_survives_a_record(limit):
    assert limit.kept[0] < 0.5 < 0.97 < limit.kept[-1]
    assert np.interp(limit.peak, limit.heights, limit.kept) == pytest.approx(0.92, abs=0.03)
    assert limit.flash_peak is None
    assert str(DetectionLimit.of_stored(limit.stored())) == str(limit)


def test_it_is_seeded_and_follows_the_unit_and_the_settings(limit):
    image = film(GROUND)
    image.flags.writeable = False
    assert detection_limit(da.from_array(image, 64)).peak == limit.peak
    assert detection_limit(1000 * image + 500).peak == pytest.approx(1000 * limit.peak, rel=0.1)
    assert detection_limit(image, strength=2).peak > 1.3 * limit.peak
    assert detection_limit(image, spot_width=2.5).peak < 0.8 * limit.peak


def test_a_low_strength_has_a_lower_limit_that_real_spots_bear_out(limit):
    low, nearly = (detection_limit(film(GROUND), strength=one).peak for one in (0.3, 0.95))
    assert low < nearly <= limit.peak
    pattern, _ = spots(176, sigma=1.3, step=22)
    truth = GROUND + low * pattern
    results = [denoise(film(truth, seed), strength=0.3) for seed in range(3)]
    assert 0.82 < share_kept(truth, np.mean(results, axis=0), pattern) < 1.02


@pytest.fixture(scope="module")
def movie_limit():
    return detection_limit(film(MOVIE), stack_axis=0)


def test_the_limit_of_a_movie_does_not_fall_as_strength_rises(movie_limit):
    assert movie_limit.peak <= detection_limit(film(MOVIE), stack_axis=0, strength=1.2).peak


def test_a_lone_flash_at_the_limit_of_a_movie_keeps_its_light(movie_limit):
    assert movie_limit.flash_peak == movie_limit.peak
    assert "brief or moves" in str(movie_limit)
    flash = np.zeros(MOVIE.shape)
    flash[7] = movie_limit.peak * spots(64, sigma=1.3, step=64)[0]
    near = ndimage.maximum_filter(flash, (1, 3, 3)) > 0.1 * movie_limit.peak
    movies = [film(MOVIE + flash, seed) for seed in range(10)]
    lost = [(one - denoise(one, stack_axis=0, check=False))[near].sum() for one in movies]
    assert abs(np.mean(lost)) < 0.2 * flash[near].sum()


@pytest.mark.parametrize("speed", [2, 30])
def test_the_limit_of_a_movie_holds_for_spots_that_move_or_jump(movie_limit, speed):
    ground, limit, (rows, columns) = MOVIE, movie_limit, np.ogrid[:64, :64]
    along = 8 + (speed * np.arange(16)[:, None, None] + np.arange(0, 40, 10)[:, None]) % 47
    pattern = sum(
        np.exp(-((rows - 10 - 14 * at) ** 2 + (columns - along[:, at, None]) ** 2) / (2 * 1.3**2))
        for at in range(4)
    )
    gained = denoise(film(ground + limit.peak * pattern, 1), stack_axis=0) - ground
    near = ndimage.maximum_filter(pattern, (1, 3, 3)) > 0.1
    assert 0.8 < gained[near].sum() / (limit.peak * pattern[near].sum()) < 1.1


def test_small_planes_that_are_denoised_one_by_one_share_a_limit(limit):
    found = detection_limit(film(np.full((2, 8, 48, 48), 12.0)))
    assert found.peak == pytest.approx(limit.peak, rel=0.2)
    assert found.flash_peak is None


def test_a_crowded_image_has_a_limit():
    assert detection_limit(film(5 + 900 * spots(96, sigma=1.3, step=7)[0])).peak > 0


def test_an_older_record_of_a_stack_gives_its_limit_for_flashes():
    stored = Limit(peak=2, spot_width=1.3, flashes=Limit(peak=11, spot_width=1.3))
    assert DetectionLimit.of_stored([stored]).peak == 11


def test_each_channel_has_its_own_limit(limit):
    found = detection_limit(np.stack([film(GROUND), 10 * film(GROUND, 1)]), channel_axis=0)
    assert [one.peak / limit.peak for one in found.channels] == pytest.approx([1, 10], rel=0.25)
    assert found.peak == found.channel(1).peak


def test_inverted_contrast_gets_dark_spots():
    image = film(5 + 60 * blobs((176, 176)))
    assert detection_limit(900 - image).peak == pytest.approx(detection_limit(image).peak, rel=0.2)


def test_spots_go_where_there_are_data(limit):
    image, mask = film(np.full((700, 700), 12.0)), np.zeros((700, 700), bool)
    mask[:200, :200] = True
    assert detection_limit(image, mask=mask).peak == pytest.approx(limit.peak, rel=0.2)


def test_a_calibrated_camera_is_near_an_even_one():
    camera, even = Camera(GROUND.shape), Camera(GROUND.shape, even=True)
    found = detection_limit(camera.expose(GROUND), dark=camera.darks(), flat=camera.flats())
    assert found.peak == pytest.approx(detection_limit(even.expose(GROUND)).peak, rel=0.2)


@pytest.mark.parametrize(
    ("image", "options", "reason"),
    [
        (film(GROUND[:36, :36]), {}, "too small"),
        (film(GROUND), {"mask": np.indices(GROUND.shape)[0] % 16 < 8}, "masked"),
        (GROUND, {}, "no Gaussian or photon noise"),
        (film(GROUND), {"spot_width": 0.3}, "even the brightest"),
    ],
)
def test_where_there_is_no_limit_it_says_why(image, options, reason):
    found = detection_limit(image, **options)
    assert found.peak is None
    assert reason in found.reason


@pytest.mark.parametrize("width", [0, -1, np.nan, 50, "1"])
def test_a_width_that_cannot_be_planted_is_refused(width):
    with pytest.raises((ValueError, TypeError), match="spot_width"):
        detection_limit(GROUND, spot_width=width)


def test_salt_and_pepper_raise_the_limit_a_little_in_an_image_near_its_top():
    clean = np.full((256, 256), 170, np.uint8)
    plain, salted = (
        detection_limit(add_noise(clean, sigma=20, impulse_density=share, seed=0))
        for share in (0, 0.3)
    )
    assert plain.peak < salted.peak < 1.6 * plain.peak
    assert salted.kept[-1] == pytest.approx(1, abs=0.06)


def test_channels_share_one_sentence():
    channels = DetectionLimit(12.0, 1.3), DetectionLimit(None, 1.3, reason="it is blank")
    assert str(DetectionLimit(12.0, 1.3, channels=channels)) == (
        "A small spot keeps 90% of its light if its peak is at least 12, unknown (by channel) "
        "above the background."
    )
