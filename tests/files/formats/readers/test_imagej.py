import numpy as np
import pytest
import tifffile

from napari_ria.files.formats import contents_of
from napari_ria.image.metadata import Channel, Metadata
from tests.files.formats.helpers import metadata_of, result_of
from tests.files.samples import noisy


def described(tmp_path, shape=(2, 3, 2, 8, 8), resolution=(4, 2), **values):
    options = {"resolutionunit": values.pop("tag", None), "metadata": {"axes": "TZCYX"} | values}
    path = tmp_path / "a.tif"
    tifffile.imwrite(path, noisy(shape), imagej=True, resolution=resolution, **options)
    # Whatever is read must reach the result, which is an ImageJ file again.
    result = contents_of(result_of(path)[0])
    assert (result.format, result.images[0].metadata) == ("imagej", metadata_of(path))
    return metadata_of(path)


def test_a_composite_is_described_in_full(tmp_path):
    green = np.outer([0, 1, 0], np.arange(256)).astype(np.uint8)
    found = described(
        tmp_path,
        unit="micron",
        zunit="nm",
        spacing=400,
        finterval=2.5,
        tunit="min",
        xorigin=-8,
        LUTs=[green, green[:, ::-1]],
        Ranges=(10, 200, 0, 90),
        Labels=["GFP", "α-tubulin"] * 6,
    )
    inverted = tuple((0, level, 0) for level in range(255, -1, -1))
    assert found == Metadata(
        None,
        {"X": (0.25, "µm"), "Y": (0.5, "µm"), "Z": (400, "nm"), "T": (2.5, "min")},
        {"X": (2, "µm")},
        (
            Channel("GFP", (0, 255, 0), None, (10, 200)),
            Channel("α-tubulin", (0, 0, 0), inverted, (0, 90)),
        ),
    )


@pytest.mark.parametrize(
    ("unit", "symbol"),
    [
        (r"\u00B5m", "µm"),
        (r"\u03BCm", "µm"),
        ("um", "µm"),
        ("microns", "µm"),
        (r"\u00C5", "Å"),
        (r"\u212B", "Å"),
        ("mm", "mm"),
        ("pixel", None),
        (" ", None),
        ("sec", None),
    ],
)
def test_units_are_read_as_imagej_writes_them(tmp_path, unit, symbol):
    lengths = {"X": (0.25, symbol), "Y": (0.5, symbol), "Z": (1, symbol)} if symbol else {}
    assert described(tmp_path, unit=unit, finterval=3).steps == lengths | {"T": (3, "s")}


def test_centimetres_in_the_tags_count_as_they_do_in_imagej(tmp_path):
    found = described(tmp_path, resolution=(40_000, 40_000), tag="centimeter", unit="um")
    assert found.steps == dict.fromkeys("XY", (0.25, "µm"))


@pytest.mark.parametrize(
    "values",
    [
        {"spacing": 2, "xorigin": 4},
        {"unit": "inch", "resolution": (72, 72)},
        {"Labels": [f"plane {index}" for index in range(12)]},
        {"Labels": ["c:1/2 - a.czi", "c:2/2 - a.czi"] * 6},
        {"min": 3, "max": 9},
        {"shape": (1, 1, 1, 8, 8), "finterval": 2, "min": 0, "max": 0},
    ],
)
def test_nothing_is_read_into_a_file(tmp_path, values):
    assert described(tmp_path, **values) == Metadata()


def test_one_channel_has_its_display_range(tmp_path):
    assert described(tmp_path, (1, 3, 1, 8, 8), min=3, max=9).channels == (Channel(limits=(3, 9)),)
