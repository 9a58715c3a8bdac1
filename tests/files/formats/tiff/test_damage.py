import logging

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from napari_ria import denoise
from napari_ria.files.formats import open_file
from tests.files.formats.helpers import metadata_of
from tests.files.samples import attempt, noisy

IMAGEJ = "ImageJ=1.54f\nimages={0}\nslices={0}\nunit=micron\nspacing=2\n"


@pytest.mark.parametrize(
    ("planes", "text", "compression"),
    [
        (1, IMAGEJ.format(25), None),
        (1, IMAGEJ.format(25), "lzw"),
        (5, IMAGEJ.format(25), None),
        (5, IMAGEJ.format(2), None),
        (5, IMAGEJ.format(2), "lzw"),
        (1, '{"shape": [5, 24, 28]}', None),
        (5, '{"shape": [5, 48, 56]}', None),
        (5, '{"shape": [2, 24, 28]}', None),
        (1, '{"shape": "round"}', None),
    ],
)
def test_a_description_left_over_from_another_stack_is_no_damage(
    tmp_path, planes, text, compression
):
    source, pixels = tmp_path / "a.tif", np.squeeze(noisy((planes, 24, 28)))
    options = {"description": text, "compression": compression, "resolution": (4, 4)}
    tifffile.imwrite(source, pixels, metadata=None, resolutionunit="none", **options)
    outcome = attempt(source)
    assert outcome.message.startswith("its description does not fit its pages")
    assert_array_equal(tifffile.imread(outcome.target, key=range(planes)), denoise(pixels))
    steps = dict.fromkeys("XY", (0.25, "µm")) if "ImageJ" in text else {}
    assert metadata_of(source).steps == metadata_of(outcome.target).steps == steps


@pytest.mark.parametrize(
    "options",
    [{"metadata": None}, {"ome": True}, {"imagej": True}, {"truncate": True}, {"bigtiff": True}],
)
def test_a_cut_is_found_though_tifffiles_log_is_silenced(tmp_path, caplog, options):
    caplog.set_level(logging.CRITICAL, "tifffile")
    tifffile.imwrite(path := tmp_path / "a.tif", noisy((5, 24, 28)), **options)
    whole = path.read_bytes()
    for length in np.linspace(4, len(whole) - 50, 25).astype(int):
        path.write_bytes(whole[:length])
        with pytest.raises(ValueError, match="truncated or damaged"):
            open_file(path)


def test_pages_that_run_in_a_long_circle_are_refused(tmp_path):
    tifffile.imwrite(path := tmp_path / "a.tif", noisy((150, 8, 8)), metadata=None)
    with tifffile.TiffFile(path) as tiff:
        end, earlier = tiff.pages.next_page_offset, tiff.pages[120].offset
    with path.open("r+b") as file:
        file.seek(end)
        file.write(earlier.to_bytes(4, "little"))
    with pytest.raises(ValueError, match="its pages run in a circle"):
        open_file(path)


def test_planes_with_no_page_are_never_dropped_in_silence(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "a.tif") as writer:
        writer.write(noisy((5, 8, 8)), truncate=True)
        writer.write(noisy((6, 9, 9)), truncate=True)
        writer.write(noisy())
    with pytest.raises(ValueError, match="planes that have no page of their own"):
        open_file(path)
