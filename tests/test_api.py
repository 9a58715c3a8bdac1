import inspect
import subprocess
import sys

import dask.array as da
import numpy as np
import pytest

import napari_ria
from napari_ria import NoiseModel, Settings, add_noise, denoise, denoise_stages, estimate_noise
from tests.scenes import as_bytes, tissue

NOISY = add_noise(as_bytes(tissue(48)), sigma=10, impulse_density=0.2, seed=0)


def test_denoise_takes_every_setting_with_its_default():
    parameters = inspect.signature(denoise).parameters
    assert {
        name: parameters[name].default for name in Settings().keywords()
    } == Settings().keywords()


def test_importing_loads_nothing_heavy():
    script = "import sys, napari_ria; print(*{'numba', 'napari', 'qtpy'} & set(sys.modules))"
    assert not subprocess.check_output([sys.executable, "-c", script]).strip()


def test_every_public_name_is_documented():
    assert all(getattr(napari_ria, name).__doc__ for name in napari_ria.__all__)


@pytest.mark.parametrize("function", [denoise, denoise_stages, estimate_noise, add_noise])
@pytest.mark.parametrize(
    ("image", "message"),
    [
        (np.ones((9, 9), bool), "integers or floats"),
        (np.ones((9, 9), complex), "integers or floats"),
        (np.full((9, 9), "a"), "integers or floats"),
        ("cells.tif", "integers or floats"),
        (np.ma.ones((9, 9)), "NaN"),
        (np.float32(1), "at least 2 axes"),
        (np.ones(9), "at least 2 axes"),
        (np.ones((0, 9)), "at least one pixel"),
    ],
)
def test_what_is_no_image_is_refused(function, image, message):
    with pytest.raises((TypeError, ValueError), match=message):
        function(image)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "bm3d"}, "method must be one of 'patch', 'global', not 'bm3d'"),
        ({"rank": 0}, "rank must be a whole number of at least 1, not 0"),
        ({"rank": 2.5}, "rank must be a whole number"),
        ({"rank": 49}, "rank=49 is too large.*at most 48"),
        ({"overlap": 50}, "overlap .* from 0 to 1, not 50"),
        ({"tau": np.nan}, "tau must be a finite number"),
        ({"exclude_impulses": "no"}, "exclude_impulses must be True or False"),
        ({"channel_axis": 2}, "channel_axis must be None or from -2 to 1"),
        ({"channel_axis": 0}, "channel_axis=0 leaves no plane"),
        ({"stack_axis": 0}, "stack_axis=0 is an axis of the plane"),
        ({"stack_axis": 0, "method": "global"}, "needs method='patch'"),
        ({"noise": 20}, "noise must be a NoiseModel"),
        ({"noise": [NoiseModel()] * 2}, "noise describes 2 channels"),
        ({"region": np.s_[60:, :]}, "region must be .* within the shape"),
        ({"progress": True}, "progress must be a function"),
    ],
)
def test_a_bad_argument_is_named(options, message):
    with pytest.raises((TypeError, ValueError), match=message):
        denoise(NOISY, **options)


def test_limits_are_refused_before_anything_is_read():
    def unreadable():
        raise AssertionError

    image = da.map_blocks(unreadable, chunks=((20_000,), (20_000,)), meta=np.empty((0, 0)))
    with pytest.raises(ValueError, match="use method='patch'"):
        denoise(image, method="global")
    with pytest.raises(ValueError, match="smaller region"):
        denoise_stages(image)


@pytest.mark.parametrize("method", ["patch", "global"])
def test_stages_add_up(method):
    stages = denoise_stages(NOISY, method=method, partitions=3)
    np.testing.assert_array_equal(stages.image + stages.residual, NOISY)
    np.testing.assert_array_equal(stages.subimages, NOISY * stages.masks)
    np.testing.assert_array_equal(stages.impulses, (NOISY == 0) | (NOISY == 255))
    error = np.square(stages.image - tissue(48)).mean() ** 0.5
    assert np.square(stages.uncertainty).mean() ** 0.5 == pytest.approx(error, rel=0.4)
    assert (len(stages.fits), stages.noise) == (5, estimate_noise(NOISY))


@pytest.mark.parametrize("method", ["patch", "global"])
def test_progress_rises_to_one_and_can_cancel(method):
    calls = []
    denoise(np.stack([NOISY] * 2), method=method, progress=calls.append)
    assert calls == sorted(calls)
    assert (calls[0], calls[-1]) == (0, 1)

    def cancel(done):
        if done > 0.3:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        denoise(NOISY, method=method, progress=cancel)
