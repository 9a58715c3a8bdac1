import dask.array as da
import numpy as np
import pytest
from skimage.metrics import structural_similarity

from napari_ria import add_noise
from napari_ria.measure.scores.maps import error_map, ssim_map


def pair(shape):
    reference = np.random.default_rng(0).integers(0, 256, shape, np.uint8)
    return reference, add_noise(reference, sigma=30, seed=0)


def test_error_is_signed_and_does_not_wrap():
    reference = np.array([[0, 255], [7, 7]], np.uint8)
    assert error_map(reference, reference[:, ::-1]).tolist() == [[255, -255], [0, 0]]


def test_error_of_a_colour_pixel_is_its_largest():
    image = np.array([[[3, -9, 6], [1, 0, 0]]])
    assert error_map(image * 0, image, channel_axis=-1).tolist() == [[-9, 1]]


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize("shape", [(30, 1026, 3), (7, 9, 3)])
def test_maps_have_no_seam(shape, lazy):
    reference, image = pair(shape)
    given = da.from_array(image, (20, 500, 1)) if lazy else image
    _, expected = structural_similarity(reference, image, channel_axis=-1, full=True)
    local = ssim_map(reference, given, channel_axis=-1)
    error = error_map(reference, given, channel_axis=-1)
    assert isinstance(local, da.Array) == isinstance(error, da.Array) == lazy
    assert local.shape == error.shape == shape[:2]
    np.testing.assert_allclose(local, expected.mean(-1), atol=1e-6)
    np.testing.assert_array_equal(abs(error), abs(image - reference.astype(int)).max(-1))


@pytest.mark.parametrize("lazy", [np.asarray, da.from_array])
def test_a_stack_is_mapped_plane_by_plane(lazy):
    reference, image = pair((3, 20, 20))
    _, expected = structural_similarity(reference, image, channel_axis=0, full=True)
    np.testing.assert_allclose(ssim_map(reference, lazy(image)), expected, atol=1e-6)


def test_invalid_pixels_spread_no_further_than_the_window():
    reference, image = (one.astype(float) for one in pair((20, 20)))
    reference[10, 10] = image[10, 10] = np.inf
    assert np.isnan(error_map(reference, image)).sum() == 1
    assert np.isnan(ssim_map(reference, image)).sum() == 49


def test_a_line_has_no_ssim_map():
    with pytest.raises(ValueError, match="3×3"):
        ssim_map(*pair((1, 20)))
