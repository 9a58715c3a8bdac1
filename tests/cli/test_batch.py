from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_ria import NoiseModel, Settings, add_noise, denoise, estimate_noise
from napari_ria.files.recipes import load_recipe, save_recipe
from tests.files.samples import colours, noisy, record_of, write_camera, write_tiff


def test_options_reach_the_denoiser(run):
    run(
        "denoise a.tif -o out --method global --rank 3 --tau 4 --fusion max --overlap 0.3 "
        "--partitions 3 --no-exclude-impulses --seed 7 --strength 1.5 "
        "--noise read_noise=8,value_range=0:255"
    )
    settings = Settings(
        method="global",
        rank=3,
        tau=4,
        fusion="max",
        overlap=0.3,
        partitions=3,
        exclude_impulses=False,
        seed=7,
        strength=1.5,
        noise=NoiseModel(read_noise=8, value_range=(0, 255)),
    )
    assert load_recipe("out/a.tif") == settings
    assert_array_equal(tifffile.imread("out/a.tif"), denoise(noisy(), **settings.keywords()))


@pytest.mark.parametrize("axis", ["T", "2"])
def test_a_results_own_record_repeats_it_bit_for_bit(run, axis):
    pixels = noisy((24, 28, 5), "float32", plane=(0, 1))
    tifffile.imwrite("b.tif", pixels)
    run(f"denoise b.tif -o out --axes YXT --stack-axis {axis} --seed 3")
    run("denoise b.tif -o again --recipe out/b.tif")
    expected = denoise(pixels.transpose(2, 0, 1), stack_axis=0, seed=3).transpose(1, 2, 0)
    assert_array_equal(tifffile.imread("out/b.tif"), expected)
    assert_array_equal(tifffile.imread("again/b.tif"), expected)


def test_options_override_a_recipe_even_with_their_defaults(run):
    recipe = Settings(seed=4, strength=2, noise=NoiseModel(read_noise=3))
    save_recipe("r.toml", recipe)
    run("denoise a.tif -o one --recipe r.toml --seed 0")
    run("denoise a.tif -o two --recipe r.toml --estimate-noise")
    run("denoise a.tif -o three --noise r.toml")
    assert load_recipe("one/a.tif") == replace(recipe, seed=0)
    assert load_recipe("two/a.tif") == replace(recipe, noise=estimate_noise(noisy()))
    assert load_recipe("three/a.tif") == Settings(noise=recipe.noise)


def test_a_recipe_of_another_version_is_remarked_on(run):
    Path("r.toml").write_text('format_version = 1\npackage_version = "0.0.1"\n[settings]')
    assert "from napari-ria 0.0.1" in run("denoise a.tif -o out --recipe r.toml").stderr


def test_the_status_and_the_lines_tell_what_happened(run):
    write_tiff(Path("[red]é :smile: [1].TIF"))
    Path("bad.tif").write_text("no image")
    result = run("denoise . -o out", status=1)
    assert "[red]é :smile: [1].TIF" in result.stderr
    assert "failed   bad.tif: it is not a TIFF" in result.stderr
    assert result.stdout == "2 written, 1 failed\n"
    assert run("denoise a.* -o out").stdout == "1 kept\n"
    assert "other settings" in run("denoise a.tif -o out --seed 1", status=1).stderr
    assert run("denoise a.tif -o out --seed 1 --overwrite").stdout == "1 written\n"


def test_add_noise_equals_the_function_and_records_a_seed_that_repeats_it(run):
    line = "add-noise a.tif --sigma 5 --impulse-density 0.3 --value-range 10 240 -o"
    run(line, "out")
    options = record_of(Path("out/a.tif"))["add_noise"]
    assert options.keys() == {"sigma", "impulse_density", "value_range", "seed"}
    assert_array_equal(tifffile.imread("out/a.tif"), add_noise(noisy(), **options))
    assert run(line, "out").stdout == "1 kept\n"
    run(line, "again", "--seed", str(options["seed"]))
    assert_array_equal(tifffile.imread("again/a.tif"), tifffile.imread("out/a.tif"))


def test_add_noise_leaves_alpha_alone(run):
    tifffile.imwrite("b.tif", pixels := colours(4), photometric="rgb")
    run("add-noise b.tif -o out --sigma 9")
    changed = (tifffile.imread("out/b.tif") != pixels).any(axis=(0, 1))
    assert changed.tolist() == [True, True, True, False]


def test_a_tilde_that_names_no_home_is_part_of_the_folders_name(run):
    run("denoise a.tif -o ~denoised-images")
    assert Path("~denoised-images/a.tif").is_file()


def test_a_folder_of_folders_is_told_the_pattern_that_reaches_them(run):
    write_tiff(Path("raw/day 1/b.tif"))
    pattern = run("denoise raw -o out", status=1).stderr.split('"')[1]
    assert run("denoise -o out", pattern).stdout == "1 written\n"


def test_a_movie_is_denoised_plane_by_plane_and_its_axis_is_suggested(run):
    movie = noisy((3, 24, 24))
    tifffile.imwrite("m.tif", movie, imagej=True, metadata={"axes": "TYX"})
    assert "Use --stack-axis auto." in run("denoise m.tif -o out").output
    assert_array_equal(tifffile.imread("out/m.tif"), denoise(movie))
    assert "planes in depth" in run("denoise m.tif -o z --axes ZYX").output
    for more in ("--stack-axis T", "--stack-axis auto", "--method global", "--axes CYX"):
        assert "--stack-axis" not in run(f"denoise m.tif -o out --overwrite {more}").output


def test_a_borrowed_noise_model_is_noted_once_and_a_misfit_warns(run):
    save_recipe("r.toml", Settings(noise=NoiseModel(read_noise=90)))
    for name in "ab":
        tifffile.imwrite(f"{name}.tif", noisy((96, 96)))
    said = run("denoise . -o out --recipe r.toml").stderr
    assert said.count("the noise model stored in r.toml is used") == 1
    assert said.count("warning: The image has less noise than the model says") == 2


def test_dark_and_flat_frames_are_applied_and_a_recipe_says_that_it_lacks_them(run):
    raw, arrays, _ = write_camera(Path())
    run("denoise a.tif -o out --dark dark.tif --flat flat.tif")
    assert_array_equal(tifffile.imread("out/a.tif"), denoise(raw, **arrays))
    assert "only --dark applies one" in run("denoise a.tif -o again --recipe out/a.tif").stderr


def test_the_channel_axis_may_be_a_letter_or_none(run):
    image = noisy((2, 24, 28)) * np.array([1, 50], np.uint16)[:, None, None]
    for axes in ("CYX", "ZYX"):
        tifffile.imwrite(f"{axes}.tif", image, imagej=True, metadata={"axes": axes})
    run("denoise ZYX.tif -o z.tif --channel-axis Z")
    assert_array_equal(tifffile.imread("z.tif"), denoise(image, channel_axis=0))
    run("denoise CYX.tif -o none.tif --channel-axis none")
    run("denoise CYX.tif -o again.tif --recipe none.tif --estimate-noise")
    for name in ("none.tif", "again.tif"):
        assert_array_equal(tifffile.imread(name), denoise(image, check=False))
    assert "conflict" in run("denoise CYX.tif -o none.tif", status=1).stdout


def test_a_series_is_one_image_of_the_table_and_the_maps(run):
    movie = noisy((4, 24, 28))
    for number, frame in enumerate(movie):
        tifffile.imwrite(f"t{number}.tif", frame)
    run("denoise t?.tif -o out --as-stack")
    assert run("denoise t?.tif -o out --as-stack --table t.csv --residual").stdout == "4 kept\n"
    assert len(Path("t.csv").read_text().splitlines()) == 2
    residual = movie - denoise(movie, stack_axis=0).astype(float)
    assert_array_equal(tifffile.imread("out/t0.residual.ome.tif"), residual)
