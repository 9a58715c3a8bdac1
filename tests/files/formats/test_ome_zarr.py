import pytest
import zarr
from numpy.testing import assert_array_equal

from napari_ria import Settings, denoise, estimate_noise
from napari_ria.files.batch.run import run_batch
from napari_ria.files.recipes import load_recipe
from tests.files.samples import attempt, denoised, noisy, write_zarr


@pytest.mark.usefixtures("either_way")
@pytest.mark.parametrize(
    ("version", "layout"),
    [
        ("0.4", {"chunks": (1, 1, 16, 16)}),
        ("0.5", {}),
        ("0.5", {"chunks": (1, 1, 8, 8), "shards": (1, 2, 16, 16)}),
    ],
)
def test_metadata_chunks_and_labels_are_kept_and_the_pyramid_is_rebuilt(tmp_path, version, layout):
    pixels = noisy((2, 2, 24, 28), "uint16")
    source = write_zarr(tmp_path / "a.ome.zarr", pixels, "tcyx", version, **layout)
    labels = noisy(seed=1)
    write_zarr(source / "labels" / "cells", labels, "yx", version)
    path = denoised(source)
    before, after = zarr.open_group(source, mode="r"), zarr.open_group(path, mode="r")
    assert_array_equal(after["0"], expected := denoise(pixels, channel_axis=1))
    assert_array_equal(after["1"], expected.reshape(2, 2, 12, 2, 14, 2).mean(axis=(3, 5)).round())
    assert_array_equal(zarr.open_array(path / "labels" / "cells" / "0"), labels)
    assert_array_equal(before["0"], pixels)
    assert after["0"].metadata == before["0"].metadata
    assert {name: after.attrs[name] for name in before.attrs} == dict(before.attrs)
    assert load_recipe(path).noise == estimate_noise(pixels, channel_axis=1)


def test_every_image_of_a_plate_is_denoised(tmp_path):
    plate = zarr.open_group(source := tmp_path / "plate", mode="w")
    fields = {"A/1": noisy(), "B/2": noisy((30, 20), seed=1)}
    for well, pixels in fields.items():
        plate.create_group(well)
        write_zarr(source / well / "0", pixels, "yx")
    path = denoised(source)
    for well, pixels in fields.items():
        result = zarr.open_group(path / well / "0")
        assert_array_equal(result["0"], denoise(pixels))


def test_a_result_is_kept_on_a_rerun_and_replaced_on_request(tmp_path):
    source = write_zarr(tmp_path / "a.zarr", noisy(), "yx", "0.4")
    zarr.consolidate_metadata(source)
    denoised(source)
    assert attempt(source).status == "kept"
    path = denoised(source, Settings(seed=1), overwrite=True)
    assert_array_equal(zarr.open_group(path)["0"], denoise(noisy(), seed=1))
    assert load_recipe(path).seed == 1
    assert list(path.parent.iterdir()) == [path]


def test_an_input_that_changed_away_from_its_middle_is_noticed(tmp_path):
    source = write_zarr(tmp_path / "a.zarr", noisy(), "yx", chunks=(16, 16))
    denoised(source)
    zarr.open_array(source / "0")[:16, :16] = 7
    assert "another input" in attempt(source).message


def test_nothing_is_written_inside_an_input(tmp_path):
    source = write_zarr(tmp_path / "a.zarr", noisy(), "yx")
    (outcome,) = run_batch(source, source / "out", Settings())
    assert "would overwrite an input" in outcome.message
    assert not (source / "out").exists()


def test_what_is_no_usable_ome_zarr_is_named(tmp_path):
    zarr.save_array(tmp_path / "bare.zarr", noisy())
    zarr.open_group(tmp_path / "empty.zarr", mode="w")
    zarr.open_array(write_zarr(tmp_path / "huge.zarr", noisy(), "yx") / "0").resize((10**6, 10**6))
    next((write_zarr(tmp_path / "cut.zarr", noisy(), "yx") / "0/c/0").iterdir()).write_bytes(b"x")
    zarr.open_group(tmp_path / "old.zarr", mode="w").attrs["multiscales"] = [{"version": "0.1"}]
    zarr.open_group(tmp_path / "odd.zarr", mode="w").attrs["multiscales"] = [{"version": "0.4"}]
    causes = {
        "bare": "bare Zarr array",
        "empty": "no OME-Zarr image",
        "huge": "over the limit",
        "cut": "truncated or damaged",
        "old": "it is OME-Zarr 0.1, and only versions 0.3 to 0.5 are read",
        "odd": "not those of OME-Zarr 0.3 to 0.5 (multiscales.axes: Field required)",
    }
    for name, cause in causes.items():
        assert cause in attempt(tmp_path / f"{name}.zarr").message


def test_axes_may_lack_a_type_or_have_an_unusual_unit(tmp_path):
    source = write_zarr(tmp_path / "a.zarr", pixels := noisy((2, 40, 48)), "cyx", "0.4")
    attributes = zarr.open_group(source).attrs
    (entry,) = attributes["multiscales"]
    entry["axes"] = [{"name": "c"}, {"name": "y"}, {"name": "x", "type": "space", "unit": "um"}]
    attributes["multiscales"] = [entry]
    result = zarr.open_group(denoised(source))
    assert result.attrs["multiscales"] == [entry]
    assert_array_equal(result["0"], denoise(pixels, channel_axis=0))
