import dask.array as da
import numpy as np

from napari_ria import assess, denoise, estimate_noise
from napari_ria.widgets.layers.images import provenance
from tests.widgets.scenes import noisy_colours, noisy_image, of_kind

MARKED = np.zeros((48, 56), np.uint8)
MARKED[10:30, 8:32] = 1


def masked_widget(viewer, open_widget):
    labels = viewer.add_labels(MARKED.copy(), name="dust")
    widget = open_widget("Denoise")
    assert "as the mask" in widget.reason.value
    widget.mask.choice.native.setCurrentText("dust")
    return widget, labels


def test_a_mask_reaches_the_result_the_scores_and_a_later_inspection(
    viewer, open_widget, click, wait
):
    image, keep = noisy_image((2, 48, 56)), MARKED == 0
    viewer.add_image(image)
    widget, labels = masked_widget(viewer, open_widget)
    labels.name = "lint"
    assert widget.mask.choice.current_choice == "lint"
    click(widget)
    (result,) = of_kind(viewer, "denoised")
    np.testing.assert_array_equal(result.data, denoise(image, mask=keep))
    np.testing.assert_array_equal(labels.data, MARKED)
    assert provenance(result)["mask"]["name"] == "lint"
    assert widget.noise.model == estimate_noise(image, mask=keep)
    assert "18% of the plane" in widget.noise.summary.value
    wait(lambda: not widget.assessment.worker.busy)
    risk = assess(image, mask=keep, region=np.s_[:1, :, :]).risk
    assert f"Estimated error: {risk:.3g}" in widget.assessment.text.value

    viewer.layers.remove(labels)
    assert "lint was removed" in widget.status.value
    assert widget.mask.choice.current_choice == "none"
    click(widget, widget.inspector.button)
    np.testing.assert_array_equal(of_kind(viewer, "excluded")[0].data, [MARKED, MARKED])


def test_the_preview_follows_painting_undoing_and_the_role(viewer, open_widget, wait):
    image = noisy_image()
    viewer.add_image(image)
    widget, labels = masked_widget(viewer, open_widget)
    widget.preview.toggle.value = True

    def shows(keep):
        expected = denoise(image, mask=keep)
        wait(lambda: any(np.array_equal(one.data, expected) for one in of_kind(viewer, "preview")))

    shows(MARKED == 0)
    labels.paint((40, 45), 1)
    assert labels.data[40, 45]
    shows(labels.data == 0)
    labels.undo()
    shows(MARKED == 0)
    widget.mask.role.native.setCurrentText("is the only part denoised")
    shows(MARKED)


def test_every_level_of_a_lazy_colour_result_is_masked_and_of_floats(viewer, open_widget, click):
    image = noisy_colours()
    levels = [image, image[::2, ::2]]
    viewer.add_image([da.from_array(level) for level in levels], rgb=True)
    widget, _ = masked_widget(viewer, open_widget)
    widget.options_panel.controls["dtype"].native.setCurrentText("float32")
    click(widget)
    for level, found, step in zip(levels, of_kind(viewer, "denoised")[0].data, (1, 2), strict=True):
        expected = denoise(
            level, channel_axis=-1, mask=MARKED[::step, ::step] == 0, dtype="float32"
        )
        np.testing.assert_array_equal(found, expected, strict=True)


def test_a_mask_that_leaves_nothing_is_refused(viewer, open_widget, click, notifications):
    viewer.add_image(noisy_image())
    widget, labels = masked_widget(viewer, open_widget)
    labels.data[:] = 1
    click(widget)
    assert "dust leaves no pixel" in notifications.pop()
