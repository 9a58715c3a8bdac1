"""Subfolders, series, single results and changed inputs."""

import os
import shutil

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_ria import Settings, denoise
from napari_ria.files.batch import run_batch
from napari_ria.files.formats import open_file
from napari_ria.files.series import find_series
from tests.files.samples import attempt, denoised, noisy, write_tiff, write_zarr

MOVIE = noisy((6, 24, 28), "uint16")


def run(inputs, output, **options):
    return {
        one.target.relative_to(output).as_posix(): one.status
        for one in run_batch(inputs, output, Settings(), **options)
    }


def write_frames(folder, numbers=(1, 2, 3, 9, 10, 11), movie=MOVIE):
    folder.mkdir()
    for number, frame in zip(numbers, movie, strict=True):
        tifffile.imwrite(folder / f"cell_t{number}.tif", frame)
    return [f"cell_t{number}.tif" for number in numbers]


def test_a_patterns_subfolders_are_mirrored_even_around_the_output(tmp_path):
    for seed, name in enumerate(["A01/f.tif", "B02/z/f.tif", "f.tif"]):
        write_tiff(tmp_path / "plate [1]" / name, seed)
    pattern, out = tmp_path / "plate [1]" / "**" / "*.tif", tmp_path / "plate [1]" / "out"
    assert run(pattern, out) == dict.fromkeys(["A01/f.tif", "B02/z/f.tif", "f.tif"], "written")
    assert_array_equal(tifffile.imread(out / "B02/z/f.tif"), denoise(noisy(seed=1)))
    assert set(run(pattern, out).values()) == {"kept", "skipped"}
    assert not (out / "out").exists()


def test_results_that_lie_in_one_folder_stay_finished(tmp_path):
    old = [write_tiff(tmp_path / day / name) for day, name in (("d1", "a.tif"), ("d2", "b.tif"))]
    run(old, tmp_path / "out")
    write_tiff(tmp_path / "d2" / "a.tif", seed=1)
    found = run(tmp_path / "d*" / "*.tif", tmp_path / "out")
    assert found == {"a.tif": "kept", "d2/a.tif": "written", "b.tif": "kept"}


def test_frames_are_one_movie_in_numeric_order_and_resume(tmp_path, either_way):
    names, out = write_frames(tmp_path / "raw"), tmp_path / "out"
    write_tiff(tmp_path / "raw" / "overview.tif")
    outcomes = run_batch(tmp_path / "raw", out, Settings(), as_stack=True)
    assert "a gap between 3 and 9" in outcomes[0].message
    assert [one.source.name for one in outcomes if "alone" in one.message] == ["overview.tif"]
    assert_array_equal(tifffile.imread(out / "overview.tif"), denoise(noisy()))
    (out / names[4]).unlink()
    again = run(tmp_path / "raw", out, as_stack=True)
    assert [name for name, status in again.items() if status != "kept"] == [names[4]]
    assert_array_equal(
        [tifffile.imread(out / name) for name in names], denoise(MOVIE, stack_axis=0)
    )
    assert sorted(os.listdir(out)) == sorted([*names, "overview.tif"])  # noqa: PTH208


def test_one_changed_frame_changes_every_result(tmp_path):
    names, out = write_frames(tmp_path / "raw"), tmp_path / "out"
    run(tmp_path / "raw", out, as_stack=True)
    assert set(run(tmp_path / "raw", out).values()) == {"conflict"}
    tifffile.imwrite(tmp_path / "raw" / names[5], MOVIE[0])
    (out / names[0]).unlink()
    assert set(run(tmp_path / "raw", out, as_stack=True).values()) == {"conflict"}
    assert not (out / names[0]).exists()


def test_axis_0_of_plain_frames_is_the_movies(tmp_path):
    names, out = write_frames(tmp_path / "raw"), tmp_path / "out"
    run_batch(tmp_path / "raw", out, Settings(stack_axis=0), as_stack=True)
    expected = denoise(MOVIE, stack_axis=0)
    assert_array_equal([tifffile.imread(out / name) for name in names], expected)


def test_a_frame_of_another_shape_is_named(tmp_path):
    names = write_frames(tmp_path / "raw")
    tifffile.imwrite(tmp_path / "raw" / names[3], MOVIE[0, 1:])
    outcomes = run_batch(tmp_path / "raw", tmp_path / "out", Settings(), as_stack=True)
    assert {(one.status, names[3] in one.message) for one in outcomes} == {("failed", True)}


def test_the_axes_that_are_given_are_those_of_a_frame(tmp_path):
    movie = noisy((4, 2, 24, 28), "uint16")
    names = write_frames(tmp_path / "raw", range(4), movie)
    run_batch(tmp_path / "raw", tmp_path / "out", Settings(channel_axis=0), as_stack=True)
    expected = denoise(movie, stack_axis=0, channel_axis=1)
    assert_array_equal([tifffile.imread(tmp_path / "out" / name) for name in names], expected)


@pytest.mark.parametrize(
    ("names", "series"),
    [
        ("t2.TIF t1.tif", ["t1.tif t2.TIF"]),
        ("p1_t2 p1_t1 p2_t1 p3_t1 p2_t2 p3_t2", ["p1_t1 p1_t2", "p2_t1 p2_t2", "p3_t1 p3_t2"]),
        ("f2_990ms f1_490ms f10_4990ms", ["f1_490ms f2_990ms f10_4990ms"]),
        ("a/1 b/1 a/2 c", ["a/1 a/2", "b/1", "c"]),
    ],
)
def test_which_number_counts_the_frames(tmp_path, names, series):
    found = find_series(tmp_path / name for name in names.split())
    assert [" ".join(p.relative_to(tmp_path).as_posix() for p in one) for one in found] == series


def test_a_single_result_can_be_named(tmp_path):
    source, target = write_tiff(tmp_path / "a.tif"), tmp_path / "new" / "b.tiff"
    assert run(source, target) == {".": "written"}
    assert run(source, target) == {".": "kept"}
    assert run(source, source, overwrite=True) == {".": "failed"}
    with pytest.raises(ValueError, match=r"a \.tif file"):
        run(source, tmp_path / "b.png")
    with pytest.raises(ValueError, match="must be one image"):
        run([source, target], tmp_path / "c.tif")


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
def test_one_changed_byte_is_noticed_but_no_copy_or_touch(tmp_path, name):
    source, image = tmp_path / name, noisy((40, 48))
    if name == "a.tif":
        # Its pixels lie between the places that a sample would read.
        tifffile.imwrite(source, image, description="x" * 100_000)
        with source.open("ab") as file:
            file.write(bytes(3_000_000))
    else:
        write_zarr(source, image, "yx", chunks=(8, 48), compressors=None)
    denoised(source)
    shutil.copytree(tmp_path, copy := tmp_path / "copy", copy_function=shutil.copyfile)
    assert attempt(copy / name).status == "kept"
    with open_file(source) as file:
        sample = file.sampled_fingerprint()
    part = next(p for p in (source, *source.glob("0/c/0/*")) if p.is_file())
    before, data = part.stat(), bytearray(part.read_bytes())
    data[data.index(image[0].tobytes())] ^= 1
    part.write_bytes(data)
    os.utime(part, ns=(before.st_atime_ns, before.st_mtime_ns))
    with open_file(source) as file:
        assert file.sampled_fingerprint() == sample
    assert attempt(source).status == "conflict"


@pytest.mark.parametrize("codec", ["lzw", "packbits", "zlib", "zstd"])
@pytest.mark.parametrize("layout", [{"rowsperstrip": 16}, {"tile": (16, 16)}])
def test_a_strip_that_is_cut_short_is_damage(tmp_path, codec, layout, either_way):
    tifffile.imwrite(source := tmp_path / "a.tif", noisy(), compression=codec, **layout)
    with tifffile.TiffFile(source, mode="r+") as tiff:
        first, *others = tiff.pages.first.databytecounts
        tag = "TileByteCounts" if "tile" in layout else "StripByteCounts"
        tiff.pages.first.tags[tag].overwrite([first // 2, *others])
    assert "damaged" in attempt(source).message
    with open_file(source) as file, pytest.raises(ValueError, match="damaged"):
        np.asarray(file.images[0].pixels[...])
