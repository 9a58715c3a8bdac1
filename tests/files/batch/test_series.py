"""Numbered files as movies."""

import os
from pathlib import Path

import pytest
import tifffile
from numpy.testing import assert_array_equal

import napari_ria as ria
from napari_ria import Settings, denoise
from napari_ria.files.batch import run_batch
from napari_ria.files.series import find_series
from tests.files.samples import noisy, write_tiff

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


def test_frames_are_one_movie_in_numeric_order_and_resume(tmp_path, either_way):
    names, out = write_frames(tmp_path / "raw"), tmp_path / "out"
    write_tiff(tmp_path / "raw" / "overview.tif")
    said = []
    outcomes = run_batch(
        tmp_path / "raw", out, Settings(), as_stack=True, announce=said.append, report=said.append
    )
    assert said[0] == f"{tmp_path / 'raw' / names[0]} to cell_t11.tif, 6 frames"
    assert said[1:] == outcomes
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


def test_the_files_may_be_called_slices(tmp_path):
    names = write_frames(tmp_path / "raw")
    run_batch(tmp_path / "raw", tmp_path / "out", Settings(), as_stack=True, axes="ZYX")
    expected = ria.run(ria.Image(MOVIE, "ZYX"), Settings(stack_axis="Z")).pixels
    assert_array_equal([tifffile.imread(tmp_path / "out" / name) for name in names], expected)


def movies_in(names, time_number=None):
    found = find_series((Path(f"{name}.nd2") for name in names.split()), time_number)
    return [" ".join(path.with_suffix("").as_posix() for path in one.paths) for one in found]


@pytest.mark.parametrize(
    ("names", "time_number", "movies"),
    [
        ("x40_10 x40_2", None, ["x40_2 x40_10"]),
        (
            "p1_t2 p1_t1 p2_t1 p3_t1 p2_t2 p3_t2",
            None,
            ["p1_t1 p1_t2", "p2_t1 p2_t2", "p3_t1 p3_t2"],
        ),
        ("s1_t1 s1_t2 s2_t3 s2_t4", None, ["s1_t1 s1_t2", "s2_t3 s2_t4"]),
        (
            "t1_w1_490 t1_w2_490 t2_w1_990 t2_w2_990",
            None,
            ["t1_w1_490 t2_w1_990", "t1_w2_490 t2_w2_990"],
        ),
        ("1_1 1_2 2_1 2_2", 1, ["1_1 2_1", "1_2 2_2"]),
        ("1_1 1_2 2_1 2_2", 2, ["1_1 1_2", "2_1 2_2"]),
        ("f2_990ms f1_490ms f10_4990ms", 1, ["f1_490ms f2_990ms f10_4990ms"]),
        ("s1_t1 s2_t1", 2, ["s1_t1", "s2_t1"]),
        ("a/1 b/1 a/2 c", None, ["a/1 a/2", "b/1", "c"]),
    ],
)
def test_time_is_the_number_that_varies_or_is_called_so_or_is_named(names, time_number, movies):
    assert movies_in(names, time_number) == movies


@pytest.mark.parametrize(
    ("names", "time_number", "cause"),
    [
        ("w1_1 w1_2 w1_3 w2_1", None, "number 1 runs from 1 to 2, number 2 runs from 1 to 3"),
        ("s1_t1 s2_t1", None, "number 2 is 1.*--time-number"),
        ("t1_frame1 t1_frame2 t2_frame1", None, "which number is time"),
        ("a1 a2", 2, "which number is time"),
        ("t1 t01 t2", None, "would be the same frame"),
    ],
)
def test_no_movie_is_guessed(names, time_number, cause):
    with pytest.raises(ValueError, match=cause):
        movies_in(names, time_number)
