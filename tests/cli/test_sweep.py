import json
from pathlib import Path

import numpy as np
import PIL.Image
import pytest
import tifffile

from napari_ria import Settings, sweep
from napari_ria.files.recipes import load_recipe, read_recipe
from tests.files.samples import colours, noisy, write_tiff


def test_sweep_prints_the_functions_table_and_saves_its_best_value(run):
    line = (
        "sweep a.tif -p rank --values 1,2,8 --sigma 20 --method global --region 4:36,: "
        "--json --plot plot.png --save-recipe best.toml"
    )
    rows = json.loads(run(line).stdout)
    region = (slice(4, 36), slice(None))
    expected = sweep(
        noisy(), "rank", [1, 2, 8], added_noise={"sigma": 20}, method="global", region=region
    )
    assert [row["psnr"] for row in rows] == pytest.approx(expected.mean("psnr"))
    assert load_recipe("best.toml") == Settings(method="global", rank=expected.best)
    assert Path("plot.png").read_bytes().startswith(b"\x89PNG")
    assert "only with --overwrite" in run(line, status=2).stderr
    assert "is an input" in run("sweep plot.png --plot plot.png --overwrite", status=2).stderr


def test_sweep_scores_by_risk_unless_it_has_a_reference(run):
    write_tiff(Path("b.tif"), seed=1)
    assert run("sweep a.tif --values 0.5,1 --csv").stdout.startswith("strength,risk,")
    assert run("sweep a.tif --values 1 --csv --reference b.tif").stdout.startswith("strength,psnr,")


def test_a_region_that_cuts_the_channels_is_explained(run):
    tifffile.imwrite("b.tif", colours())
    assert "with every channel" in run("sweep b.tif --region :,:,0", status=2).stderr


def test_a_saved_recipe_has_its_letters_and_no_noise_that_was_measured(run):
    run("denoise a.tif -o out")
    line = "sweep a.tif --values 0.5,1 --save-recipe r.toml --overwrite"
    run(line, "--recipe", "out/a.tif")
    assert (read_recipe("r.toml").image_axes, load_recipe("r.toml").noise) == ("YX", None)
    run(line, "--noise", "out/a.tif")
    assert load_recipe("r.toml").noise == load_recipe("out/a.tif").noise


def test_a_plane_that_is_not_last_is_swept_and_compared_as_the_plane(run):
    for name, seed in (("b", 0), ("c", 1)):
        movie = noisy((3, 24, 28), seed=seed)
        tifffile.imwrite(f"{name}.tif", movie, photometric="minisblack")
        tifffile.imwrite(f"{name}t.tif", movie.transpose(1, 2, 0), photometric="minisblack")
    tifffile.imwrite("m.tif", np.tri(24, 28, 12, np.uint8))
    line = "sweep --values 1 --json --mask m.tif --stack-axis T"
    plain = json.loads(run(f"{line} b.tif --axes TYX --region :,2:22,:").stdout)
    moved = json.loads(run(f"{line} bt.tif --axes YXT --region 2:22,:,:").stdout)
    assert moved[0]["risk"] == pytest.approx(plain[0]["risk"])
    plain = json.loads(run("compare b.tif c.tif --json").stdout)
    moved = json.loads(run("compare bt.tif ct.tif --json --axes YXT").stdout)
    assert moved[0]["ssim"] == pytest.approx(plain[0]["ssim"])


def test_alpha_is_copied_as_denoise_copies_it(run):
    for name, seed in (("b.png", 0), ("c.png", 1)):
        PIL.Image.fromarray(noisy((40, 48, 4), seed=seed, plane=(0, 1))).save(name)
    run("denoise b.png -o out")
    (swept,) = json.loads(run("sweep b.png --values 1 --reference c.png --json").stdout)
    (compared,) = json.loads(run("compare c.png out/b.png --json").stdout)
    assert swept["psnr"] == pytest.approx(compared["psnr"])
