import gc
import gzip
import os
from pathlib import Path

import dask.array as da
import numpy as np
import psutil
import pytest
import tifffile

from napari_ria import Image, Settings, read, run, write
from napari_ria.files.formats import DamagedFile, FileError, read_record, result_name_of, stacked
from napari_ria.files.recipes import load_recipe
from napari_ria.files.record import Record
from napari_ria.image.metadata import Metadata, Quantity
from tests.files.formats.helpers import assert_same, ramp
from tests.files.formats.readers.makers import lif_image, make_czi, make_lif, make_mrc, make_nd2
from tests.files.samples import noisy

MAKERS = {
    "a.tif": lambda path: tifffile.imwrite(path, ramp(8, 9), compression="lzw"),
    "a.png": lambda path: write(path, Image(ramp(8, 9), "YX")),
    "a.nd2": lambda path: make_nd2(path, ramp(1, 8, 9, 1)),
    "a.czi": lambda path: make_czi(path, [(ramp(8, 9), {})]),
    "a.lif": lambda path: make_lif(path, lif_image(ramp(8, 9), "YX")),
    "a.mrc": lambda path: make_mrc(path, ramp(8, 9)),
}


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def lazily(monkeypatch):
    monkeypatch.setattr("napari_ria.files.scratch.IN_MEMORY_BYTES", 0)


def is_open(name):
    return any(Path(file.path).name == name for file in psutil.Process().open_files())


@pytest.mark.parametrize("name", ["clean.ome.tif", "clean.zarr"])
def test_a_notebook_reads_runs_and_writes(name):
    make_nd2(Path("a.nd2"), noisy((1, 40, 48, 2), "uint16", plane=(1, 2)))
    write(name, result := run(read("a.nd2")))
    saved = read(name)
    assert_same([saved.pixels], [result.pixels])
    assert (saved.axes, saved.metadata.steps) == ("CYX", dict.fromkeys("YX", (0.25, "µm")))
    assert [channel.name for channel in saved.metadata.channels] == ["dye <0>", "dye <1>"]
    assert load_recipe(name) == result.settings


def test_the_result_of_a_region_lies_where_the_region_lay():
    metadata = Metadata(
        steps={"X": Quantity(500, "nm")}, position=dict.fromkeys("YX", Quantity(1, "µm"))
    )
    write(
        "a.tif", run(Image(noisy(), "YX", metadata=metadata), region=(slice(4, 36), slice(8, 40)))
    )
    assert read("a.tif").metadata.position == {"X": (5, "µm")}


def test_the_results_of_bare_arrays_get_a_plane_and_a_record_each():
    results = [run(Image.of(noisy((2, 24, 28), seed=n)), Settings(channel_axis=0)) for n in (0, 1)]
    write("a.tif", results)
    assert read("a.tif", 1).axes == "CYX"
    assert [one.noise for one in Record.from_dict(read_record(Path("a.tif"))).of_each_image] == [
        one.noise for one in results
    ]


def test_one_of_several_images_is_chosen_by_number_or_name():
    write("a.tif", [Image(ramp(n, 9), "YX", metadata=Metadata(f"site {n}")) for n in (7, 8)])
    assert read("a.tif", 1).shape == read("a.tif", "site 8").shape == (8, 9)
    for choice in (None, 2, "site 9"):
        with pytest.raises(FileError, match=r"^a\.tif cannot be read: .*0: site 7, 1: site 8"):
            read("a.tif", choice)


def test_nothing_is_replaced_unasked_and_no_folder_ever():
    image = Image(ramp(8, 9), "YX")
    Path("a.tif").write_text("raw")
    Path("notes.zarr").mkdir()
    with pytest.raises(FileExistsError, match="overwrite=True"):
        write("a.tif", image)
    with pytest.raises(IsADirectoryError):
        write("notes.zarr", image, overwrite=True)
    assert Path("a.tif").read_text() == "raw"
    write("a.tif", image, overwrite=True)
    assert read("a.tif").shape == (8, 9)


@pytest.mark.parametrize(
    ("name", "image", "error", "cause"),
    [
        ("a.png", Image(ramp(8, 9, dtype="f4"), "YX"), FileError, "not YX of float32"),
        ("a.jpg", Image(ramp(8, 9), "YX"), FileError, "would add noise"),
        ("a.nd2", Image(ramp(8, 9), "YX"), ValueError, "must end in"),
        ("gone/a.tif", Image(ramp(8, 9), "YX"), FileNotFoundError, "no folder gone"),
        ("a.tif", ramp(8, 9), TypeError, "must be an Image"),
    ],
)
def test_what_cannot_be_written_is_named(name, image, error, cause):
    with pytest.raises(error, match=cause):
        write(name, image)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.tif", b"", "it is empty"),
        ("a.tif", b"notes", "not a TIFF, PNG, JPEG, OME-Zarr, ND2, CZI, LIF, MRC or HDF5"),
        ("a.czi", b"notes", "no CZI image despite its name"),
        ("a.map.gz", gzip.compress(b"notes", mtime=0), "gzip; unpack it first"),
    ],
)
def test_what_is_no_image_is_named(name, content, cause):
    Path(name).write_bytes(content)
    with pytest.raises(FileError, match=cause):
        read(name)


@pytest.mark.parametrize("name", MAKERS)
def test_a_large_file_is_lazy_and_is_closed_with_its_array(name, lazily):
    MAKERS[name](Path(name))
    pixels = read(name).pixels
    assert isinstance(pixels, da.Array)
    assert_same([pixels.compute()], [ramp(8, 9)])
    del pixels
    gc.collect()
    assert not is_open(name)


@pytest.mark.parametrize("name", MAKERS)
def test_a_cut_file_is_damaged_and_a_changed_one_is_not_read_on(name, lazily):
    MAKERS[name](path := Path(name))
    pixels, whole = read(name).pixels, path.read_bytes()
    os.utime(path, (1, 1))
    with pytest.raises(FileError, match="has changed"):
        pixels.compute()
    for length in np.linspace(len(whole) // 2, len(whole) - 20, 5).astype(int):
        path.write_bytes(whole[:length])
        with pytest.raises(DamagedFile):
            read(name).pixels.compute()
        assert not is_open(name)


def test_a_file_is_known_by_its_content():
    assert result_name_of(make_mrc(Path("tilts.ali"), ramp(8, 9))) == "tilts.ali.ome.tif"
    tifffile.imwrite("plain.svs", ramp(8, 9))
    assert (read("plain.svs").shape, result_name_of(Path("plain.svs"))) == ((8, 9), "plain.ome.tif")


def test_files_of_one_form_are_a_stack():
    paths, size = [Path(f"{n}.tif") for n in range(3)], Metadata(steps={"X": Quantity(2, "µm")})
    for path, frame in zip(paths, ramp(3, 2, 8, 9), strict=True):
        write(path, Image(frame, "CYX", metadata=size))
    movie = stacked(paths, "T")
    assert (movie.axes, movie.metadata.steps) == ("TCYX", size.steps)
    assert_same([movie.pixels.compute()], [ramp(3, 2, 8, 9)])
    for other, cause in [
        (Image(ramp(8, 9), "YX"), r"2\.tif is YX"),
        (Image(ramp(2, 8, 9), "CYX"), r"2\.tif has another pixel size"),
        ([Image(ramp(8, 9), "YX")] * 2, r"2\.tif fails: it holds 2 images"),
    ]:
        write(paths[2], other, overwrite=True)
        with pytest.raises(FileError, match=cause):
            stacked(paths, "T")
