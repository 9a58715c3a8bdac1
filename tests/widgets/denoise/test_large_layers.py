"""Denoise on lazy and multiscale layers."""

import dask.array as da
import numpy as np
from napari.settings import get_settings

from napari_ria import denoise
from napari_ria.widgets.denoise import work
from napari_ria.widgets.layers.images import region_of
from tests.widgets.scenes import movie, noisy_image, of_kind


def test_a_stack_larger_than_memory_is_read_only_in_part(model, attach, click, wait):
    plane, reads = noisy_image((768, 768)).astype(float), []

    def read(block_id=None):
        reads.append(block_id[0])
        return plane[None]

    stack = da.map_blocks(read, chunks=((1,) * 8000, 768, 768), meta=np.empty((0, 0, 0)))
    model.add_image(stack, contrast_limits=(0, 255))
    widget = attach()
    click(widget, widget.settings.published)
    click(widget)
    (result,) = of_kind(model, "denoised")
    assert isinstance(result.data, da.Array)
    assert (result.data.shape, "lazy" in widget.status.value) == (stack.shape, True)
    widget.views.intermediates.value = True
    wait(lambda: not widget.worker.busy)
    (fits,) = of_kind(model, "fits")
    assert fits.data.shape == (4, 1, 768, 768)
    assert region_of(fits)[0].start == model.dims.current_step[-3]
    assert len(set(reads)) < 100
    widget.native.close()
    model.layers.remove(result)


def test_a_masked_pyramid_keeps_its_levels_and_changes_no_saved_preference(
    viewer, open_widget, click, wait, tmp_path, monkeypatch
):
    def saved():
        get_settings().save(tmp_path / "settings.yaml")
        return (tmp_path / "settings.yaml").read_text()

    monkeypatch.setattr(work, "_LONGEST_SINGLE_LEVEL", 30)
    pixels, marked = movie((2, 64, 80)), np.zeros((64, 80), np.uint8)
    marked[4:12, 8:20] = 1
    viewer.add_image([pixels, pixels[:, ::2, ::2]], channel_axis=0, multiscale=True)
    viewer.add_labels(marked)
    widget = open_widget("Denoise")
    widget.aids.mask.value = widget.aids.mask.choices[1]
    click(widget)
    results = of_kind(viewer, "denoised")
    assert [level.shape for level in results[0].data] == [(64, 80), (32, 40), (16, 20), (8, 10)]
    assert isinstance(results[0].data[0], da.Array)
    for index, step in enumerate((1, 2)):
        expected = denoise(
            pixels[:, ::step, ::step], channel_axis=0, mask=marked[::step, ::step] == 0
        )
        np.testing.assert_array_equal([one.data[index] for one in results], expected)
    wait(lambda: all(one.loaded for one in results))
    assert get_settings().experimental.async_
    assert "async" not in saved()
    for layer in results:
        viewer.layers.remove(layer)
    assert not get_settings().experimental.async_
