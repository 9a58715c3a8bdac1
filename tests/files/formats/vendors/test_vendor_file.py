"""What holds for all four formats, from the file to its result."""

import tracemalloc

import numpy as np
import ome_types
import psutil
import pytest
import tifffile

from napari_ria import Settings, denoise
from napari_ria.files.batch import run_batch
from napari_ria.files.formats import open_file
from napari_ria.files.recipes import load_recipe
from tests.files.formats.vendors.makers import (
    assert_same,
    lif_image,
    make_czi,
    make_lif,
    make_mrc,
    make_nd2,
    ramp,
    read,
)

SCALING = (
    '<Scaling><Items><Distance Id="X"><Value>5e-7</Value></Distance></Items></Scaling>'
    '<DisplaySetting><Channels><Channel Name="GFP"/></Channels></DisplaySetting>'
)
# The pixel size and the first channel's name that `make` gives each format.
STATED = {
    "nd2": (0.25, "µm", "dye <0>"),
    "czi": (0.5, "µm", "GFP"),
    "lif": (2, "µm", "Cy5"),
    "mrc": (2.5, "Å", None),
}


@pytest.fixture(params=STATED)
def path(request, tmp_path):
    return tmp_path / f"é [1].{request.param}"


def make(path, scenes):
    """Write stacks as the scenes of a file, and return those that its format can hold."""
    count, depth = scenes.shape[:2]
    if path.suffix == ".nd2":
        make_nd2(path, np.concatenate(scenes)[..., None], {"P": count, "Z": depth})
    elif path.suffix == ".czi":
        blocks = [(scenes[s, z], {"S": s, "Z": z}) for s, z in np.ndindex(count, depth)]
        make_czi(path, blocks, SCALING, times=[0])
    elif path.suffix == ".lif":
        make_lif(path, *(lif_image(scene, "ZYX", dyes=["Cy5"]) for scene in scenes))
    else:
        make_mrc(path, scenes[0])
        return scenes[:1]
    return scenes


def is_held(path):
    process = psutil.Process()
    # macOS does not list what is mapped.
    mapped = process.memory_maps() if hasattr(process, "memory_maps") else []
    return str(path.resolve()) in {one.path for one in process.open_files() + mapped}


def test_every_scene_reaches_the_result(path, tmp_path, either_way):
    scenes = make(path, np.random.default_rng(0).poisson(50, (2, 2, 24, 28)).astype("u2"))
    before = path.read_bytes()
    (outcome,) = run_batch([path], tmp_path / "out", Settings())
    assert outcome.status == "written", outcome.message
    result = tmp_path / "out" / "é [1].ome.tif"
    with tifffile.TiffFile(result) as file:
        assert_same([series.asarray() for series in file.series], list(map(denoise, scenes)))
        ome = ome_types.from_xml(file.ome_metadata, validate=True)
    for pixels in (image.pixels for image in ome.images):
        size, unit = pixels.physical_size_x, pixels.physical_size_x_unit.value
        assert (size, unit, pixels.channels[0].name) == STATED[path.suffix[1:]]
    assert path.suffix[1:].upper() in ome.structured_annotations.comment_annotations[0].description
    assert load_recipe(result).method == "patch"
    assert path.read_bytes() == before
    assert not is_held(path)
    assert not is_held(result)


def test_what_the_result_lacks_is_named(tmp_path):
    path = make_nd2(tmp_path / "a.nd2", ramp(1, 8, 9, 1))
    (outcome,) = run_batch([path], tmp_path / "out", Settings())
    assert "lacks its binary metadata" in outcome.message


def test_only_what_is_asked_for_is_read(path):
    scenes = make(path, ramp(1, 32, 256, 256))
    read(path)
    tracemalloc.start()
    with open_file(path) as file:
        lazy = file.images[0].pixels.levels()[0]
        plane = lazy[5].compute()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < scenes.nbytes / 3
    assert_same([plane], [scenes[0, 5]])
    assert not is_held(path)


def test_a_cut_file_is_refused_as_it_opens_and_let_go(path):
    make(path, ramp(2, 2, 8, 9))
    content = path.read_bytes()
    errors = []
    for length in [*range(1, len(content), len(content) // 25), len(content) - 1]:
        path.write_bytes(content[:length])
        with pytest.raises(ValueError, match=r"^it [^\n]*damaged[^\n]*$") as error:
            open_file(path)
        errors.append(error)
    # The errors still hold all that was open as they were raised.
    assert not is_held(path)


def test_a_file_that_is_cut_after_it_was_opened(path):
    make(path, ramp(1, 2, 64, 64))
    with open_file(path) as file:
        path.write_bytes(path.read_bytes()[:2000])
        with pytest.raises(ValueError, match="truncated"):
            file.images[0].pixels.levels()[0].compute()


def test_the_content_tells_the_format(path):
    scenes = make(path, ramp(1, 2, 8, 9))
    assert_same(read(path.rename(path.with_suffix("")))[1], scenes)
    path.write_text("an error page")
    with pytest.raises(ValueError, match=f"no {path.suffix[1:].upper()} image"):
        open_file(path)
