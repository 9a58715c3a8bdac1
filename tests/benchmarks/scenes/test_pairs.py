import imageio.v3 as iio
import numpy as np
import pytest

from benchmarks.scenes.images import InputError
from benchmarks.scenes.pairs import find_pairs, load_pairs


def write(folder, *names, side=48):
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        iio.imwrite(folder / name, np.random.default_rng(0).integers(0, 99, (side, side), np.uint8))


def test_finds_each_layout(tmp_path):
    expected = {
        "a": ("a_noisy.png", "a_gt.png"),
        "confocal/7": ("confocal/raw/7/00.png", "confocal/gt/7/avg50.png"),
        "b": ("raw/b.tif", "gt/b.tif"),
    }
    write(tmp_path, *sum(expected.values(), ()), "confocal/raw/7/01.png", "raw/._b.png", "c.png")
    found = {name: tuple(paths) for name, *paths in find_pairs(tmp_path)}
    assert found == {name: (tmp_path / a, tmp_path / b) for name, (a, b) in expected.items()}


def test_names_what_is_wrong(tmp_path):
    with pytest.raises(InputError, match="holds no pairs"):
        load_pairs(tmp_path, 48)
    write(tmp_path, "a_noisy.png")
    with pytest.raises(InputError, match=r"has no average.*a_gt\.png"):
        load_pairs(tmp_path, 48)
    write(tmp_path, "a_gt.png", side=50)
    with pytest.raises(InputError, match=r"\(48, 48\).*\(50, 50\)"):
        load_pairs(tmp_path, 48)
