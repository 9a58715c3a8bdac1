import csv
import json
from pathlib import Path

import PIL.Image
import tifffile

from napari_ria import compare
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
