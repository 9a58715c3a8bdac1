"""Denoising one layer: the result, its name and record, the options, the axes and the aids."""

import numpy as np
import pytest
import tifffile

from napari_ria import (
    Image,
    NoiseModel,
    Settings,
    add_noise,
    denoise,
    detection_limit,
    estimate_noise,
    run,
)
from napari_ria.files.recipes import load_recipe, save_recipe
from napari_ria.files.record import Record
from napari_ria.plain_numbers import plain
from napari_ria.settings import published_settings
from napari_ria.widgets.layers.images import provenance
from tests.widgets.scenes import (
    PLACED,
    assert_lies_on,
    clean_image,
    movie,
    noisy_colours,
    noisy_image,
    of_kind,
    offered,
)


def test_one_click_gives_the_api_s_result_its_record_and_its_limit(model, attach, click, wait):
    image = movie((128, 128))
    source, widget = model.add_image(image.copy(), **PLACED), attach()
    assert not offered(widget.after)
    click(widget)
    result = model.layers[-1]
    np.testing.assert_array_equal(source.data, image)
    np.testing.assert_array_equal(result.data, denoise(image))
    assert_lies_on(result, source)
    assert Record.from_dict(provenance(result)).settings == Settings(noise=estimate_noise(image))
    wait(lambda: not widget.review.busy)
    limit = plain(detection_limit(image).peak, 2)
    assert widget.review.limit.value == f"Detection limit, in counts above background: {limit}"
    assert widget.review.verdict.value.endswith(".")
    assert widget.review.noise.value.startswith("Noise found: read noise 1")
    model.layers.remove(result)
    assert not offered(widget.after)


def test_runs_are_kept_and_their_names_end_in_what_differs(model, attach, click):
    model.add_image(noisy_image((24, 24)), name="a")
    widget = attach()
    click(widget)
    first = model.layers[-1].data.copy()
    widget.settings.controls["strength"].value = 2
    click(widget)
    click(widget, widget.settings.published)
    click(widget)
    assert widget.choices.plain == published_settings()
    assert [layer.name for layer in model.layers] == [
        "a",
        "a denoised",
        "a denoised (strength 2) #2",
        "a denoised (global, rank 10, τ 15, max fusion) #3",
    ]
    np.testing.assert_array_equal(model.layers[1].data, first)
    widget.result.value = model.layers[1]
    assert [layer.visible for layer in model.layers] == [True, True, False, False]
    click(widget, widget.settings.defaults)
    assert widget.choices.plain == Settings()


def test_four_results_of_a_long_name_differ_at_its_end(model, attach, click):
    model.add_image(noisy_image((16, 16)), name="a very long name " * 12)
    widget = attach()
    for _ in range(4):
        click(widget)
    assert len({layer.name[-6:] for layer in model.layers}) == 5


def test_settings_outlast_the_dock(model, attach):
    model.add_image(noisy_image((3, 24, 24)))
    labels, first = model.add_labels(np.ones((24, 24), int)), attach()
    first.settings.controls["strength"].value, first.settings.controls["rank"].value = 0.5, 4
    first.planes.boxes[0].value, first.aids.mask.value = "Z", labels
    first.native.close()
    second = attach()
    assert second.request().settings == Settings(strength=0.5, rank=4, stack_axis=0)
    assert second.aids.mask.value is labels
    assert second.advanced.fold.text() == "Advanced: mask, settings"


def test_a_hot_pixel_does_not_stretch_the_contrast(model, attach, click):
    image = add_noise(clean_image().astype(np.uint16), sigma=5, seed=0)
    image[20, 20] = 60000
    model.add_image(image)
    click(attach())
    assert model.layers[-1].contrast_limits[1] < 255


def test_rgba_keeps_its_opacity_in_every_view(model, attach, click, wait, notifications):
    rgba = np.dstack([noisy_colours(), noisy_image(seed=9)])
    model.add_image(rgba, rgb=True)
    widget = attach()
    click(widget)
    (result,) = of_kind(model, "denoised")
    np.testing.assert_array_equal(result.data[..., 3], rgba[..., 3])
    assert np.abs(result.data[..., 0] - clean_image().astype(float)).mean() < 5
    click(widget, widget.views.buttons["Removed"])
    assert model.layers["removed"].data.shape == (48, 56, 3)
    widget.views.intermediates.value = True
    wait(lambda: not widget.worker.busy)
    assert (model.layers["fits"].data.shape, notifications) == ((4, 48, 56, 4), [])


def test_unnamed_planes_are_asked_for_and_the_answer_stays_with_their_like(model, attach, click):
    image = movie((3, 32, 32))
    model.add_image(image)
    widget = attach()
    assert not widget.run_button.enabled
    assert "what its 3 planes are" in widget.reason.value
    (box,) = widget.planes.boxes
    for role, options in (("T", {"stack_axis": 0}), ("C", {"channel_axis": 0}), ("Q", {})):
        box.value = role
        click(widget)
        np.testing.assert_array_equal(model.layers[-1].data, denoise(image, **options))
    assert "plane by plane" in model.layers[-1].name
    model.add_image(movie((3, 16, 16)))
    assert widget.run_button.enabled
    model.add_image(movie((4, 16, 16)))
    assert not widget.run_button.enabled


@pytest.mark.parametrize(
    ("stated", "roles", "stack_axis"),
    [
        ({"metadata": {"axes": "TZYX"}}, ["T", "Z"], "auto"),
        ({"metadata": {"axes": [{"name": name} for name in "zcyx"]}}, ["Z", "C"], 0),
        ({"axis_labels": ("position", "Time (s)", "y", "x")}, ["Q", "T"], 1),
        ({"units": ("s", "um", "um", "um")}, ["T", "Z"], "auto"),
    ],
)
def test_stated_axes_are_not_asked_for(model, attach, stated, roles, stack_axis):
    model.add_image(noisy_image((3, 2, 16, 16)), **stated)
    widget = attach()
    assert [box.value for box in widget.planes.boxes] == roles
    assert (widget.request().settings.stack_axis, offered(widget.planes.asked)) == (
        stack_axis,
        False,
    )
    for box in (one for one in widget.planes.boxes if one.value in "TZ"):
        assert "C" not in box.choices
        box.value = "Q"
    assert widget.request().settings.stack_axis is None


def test_a_rectangle_or_the_current_plane_limits_the_run(model, attach, click, notifications):
    placed = {"scale": (3, 0.5, 0.25), "translate": (0, -7, 30), "units": ("um",) * 3}
    source, widget = model.add_image(noisy_image((2, 48, 56)), **placed), attach()
    widget.area.choice.value = shapes = model.add_shapes(ndim=2, units=("um", "um"))
    click(widget)
    assert "no rectangle" in notifications.pop()
    corners = [source.data_to_world((0, *point))[1:] for point in ((9.5, 19.5), (39.5, 99))]
    shapes.add_rectangles([np.array(corners)])
    click(widget)
    (result,) = of_kind(model, "denoised")
    volume = Image(source.data, "ZYX")
    expected = run(volume, Settings(stack_axis="Z"), region=np.s_[:, 10:40, 20:]).pixels
    np.testing.assert_array_equal(result.data, expected)
    assert_lies_on(result, source, (10, 20))

    model.layers.remove(shapes)
    widget.area.choice.value = "current plane"
    model.dims.set_current_step(0, 1)
    click(widget)
    assert model.layers[-1].data.shape == (1, 48, 56)
    assert model.layers[-1].data_to_world((0, 0, 0)) == source.data_to_world((1, 0, 0))


def test_a_mask_serves_until_it_is_removed(model, attach, click, notifications):
    image = model.add_image(movie((48, 56))).data
    labels, widget = model.add_labels(np.zeros((48, 56), int), name="dust"), attach()
    widget.aids.mask.value, widget.aids.left_out.value = labels, False
    click(widget)
    assert "leaves no pixel" in notifications.pop()
    labels.data[10:40, 5:50] = 3
    click(widget)
    (result,) = of_kind(model, "denoised")
    np.testing.assert_array_equal(result.data, denoise(image, mask=labels.data))
    assert widget.denoised.record.mask.name == "dust"
    model.layers.remove(labels)
    assert notifications == ["The mask dust was removed, so none is used."]


def test_a_channel_alone_takes_its_own_dark_frames(model, attach, click, notifications, tmp_path):
    image = movie((2, 32, 40))
    dark = np.random.default_rng(0).normal(9, 2, (4, 2, 32, 40)).astype(np.float32)
    tifffile.imwrite(tmp_path / "a.tif", image, imagej=True, metadata={"axes": "CYX"})
    _, second = model.open(tmp_path / "a.tif", plugin="napari-ria")
    widget = attach()
    widget.channel.value, widget.aids.frames["dark"].value = second, tmp_path / "night.tif"
    click(widget)
    assert "The dark cannot be used" in notifications.pop()
    tifffile.imwrite(tmp_path / "night.tif", dark, imagej=True, metadata={"axes": "TCYX"})
    click(widget)
    (result,) = of_kind(model, "denoised")
    np.testing.assert_array_equal(result.data, denoise(image[1], dark=dark[:, 1]))
    assert widget.denoised.record.dark.name == "night.tif"
    assert widget.advanced.fold.text() == "Advanced: channel, dark"


def test_a_few_photons_give_float32_unless_an_integer_type_is_chosen(
    model, attach, click, notifications
):
    counts = np.random.default_rng(0).poisson(clean_image() / 200, (2, 48, 56)).astype(np.uint16)
    model.add_image(counts, channel_axis=0)
    widget = attach()
    click(widget)
    assert [one.data.dtype for one in widget.denoised.layers] == [np.float32] * 2
    assert (widget.status.value.count("float32"), notifications) == (1, [])
    types = widget.settings.controls["dtype"]
    assert {"uint16", "int32", "float32"} <= set(types.choices)
    assert not {"uint8", "int16"} & set(types.choices)
    types.value = "uint16"
    click(widget)
    expected = denoise(counts, channel_axis=0, dtype="uint16")
    found = [one.data for one in widget.denoised.layers]
    np.testing.assert_array_equal(found, expected, strict=True)
    assert widget.status.value == ""


def test_a_role_that_the_user_gave_comes_back_with_the_recipe(
    model, attach, click, choose_file, tmp_path
):
    model.add_image(movie((3, 2, 16, 16)))
    widget = attach()
    choose_file(tmp_path / "recipe.toml")
    for roles in ("ZT", "CZ", "QZ"):
        for box, role in zip(widget.planes.boxes, roles, strict=True):
            box.value = role
        click(widget, widget.settings.save_button)
        for box in widget.planes.boxes:
            box.value = "Q"
        click(widget, widget.settings.load_button)
        assert "".join(box.value for box in widget.planes.boxes) == roles


def test_a_recipe_repeats_the_settings_and_imposes_no_noise_model_unasked(
    model, attach, click, wait, choose_file, notifications, tmp_path
):
    image = movie((2, 3, 32, 32))
    model.add_image(image, axis_labels=("c", "", "y", "x"))
    widget, path = attach(), choose_file(tmp_path / "recipe.toml")
    settings = Settings(strength=0.8125, stack_axis=1, noise=NoiseModel(read_noise=90))
    save_recipe(path, settings, axes="CQYX")
    click(widget, widget.settings.load_button)
    click(widget)
    expected = denoise(image, strength=0.8125, channel_axis=0, stack_axis=1)
    np.testing.assert_array_equal(model.layers[-1].data, expected)
    click(widget, widget.settings.save_button)
    assert load_recipe(path) == Settings(strength=0.8125, channel_axis=0, stack_axis=1)

    widget.settings.use_noise.value = True
    click(widget)
    assert "may not fit" in notifications[-1]
    wait(lambda: not widget.review.busy)
    assert "less noise than the model" in widget.review.warnings.value
    assert widget.review.noise.value == "Noise given: read noise 90."
