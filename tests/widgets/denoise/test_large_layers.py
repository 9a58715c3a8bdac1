"""Denoise on lazy and multiscale layers."""

import threading

import dask.array as da
import numpy as np
from napari.settings import get_settings

from napari_ria import denoise
from napari_ria.widgets.denoise import work
from napari_ria.widgets.layers.images import region_of
from tests.widgets.scenes import noisy_image, of_kind


def test_a_stack_larger_than_memory_is_read_only_in_part(viewer, open_widget, click, wait):
    plane, reads = noisy_image((768, 768)).astype(float), []

    def read(block_id=None):
        reads.append(block_id[0])
        return plane[None]

    stack = da.map_blocks(read, chunks=((1,) * 8000, 768, 768), meta=np.empty((0, 0, 0)))
    assert stack.nbytes > 2**35
    viewer.add_image(stack, contrast_limits=(0, 255))
    widget = open_widget("Denoise")
    widget.set_options(method="global", rank=2)
    widget.intermediates.value = True
    click(widget)
    (result,) = of_kind(viewer, "denoised")
    assert "seconds" not in result.metadata["napari_ria"]
    assert isinstance(result.data, da.Array)
    assert result.data.shape == stack.shape
    (fits,) = of_kind(viewer, "fits")
    assert fits.data.shape == (4, 1, 768, 768)
    assert region_of(fits)[0].start == viewer.dims.current_step[-3]
    wait(lambda: result.loaded)
    assert len(set(reads)) < 100


def test_a_pyramid_is_denoised_at_full_resolution_in_the_background(
    viewer, open_widget, click, wait, monkeypatch
):
    image = noisy_image((96, 96))
    viewer.add_image([image, image[::2, ::2]], multiscale=True)
    threads = set()
    compute = da.Array.compute

    def noted(self, **options):
        threads.add(threading.current_thread())
        return compute(self, **options)

    monkeypatch.setattr(da.Array, "compute", noted)
    click(open_widget("Denoise"))
    result = viewer.layers[-1]
    wait(lambda: result.loaded)
    assert threads
    assert threading.main_thread() not in threads
    assert [level.shape for level in result.data] == [(96, 96), (48, 48)]
    assert isinstance(result.data[0], da.Array)
    np.testing.assert_array_equal(result.data[0], denoise(image))
    viewer.layers.remove(result)
    assert not get_settings().experimental.async_


def test_a_large_lazy_plane_gets_coarser_levels(viewer, open_widget, click, wait, monkeypatch):
    monkeypatch.setattr(work, "_LONGEST_SINGLE_LEVEL", 64)
    viewer.add_image(da.from_array(noisy_image((60, 120))))
    click(open_widget("Denoise"))
    wait(lambda: viewer.layers[-1].loaded)
    assert [level.shape for level in viewer.layers[-1].data] == [(60, 120), (30, 60), (15, 30)]


def test_a_lazy_result_changes_no_saved_preference(viewer, open_widget, click, wait, tmp_path):
    def saved():
        get_settings().save(tmp_path / "settings.yaml")
        return (tmp_path / "settings.yaml").read_text()

    viewer.add_image(da.from_array(noisy_image()))
    click(open_widget("Denoise"))
    wait(lambda: viewer.layers[-1].loaded)
    assert get_settings().experimental.async_
    assert "async" not in saved()
    viewer.layers.pop()
    assert not get_settings().experimental.async_
    get_settings().experimental.async_ = True
    assert "async" in saved()
    get_settings().experimental.async_ = False
