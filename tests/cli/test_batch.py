from dataclasses import replace
from itertools import product
from pathlib import Path

import h5py
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_ria import Image, NoiseModel, Settings, add_noise, denoise, estimate_noise, read, write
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


def test_a_borrowed_noise_model_is_noted_once_and_a_misfit_warns(run):
    save_recipe("r.toml", Settings(noise=NoiseModel(read_noise=90)))
    for name in "ab":
        tifffile.imwrite(f"{name}.tif", noisy((96, 96)))
    said = run("denoise . -o out --recipe r.toml").stderr
    assert said.count("the noise model in r.toml is used") == 1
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
    run("denoise CYX.tif -o again.tif --recipe none.tif")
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


def test_a_named_axis_is_used_and_an_unnamed_one_gets_one_line(run):
    movie = noisy((5, 24, 24))
    tifffile.imwrite("m.tif", movie, imagej=True, metadata={"axes": "TYX"})
    assert "note" not in run("denoise m.tif -o out").output
    assert_array_equal(tifffile.imread("out/m.tif"), denoise(movie, stack_axis=0))
    run("denoise m.tif -o apart.tif --stack-axis none")
    assert_array_equal(tifffile.imread("apart.tif"), denoise(movie))
    for name in ("q1.tif", "q2.tif"):
        tifffile.imwrite(name, movie)
    assert run("denoise q?.tif -o out").stderr.count("for time use --axes TYX") == 1
    for more in ("--axes TYX", "--stack-axis 0", "--stack-axis none", "--method global"):
        assert "note" not in run(f"denoise q1.tif -o out --overwrite {more}").output


def test_low_counts_give_floats_in_every_format_and_that_is_said_once(run):
    counts = np.random.default_rng(0).poisson(noisy() / 120).astype(np.uint8)
    Path("low").mkdir()
    tifffile.imwrite("low/plain.tif", counts)
    tifffile.imwrite("low/imagej.tif", counts, imagej=True)
    for name in ("o.ome.tif", "p.png", "z.zarr"):
        write(f"low/{name}", Image(counts, "YX"))
    assert run("denoise low -o out").stderr.count("float32") == 1
    results = sorted(Path("out").iterdir())
    assert [one.stem for one in results] == ["imagej", "o.ome", "p", "plain", "z"]
    for result in results:
        assert_array_equal(read(result).pixels, denoise(counts, dtype="float32"), strict=True)
    assert run("denoise low -o out").stdout == "5 kept\n"
    run("denoise low/p.png -o out --dtype uint8 --overwrite")
    assert list(Path("out").glob("p.*")) == [Path("out/p.png")]


def test_a_results_noise_model_is_used_only_if_it_is_asked_for(run):
    tifffile.imwrite("b.tif", bright := noisy(dtype="uint16"))
    run("denoise a.tif -o out --strength 0.8")
    run("denoise b.tif -o out --recipe out/a.tif")
    assert_array_equal(tifffile.imread("out/b.tif"), denoise(bright, strength=0.8))
    run("denoise b.tif -o given.tif --noise out/a.tif")
    assert load_recipe("given.tif").noise == load_recipe("out/a.tif").noise
    assert "only --noise given.tif" in run("denoise b.tif -o again --recipe given.tif").stderr


def test_an_unclear_series_is_refused_and_a_named_one_is_printed_first(run):
    for site, point in product((1, 2), (1, 2, 3)):
        tifffile.imwrite(f"w{site}_{point}.tif", noisy((24, 28), seed=point))
    assert "--time-number 2" in run("denoise w*.tif -o out --as-stack", status=2).stderr
    assert not Path("out").exists()
    assert run("denoise w*.tif -o out --time-number 2").stderr.splitlines()[:2] == [
        f"movie    w{site}_1.tif to w{site}_3.tif, 3 frames" for site in (1, 2)
    ]


def test_every_command_that_reads_an_hdf5_file_takes_its_dataset(run):
    with h5py.File("b.h5", "w") as file:
        file["image"], file["traces"] = noisy(), np.ones((300, 12))
    tifffile.imwrite("labels.tif", np.tri(40, 48, -30, np.uint8))
    assert "--dataset" in run("denoise b.h5 -o out", status=1).stderr
    for line in (
        "denoise b.h5 -o out",
        "add-noise b.h5 -o noisy --sigma 3",
        "compare b.h5 out/b.ome.tif",
        "sweep b.h5 --values 1",
        "objects b.h5 labels.tif --result out/b.ome.tif",
    ):
        run(line, "--dataset", "image")


def test_a_mask_and_a_type_reach_denoise_and_sweep(run):
    marked = np.zeros((40, 48), np.uint8)
    marked[10:20, 5:30] = 1
    tifffile.imwrite("m.tif", marked)
    run("denoise a.tif -o out --mask m.tif --invert-mask --dtype float32")
    expected = denoise(noisy(), mask=marked == 0, dtype="float32")
    assert_array_equal(tifffile.imread("out/a.tif"), expected)
    assert "mask m.tif" in run("denoise a.tif -o again --recipe out/a.tif").output
    assert "no mask to invert" in run("denoise a.tif -o out --invert-mask", status=2).output
    risks = [
        run(f"sweep a.tif --values 1 --csv {more}").stdout.splitlines()[1].split(",")[1]
        for more in ("", "--mask m.tif --invert-mask")
    ]
    assert risks[0] != risks[1]
