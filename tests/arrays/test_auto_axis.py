"""``stack_axis="auto"`` takes the axes that an image names as time or depth."""

import dask.array as da
import numpy as np
import pytest
import tifffile
from scipy import ndimage

from napari_ria import Image, Settings, assess, denoise, run
from napari_ria.arrays import tiles
from napari_ria.files.batch import run_batch
from napari_ria.files.recipes import load_recipe, save_recipe
from tests.scenes import film, gain_in_db, rms

AUTO = Settings(stack_axis="auto")


def volumes(times=4, slices=12, side=48, drift=0.0):
    field = np.random.default_rng(0).normal(size=(slices, side, side))
    field = ndimage.gaussian_filter(field, (2, 1.5, 1.5))
    volume = 3 + 8 * (field / field.std()).clip(0) ** 2
    moved = (ndimage.shift(volume, (0, drift * t, drift * t), mode="mirror") for t in range(times))
    return np.stack(list(moved)).clip(0)


@pytest.mark.parametrize(
    ("axes", "shape", "used"),
    [
        ("TYX", (5,), 0),
        ("CZYX", (2, 5), 1),
        ("TZYX", (1, 5), 1),
        ("ZTYX", (3, 3), "auto"),
        ("QYX", (5,), None),
        ("CYX", (3,), None),
        ("YX", (), None),
    ],
)
def test_it_takes_the_named_axes(axes, shape, used):
    image = Image(film(np.full((*shape, 24, 24), 9.0)), axes)
    result = run(image, AUTO)
    assert result.settings.stack_axis == used
    np.testing.assert_array_equal(run(image, result.settings).pixels, result.pixels)


def test_the_global_method_and_a_bare_array_go_plane_by_plane():
    noisy = film(volumes()[0, :3])
    np.testing.assert_array_equal(denoise(noisy, stack_axis="auto"), denoise(noisy))
    result = run(Image(noisy, "TYX"), Settings(stack_axis="auto", method="global"))
    assert result.settings.stack_axis is None


@pytest.mark.parametrize(("times", "drift", "least"), [(4, 0, 0.5), (12, 0.5, 0.2)])
def test_time_and_depth_together_beat_either(times, drift, least):
    clean = volumes(times, drift=drift)
    noisy = film(clean)
    both = run(Image(noisy, "TZYX"), AUTO).pixels
    for axis in (0, 1):
        assert gain_in_db(clean, denoise(noisy, stack_axis=axis), both) > least


def test_a_region_a_lazy_array_and_the_order_of_the_axes_change_nothing(monkeypatch):
    monkeypatch.setattr(tiles, "WINDOW", 12)
    noisy = film(volumes(3, 7, 32))
    whole = run(Image(noisy, "TZYX"), AUTO)
    lazy = run(Image(da.from_array(noisy, (2, 2, 32, 32)), "TZYX"), AUTO)
    np.testing.assert_array_equal(lazy.pixels.compute(), whole.pixels)
    region = np.s_[1:2, 2:5, :, :]
    part = run(Image(noisy, "TZYX"), AUTO, region=region, stages=True)
    np.testing.assert_array_equal(part.pixels, whole.pixels[region])
    turned = run(Image(noisy.swapaxes(0, 1), "ZTYX"), whole.settings)
    np.testing.assert_array_equal(turned.pixels.swapaxes(0, 1), whole.pixels)


def test_it_can_be_scored():
    clean = volumes()
    image = Image(film(clean), "TZYX")
    error = rms(run(image, AUTO).pixels[2, 6], clean[2, 6])
    assert 0.5 < assess(image, stack_axis="auto").risk / error < 2


def test_a_recipe_and_a_result_keep_it(tmp_path):
    noisy = film(volumes(3, 4, 32))
    tifffile.imwrite(tmp_path / "a.tif", noisy, imagej=True, metadata={"axes": "TZYX"})
    save_recipe(tmp_path / "recipe.toml", AUTO, axes="YX")
    assert load_recipe(tmp_path / "recipe.toml") == AUTO
    run_batch(tmp_path / "a.tif", tmp_path / "out", load_recipe(tmp_path / "recipe.toml"))
    stored = tmp_path / "out" / "a.tif"
    assert load_recipe(stored).stack_axis == "auto"
    np.testing.assert_array_equal(tifffile.imread(stored), run(Image(noisy, "TZYX"), AUTO).pixels)
