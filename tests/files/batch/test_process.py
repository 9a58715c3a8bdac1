import os
import re
import shutil
import sys
import uuid
from functools import partial
from pathlib import Path

import mrcfile
import numpy as np
import PIL.Image
import psutil
import pytest
import tifffile
from typer.testing import CliRunner

from napari_ria import Settings, denoise
from napari_ria.cli import app
from napari_ria.files.batch import run_batch
from tests.files.samples import noisy, record_of, write_tiff, write_zarr

OME = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{}">{}</OME>'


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
    with tifffile.TiffWriter(tmp_path / "a.tif") as writer:
        for factor in (0, 0, last):
            writer.write(noisy() * factor)
    (outcome,) = run_batch(tmp_path / "a.tif", tmp_path / "out", Settings())
    assert outcome.message == f"{which}: no noise was found in it, so its pixels are unchanged"


def write_set(folder, stack):
    own, *members = (uuid.uuid4().urn for _ in range(len(stack) + 1))
    links = ""
    for z, (plane, member) in enumerate(zip(stack, members, strict=True)):
        pointer = f'<BinaryOnly MetadataFile="s.companion.ome" UUID="{own}"/>'
        xml = OME.format(member, pointer)
        tifffile.imwrite(folder / f"z{z}.ome.tif", plane, description=xml, metadata=None)
        links += f'<TiffData FirstZ="{z}" IFD="0" PlaneCount="1">'
        links += f'<UUID FileName="z{z}.ome.tif">{member}</UUID></TiffData>'
    sizes = 'SizeZ="{}" SizeY="{}" SizeX="{}" SizeC="1" SizeT="1"'.format(*stack.shape)
    image = (
        f'<Image ID="Image:0"><Pixels ID="Pixels:0" DimensionOrder="XYZCT" Type="uint8" {sizes}>'
        f'<Channel ID="Channel:0:0" SamplesPerPixel="1"/>{links}</Pixels></Image>'
    )
    (folder / "s.companion.ome").write_text(OME.format(own, image))


def uuids(path):
    return set(re.findall(rb"urn:uuid:[-\w]{36}", path.read_bytes()))


def test_a_set_that_is_finished_in_a_second_run_is_one_set(tmp_path):
    write_set(tmp_path, stack := noisy((2, 24, 28)))
    cut, out = tmp_path / "z1.ome.tif", tmp_path / "out"
    whole = cut.read_bytes()
    cut.write_bytes(whole[:-400])

    def run(settings):
        return [outcome.status for outcome in run_batch(tmp_path, out, settings)]

    assert run(Settings()) == ["written", "written", "failed"]
    cut.write_bytes(whole)
    assert run(Settings()) == ["kept", "kept", "written"]
    linked = uuids(out / "s.companion.ome")
    assert linked == uuids(out / "z0.ome.tif") | uuids(out / "z1.ome.tif")
    assert not linked & uuids(tmp_path / "s.companion.ome")
    np.testing.assert_array_equal(tifffile.imread(out / cut.name), denoise(stack[1]))
    assert run(Settings(strength=2)) == ["conflict"] * 3


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux lists a process's mapped files")
@pytest.mark.usefixtures("either_way")
def test_nothing_is_open_when_it_is_renamed_or_removed_as_windows_demands(tmp_path, monkeypatch):
    def held(folder):
        process = psutil.Process()
        paths = [Path(one.path) for one in (*process.open_files(), *process.memory_maps())]
        return [path for path in paths if path.is_relative_to(folder) and path.name != "lock"]

    def named(draft, target, real):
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
    assert (still_open, held(tmp_path)) == ([[]] * 5, [])


def test_a_set_keeps_the_batch_digest_that_was_released(tmp_path):
    write_set(tmp_path, noisy((1, 24, 28)))
    outcomes = run_batch(tmp_path, tmp_path / "out", Settings(strength=1.2), match_along="Z")
    assert record_of(outcomes[0].target)["batch"] == "1692cb95877589c4"
