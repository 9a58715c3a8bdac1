"""Every public function takes an xarray.DataArray, and the package needs no xarray."""

import subprocess
import sys

import dask
import numpy as np
import pytest
import xarray as xr

import napari_ria as ria
from tests.scenes import as_bytes, tissue

CLEAN = xr.DataArray(
    as_bytes(tissue(160))[:, :144].reshape(2, 2, 40, 144)[..., :48].astype(np.uint16),
    dims=("time", "dye", "y", "x"),
    coords={"time": [0, 0.5], "dye": ["DAPI", "GFP"], "x": np.arange(48) * 0.1, "well": "B2"},
    attrs={"units": "counts"},
    name="cells",
)
NOISY = CLEAN.copy(data=ria.add_noise(CLEAN.data, sigma=8, seed=0))
NOISE = ria.NoiseModel.of_channels([ria.NoiseModel(read_noise=8), ria.NoiseModel(read_noise=9)])
BY_NAME, BY_NUMBER = {"channel_axis": "dye"}, {"channel_axis": 1}
# The plane is neither last nor in one piece.
SHUFFLED = ("y", "dye", "x", "time")

IMAGES = {
    "denoise": lambda image, **axes: ria.denoise(image, noise=NOISE, check=False, **axes),
    "denoise_stages": lambda image, **axes: ria.denoise_stages(image, check=False, **axes).image,
}
SCORES = {
    "estimate_noise": ria.estimate_noise,
    "check_noise": lambda image, **axes: ria.check_noise(image, NOISE, **axes),
    "run": lambda image, **axes: ria.run(ria.Image.of(image), ria.Settings(**axes)).noise,
    "assess": ria.assess,
    "compare": lambda image, **axes: round(ria.compare(CLEAN, image, **axes).ssim, 12),
    "sweep": lambda image, **axes: ria.sweep(image, "strength", [1], **axes).mean("risk").tolist(),
}


@pytest.mark.parametrize("dims", [NOISY.dims, SHUFFLED])
@pytest.mark.parametrize("function", IMAGES.values(), ids=IMAGES)
def test_an_image_comes_back_with_its_coordinates_and_attributes(function, dims):
    expected = NOISY.copy(data=function(NOISY.data, **BY_NUMBER))
    xr.testing.assert_identical(
        function(NOISY.transpose(*dims), **BY_NAME), expected.transpose(*dims)
    )


@pytest.mark.parametrize("dims", [NOISY.dims, SHUFFLED])
@pytest.mark.parametrize("function", SCORES.values(), ids=SCORES)
def test_axes_by_name_give_what_their_numbers_give(function, dims):
    assert function(NOISY.transpose(*dims), **BY_NAME) == function(NOISY.data, **BY_NUMBER)


@pytest.mark.parametrize("function", (IMAGES | SCORES).values(), ids=IMAGES | SCORES)
def test_an_unknown_name_is_refused_with_the_names_that_there_are(function):
    with pytest.raises(ValueError, match=r"channel_axis='stain'.*'time', 'dye', 'y', 'x'"):
        function(NOISY, channel_axis="stain")


def test_a_plain_array_has_no_names():
    with pytest.raises(TypeError, match="does not name its axes"):
        ria.compare(CLEAN.data, NOISY.data, **BY_NAME)


def test_a_dim_called_channel_needs_no_argument():
    noisy = NOISY.rename(dye="channel").transpose(..., "channel")
    assert ria.estimate_noise(noisy) == ria.estimate_noise(NOISY, **BY_NAME)
    assert ria.assess(noisy) == ria.assess(NOISY, **BY_NAME)


def test_a_stack_is_assessed_along_a_named_axis_wherever_it_lies():
    found = ria.assess(NOISY.transpose(*SHUFFLED), stack_axis="time", noise=NOISE, **BY_NAME)
    assert found == ria.assess(NOISY.data, stack_axis=0, noise=NOISE, **BY_NUMBER)
    assert found.risk is not None


def test_added_noise_keeps_the_coordinates():
    xr.testing.assert_identical(ria.add_noise(CLEAN, sigma=8, seed=0), NOISY)


def test_a_region_keeps_its_part_of_the_coordinates_and_a_mask_goes_by_name():
    region, mask = np.s_[1:2, :, :, 8:40], (NOISY.x > 2) & (NOISY.y >= 0)
    found = IMAGES["denoise"](NOISY, region=region, mask=mask, **BY_NAME)
    plain = IMAGES["denoise"](NOISY.data, region=region, mask=mask.data.T, **BY_NUMBER)
    assert mask.dims == ("x", "y")
    xr.testing.assert_identical(found, NOISY[region].copy(data=plain))


@pytest.mark.parametrize(("name", "dim"), [("time", "tau"), ("tau", "swept_tau")])
def test_a_sweeps_images_get_a_dim_with_the_values(name, dim):
    noisy, clean = (one.rename(time=name) for one in (NOISY, CLEAN))
    region, mask = np.s_[:1, :, :, 8:40], (noisy.x > 2) & (noisy.y >= 0)
    options = {"region": region, "mask": mask, "noise": NOISE} | BY_NAME
    found = ria.sweep(noisy, "tau", [0, 9], reference=clean.transpose(), **options).images
    expected = ria.denoise(noisy, tau=9, check=False, **options)
    xr.testing.assert_identical(found.sel({dim: 9}, drop=True), expected)


def test_a_lazy_image_stays_lazy():
    def refuse(*arguments, **keywords):
        raise AssertionError("pixels were read")

    lazy = NOISY.chunk(time=1)
    with dask.config.set(scheduler=refuse):
        noisier = ria.add_noise(lazy, sigma=1, value_range=(0, 255))
        result = IMAGES["denoise"](lazy, **BY_NAME)
    assert noisier.chunks and result.chunks
    xr.testing.assert_identical(result.compute(), IMAGES["denoise"](NOISY, **BY_NAME))
    assert ria.compare(CLEAN, result, **BY_NAME).psnr > ria.compare(CLEAN, lazy, **BY_NAME).psnr


WITHOUT_XARRAY = """
import sys

class NotInstalled:
    def find_spec(self, name, *rest):
        if name == "xarray":
            raise ModuleNotFoundError(name)

sys.meta_path.insert(0, NotInstalled())
import numpy as np
from napari_ria import *

clean = np.full((48, 48), 100, np.uint8)
noisy = add_noise(clean, sigma=5, seed=0)
print(compare(clean, denoise(noisy)).psnr > 40, sweep(noisy, "strength", [1]).best)
"""


def test_the_package_works_without_xarray():
    output = subprocess.check_output([sys.executable, "-c", WITHOUT_XARRAY], text=True)
    assert output.split() == ["True", "1.0"]
