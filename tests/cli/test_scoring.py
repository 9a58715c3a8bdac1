import csv
import json
from pathlib import Path

import PIL.Image
import pytest
import tifffile

from napari_ria import Settings, compare, sweep
from napari_ria.files.recipes import load_recipe
from tests.files.samples import colours, noisy, write_tiff


def test_compare_prints_the_functions_scores_in_three_styles(run):
    name = write_tiff(Path("=" + "long" * 30 + ".tif"), seed=1).name
    scores = compare(noisy(), noisy(seed=1), data_range=200)
    line = f"compare a.tif {name} a.tif --data-range 200"
    other, same = json.loads(run(line, "--json").stdout)
    assert other == {key: getattr(scores, key) for key in ("psnr", "ssim", "mse")} | {
        "image": name,
        "data_range": 200,
    }
    assert (same["psnr"], same["mse"]) == ("inf", 0)
    row = next(csv.DictReader(run(line, "--csv").stdout.splitlines()))
    assert (row["image"], float(row["psnr"])) == (f"'{name}", scores.psnr)
    assert run(line).stdout.splitlines()[1].split()[:2] == [name, f"{scores.psnr:.5g}"]


def test_compare_takes_colour_from_the_file_and_goes_on_past_a_misfit(run):
    PIL.Image.fromarray(colours()).save("truth.png")
    tifffile.imwrite("b.tif", colours() // 2)
    result = run("compare truth.png a.tif b.tif --json", status=1)
    assert "a.tif: its shape is (40, 48), but the reference's is (40, 48, 3)" in result.stderr
    (row,) = json.loads(result.stdout)
    assert row["ssim"] == compare(colours(), colours() // 2, channel_axis=2).ssim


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
    assert "write : for axis 2 of YXS" in run("sweep b.tif --region :,:,0", status=2).stderr
