import os
import shutil
import sys
from functools import partial
from pathlib import Path

import mrcfile
import numpy as np
import PIL.Image
import psutil
import pytest
import tifffile
from typer.testing import CliRunner

from napari_ria import NoiseModel, Settings, add_noise, check_noise, denoise
from napari_ria.cli import app
from napari_ria.files.batch import run_batch
from napari_ria.ria.learned.weights import weights_name
from tests.files.samples import attempt, colours, denoised, noisy, record_of, write_tiff, write_zarr


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
@pytest.mark.parametrize(("overwrite", "status"), [(False, "kept"), (True, "written")])
def test_a_batch_that_another_overtakes_finishes(tmp_path, monkeypatch, name, overwrite, status):
    source, out = tmp_path / name, tmp_path / "out"
    write_tiff(source) if name == "a.tif" else write_zarr(source, noisy(), "yx")
    disk_usage, outcomes = shutil.disk_usage, []

    # A batch looks for free space once it has begun its result.
    def overtaken(folder):
        monkeypatch.setattr(shutil, "disk_usage", disk_usage)
        outcomes.extend(run_batch(source, out, Settings(), overwrite=overwrite))
        return disk_usage(folder)

    monkeypatch.setattr(shutil, "disk_usage", overtaken)
    outcomes.extend(run_batch(source, out, Settings(), overwrite=overwrite))
    assert [outcome.status for outcome in outcomes] == ["written", status]
    assert list(out.iterdir()) == [out / name]


@pytest.mark.parametrize(("last", "which"), [(0, "each image"), (1, "images 0, 1")])
def test_images_that_share_a_remark_get_it_once(tmp_path, last, which):
    with tifffile.TiffWriter(tmp_path / "a.tif", ome=True) as writer:
        for factor in (0, 0, last):
            writer.write(noisy() * factor)
    (outcome,) = run_batch(tmp_path / "a.tif", tmp_path / "out", Settings())
    assert outcome.message == f"{which}: no noise was found in it, so its pixels are unchanged"


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists a process's mapped files")
@pytest.mark.usefixtures("either_way")
def test_nothing_is_open_when_it_is_renamed_or_removed_as_windows_demands(tmp_path, monkeypatch):
    def held(folder):
        process = psutil.Process()
        paths = [Path(one.path) for one in (*process.open_files(), *process.memory_maps())]
        return [path for path in paths if path.is_relative_to(folder)]

    def named(draft, target, real):
        if Path(target).parent == tmp_path / "out":
            still_open.append(held(Path(draft).parent))
        real(draft, target)

    write_tiff(tmp_path / "a.tif")
    (tmp_path / "b.tif").write_bytes((tmp_path / "a.tif").read_bytes()[:900])
    write_zarr(tmp_path / "c.zarr", noisy(), "yx")
    mrcfile.write(tmp_path / "d.mrc", noisy(dtype="float32"))
    for name in ("e.png", "f.jpg"):
        PIL.Image.fromarray(noisy()).save(tmp_path / name)
    still_open = []
    for name in ("link", "rename"):
        monkeypatch.setattr(os, name, partial(named, real=getattr(os, name)))
    line = ["add-noise", str(tmp_path), "-o", str(tmp_path / "out"), "--sigma", "1"]
    result = CliRunner().invoke(app, line)
    assert (result.stdout, "b.tif: it is truncated" in result.stderr) == (
        "5 written, 1 failed\n",
        True,
    )
    assert len(still_open) == 5 and not any(still_open) and not held(tmp_path)


WRONG = Settings(noise=NoiseModel(read_noise=60))


def test_warnings_reach_the_line_and_the_record_and_a_rerun(tmp_path):
    source, warnings = write_tiff(tmp_path / "a.tif"), check_noise(noisy(), WRONG.noise)
    for status in ("written", "kept"):
        outcome = attempt(source, WRONG)
        assert outcome.status == status
        assert warnings[0] in outcome.message
    assert record_of(outcome.target)["doubts"] == list(warnings)
    assert record_of(denoised(source, overwrite=True))["doubts"] == []


def test_the_warnings_of_several_images_name_the_image(tmp_path):
    with tifffile.TiffWriter(tmp_path / "a.tif", ome=True) as writer:
        writer.write(noisy(dtype="uint16"))
        writer.write(noisy())
    outcome = attempt(tmp_path / "a.tif", WRONG)
    assert outcome.warnings[-1].startswith("image 1: ")
    assert record_of(outcome.target)["doubts"][-1].startswith("Image 1: ")


def test_alpha_is_not_checked_and_needs_no_noise_model(tmp_path):
    PIL.Image.fromarray(colours(4)).save(tmp_path / "a.png")
    noise = NoiseModel.of_channels([WRONG.noise] * 3)
    expected = check_noise(colours(4)[..., :3], noise, channel_axis=2)
    assert expected
    for settings in (WRONG, Settings(noise=noise)):
        result = attempt(tmp_path / "a.png", settings, overwrite=True).target
        assert record_of(result)["doubts"] == list(expected)


@pytest.mark.parametrize("rule", ["gated", "max", "average"])
def test_a_recipe_that_names_a_wavelet_rule_gets_it(tmp_path, rule):
    (tmp_path / "r.toml").write_text(f'format_version = 1\n[settings]\nfusion = "{rule}"\n')
    result = denoised(write_tiff(tmp_path / "a.tif"), tmp_path / "r.toml")
    np.testing.assert_array_equal(tifffile.imread(result), denoise(noisy(), fusion=rule))
    assert (tifffile.imread(result) != denoise(noisy())).any()


@pytest.mark.parametrize(
    ("image", "settings", "used"),
    [
        (noisy(), Settings(), True),
        (noisy(), Settings(fusion="gated"), False),
        (noisy(), Settings(method="global"), False),
        (np.full((40, 48), 9, np.uint8), Settings(), False),
        (
            add_noise(noisy(), impulse_density=0.2, seed=0),
            Settings(noise=NoiseModel(salt=0.1, pepper=0.1, value_range=(0, 255))),
            False,
        ),
    ],
)
def test_a_record_names_the_weights_only_if_they_were_used(tmp_path, image, settings, used):
    tifffile.imwrite(tmp_path / "a.tif", image)
    stored = record_of(attempt(tmp_path / "a.tif", settings).target)
    assert stored.get("weights") == (weights_name() if used else None)
