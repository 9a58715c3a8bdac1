import json
import shutil

import pytest
import zarr
from numpy.testing import assert_array_equal

from napari_ria import Settings, denoise, estimate_noise
from napari_ria.files.batch import run_batch
from napari_ria.files.formats import open_file
from napari_ria.files.recipes import load_recipe
from napari_ria.image.metadata import Channel, Metadata
from tests.files.formats.helpers import all_metadata, metadata_of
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
    header = write_zarr(tmp_path / "huge.zarr", noisy(), "yx") / "0/zarr.json"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"shape": [10**6, 10**6]}))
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


def test_an_image_is_described_and_its_pyramid_is_lazy(tmp_path):
    source = write_zarr(tmp_path / "a.zarr", pixels := noisy((2, 1, 8, 8), ">u2"), "tcyx", "0.4")
    attributes = zarr.open_group(source).attrs
    (entry,) = attributes["multiscales"]
    assert metadata_of(source).steps == dict.fromkeys("YX", (0.25, ""))
    for axis, unit in zip(
        entry["axes"], ["millisecond", None, "micrometer", "angstrom"], strict=True
    ):
        axis["unit"] = unit
    shift = {"type": "translation", "translation": [0, 0, 3, 4]}
    entry["datasets"][0]["coordinateTransformations"].append(shift)
    entry["coordinateTransformations"] = [{"type": "scale", "scale": [50, 1, 2, 1]}]
    channel = {"label": "GFP", "color": "00FF00", "window": {"start": 5, "end": 90}}
    attributes.update({"multiscales": [entry | {"name": "cell"}], "omero": {"channels": [channel]}})
    with open_file(source) as file:
        assert file.images[0].metadata == Metadata(
            "cell",
            {"T": (50, "ms"), "Y": (0.5, "µm"), "X": (0.25, "Å")},
            {"T": (0, "ms"), "Y": (6, "µm"), "X": (4, "Å")},
            (Channel("GFP", (0, 255, 0), None, (5, 90)),),
        )
        fine, coarse = file.images[0].pixels.levels()
        assert_array_equal(fine.compute(), pixels.astype("uint16"), strict=True)
        assert coarse.shape == (2, 1, 4, 4)


def test_the_images_of_a_plate_are_named_by_their_wells(tmp_path):
    plate = zarr.open_group(tmp_path / "plate", mode="w")
    for well in ("A/1", "B/12"):
        plate.create_group(well)
        write_zarr(tmp_path / "plate" / well / "0", noisy(), "yx")
    names = [one.name for one in all_metadata(tmp_path / "plate")]
    assert names == ["well A1, field 0", "well B12, field 0"]


def test_version_0_3_is_read_and_stays_as_it_is(tmp_path):
    source = write_zarr(tmp_path / "a.zarr", pixels := noisy((2, 24, 28)), "cyx", "0.4")
    entry = {"version": "0.3", "axes": list("cyx"), "datasets": [{"path": "0"}, {"path": "1"}]}
    zarr.open_group(source).attrs["multiscales"] = [entry]
    result = zarr.open_group(denoised(source))
    assert result.attrs["multiscales"] == [entry]
    assert_array_equal(result["0"], denoise(pixels, channel_axis=0))
    assert metadata_of(source).steps == {}


def test_valid_stores_that_cannot_be_read_are_not_called_damaged(tmp_path):
    source = write_zarr(tmp_path / "a.zarr", noisy(), "yx")
    zipped = tmp_path / shutil.make_archive(tmp_path / "a.ome.zarr", "zip", source)
    with pytest.raises(ValueError, match=r"^it is a ZIP archive.*unpack it first"):
        open_file(zipped)
    entry = {"coordinateSystems": [{"name": "physical", "axes": []}], "datasets": [{"path": "0"}]}
    zarr.open_group(source).attrs["ome"] = {"version": "0.6", "multiscales": [entry]}
    assert attempt(source).message.startswith("it is OME-Zarr 0.6, and only versions 0.3 to 0.5")


@pytest.mark.parametrize(
    ("version", "name", "codec"),
    [
        ("0.4", ".zarray", {"compressor": {"id": "future"}}),
        ("0.5", "zarr.json", {"codecs": [{"name": "future"}]}),
    ],
)
def test_an_unknown_codec_is_named(tmp_path, version, name, codec):
    path = write_zarr(tmp_path / "a.zarr", noisy(), "yx", version) / "0" / name
    path.write_text(json.dumps(json.loads(path.read_text()) | codec))
    message = attempt(tmp_path / "a.zarr").message
    assert message.startswith("it is compressed in a way that cannot be read")
    assert "future" in message


@pytest.mark.parametrize("version", ["0.4", "0.5"])
def test_images_below_plain_folders_are_found(tmp_path, version):
    zarr.open_group(tmp_path / "plate", mode="w", zarr_format=2 if version == "0.4" else 3)
    write_zarr(tmp_path / "plate/A/1/0", noisy(), "yx", version)
    assert_array_equal(zarr.open_array(denoised(tmp_path / "plate") / "A/1/0/0"), denoise(noisy()))


def test_chunks_in_folders_that_are_not_declared_do_not_pass_for_zeros(tmp_path):
    keys = {"name": "v2", "separator": "/"}
    source = write_zarr(tmp_path / "a.zarr", noisy(), "yx", "0.4", chunk_key_encoding=keys)
    values = json.loads((source / "0/.zarray").read_text())
    del values["dimension_separator"]
    (source / "0/.zarray").write_text(json.dumps(values))
    assert attempt(source).message.startswith("its chunks lie in nested folders")


@pytest.mark.usefixtures("streaming")
def test_a_broken_chunk_is_called_so_whenever_it_is_read(tmp_path):
    source = write_zarr(tmp_path / "a.zarr", noisy(), "yx", chunks=(16, 16))
    (source / "0/c/0/0").write_bytes(b"x")
    assert attempt(source).message.startswith("it is truncated or damaged")
    with open_file(source) as file, pytest.raises(ValueError, match="truncated or damaged"):
        file.images[0].pixels.levels()[0].compute()


def test_a_link_that_leads_in_a_circle_is_named(tmp_path):
    source = write_zarr(tmp_path / "a.zarr", noisy(), "yx")
    try:
        (source / "again").symlink_to(source)
    except OSError:
        pytest.skip("needs symbolic links")
    assert attempt(source).message.startswith("it holds a link to a folder around it")
