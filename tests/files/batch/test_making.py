import re
import uuid

import numpy as np
import pytest
import tifffile

from napari_ria import Settings, denoise
from napari_ria.files.batch import making, run_batch
from tests.files.samples import noisy, write_tiff, write_zarr

OME = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="{}">{}</OME>'


@pytest.mark.parametrize("name", ["a.tif", "a.zarr"])
@pytest.mark.parametrize(("overwrite", "status"), [(False, "kept"), (True, "written")])
def test_a_batch_that_another_overtakes_finishes(tmp_path, monkeypatch, name, overwrite, status):
    source, out = tmp_path / name, tmp_path / "out"
    write_tiff(source) if name == "a.tif" else write_zarr(source, noisy(), "yx")
    apply, outcomes = making._apply, []

    def overtaken(*arguments):
        monkeypatch.setattr(making, "_apply", apply)
        outcomes.extend(run_batch(source, out, Settings(), overwrite=overwrite))
        return apply(*arguments)

    monkeypatch.setattr(making, "_apply", overtaken)
    outcomes.extend(run_batch(source, out, Settings(), overwrite=overwrite))
    assert [outcome.status for outcome in outcomes] == ["written", status]
    assert list(out.iterdir()) == [out / name]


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
