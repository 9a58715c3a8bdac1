import numpy as np

from napari_ria.samples import woven_texture


def test_the_texture_has_rank_5_but_for_rounding():
    texture = woven_texture()
    values = np.linalg.svd(texture.astype(float), compute_uv=False)
    # Rounding errors of deviation 0.29 give singular values of up to about 2 * 0.29 * √side.
    assert (values > np.sqrt(len(texture))).sum() == 5
