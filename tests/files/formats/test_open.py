import gzip
import os
from contextlib import suppress
from pathlib import Path

import PIL.Image
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_ria.files.formats import load_image, open_file
from napari_ria.files.scratch import Scratch
from napari_ria.pipeline import run
from tests.files.samples import noisy, write_zarr

WRITERS = {
    "raw.tif": lambda path: tifffile.imwrite(path, noisy((2, 40, 48)), imagej=True),
    "tiled.ome.tif": lambda path: tifffile.imwrite(path, noisy(), tile=(16, 16), compression="lzw"),
    "a.png": lambda path: PIL.Image.fromarray(noisy()).save(path),
    "a.jpg": lambda path: PIL.Image.fromarray(noisy()).save(path),
}


def held_in(folder):
    """The files in `folder` that this process has open or mapped, as Windows would not rename."""
    held = Path("/proc/self/maps").read_text().splitlines()
    for link in Path("/proc/self/fd").iterdir():
        with suppress(OSError):
            held.append(os.fspath(link.readlink()))
    return [entry for entry in held if str(folder) in entry]


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux's list of open files")
@pytest.mark.usefixtures("streaming")
@pytest.mark.parametrize("name", WRITERS)
def test_nothing_stays_open_or_mapped(tmp_path, name):
    WRITERS[name](source := tmp_path / name)
    scratch = Scratch(tmp_path)
    with open_file(source) as file:
        (image,) = file.images
        pixels = load_image(image, scratch).pixels
        assert_array_equal(image.pixels.levels()[0].compute(), pixels[...], strict=True)
        file.write(tmp_path / "draft", [pixels], {}, scratch)
        assert set(held_in(tmp_path)) == ({str(source)} if ".tif" in name else set())
    assert not held_in(tmp_path)
    source.write_bytes(source.read_bytes()[:100])
    with pytest.raises(ValueError, match="truncated or damaged") as refusal:
        open_file(source)
    assert refusal.traceback
    assert not held_in(tmp_path)


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux's list of open files")
def test_nothing_of_an_ome_zarr_stays_open(tmp_path):
    with open_file(write_zarr(tmp_path / "a.zarr", noisy(), "yx")) as file:
        file.write(
            tmp_path / "draft", [file.images[0].pixels.levels()[0].compute()], {}, Scratch(tmp_path)
        )
    assert not held_in(tmp_path)


def test_what_is_no_image_hears_of_every_format(tmp_path):
    (tmp_path / "a.tif").write_text("notes")
    with pytest.raises(
        ValueError, match="not a TIFF, PNG, JPEG, OME-Zarr, ND2, CZI, LIF, MRC or HDF5"
    ):
        open_file(tmp_path / "a.tif")


def test_a_gzipped_file_is_to_be_unpacked(tmp_path):
    (tmp_path / "a.map.gz").write_bytes(gzip.compress(bytes(2000)))
    with pytest.raises(ValueError, match="gzip; unpack it first"):
        open_file(tmp_path / "a.map.gz")


@pytest.mark.parametrize("name", WRITERS)
def test_a_files_image_can_be_run_as_it_is(tmp_path, name):
    WRITERS[name](tmp_path / name)
    with open_file(tmp_path / name) as file:
        (image,) = file.images
        expected = run(load_image(image, Scratch(tmp_path))).pixels
        assert_array_equal(run(image).pixels.compute(scheduler="synchronous"), expected)
