"""Small images and files for the tests of files and commands."""

import numpy as np
import tifffile
import zarr

from napari_ria import Settings
from napari_ria.files.batch import run_batch
from napari_ria.files.formats import read_record
from tests.scenes import Camera


def noisy(shape=(40, 48), dtype="uint8", seed=0, plane=(-2, -1)):
    """Smooth waves under Gaussian noise; 16-bit types get values that 8 bits cannot hold."""
    rows, columns = (np.indices(shape)[axis] for axis in plane)
    values = 120 + 50 * np.sin(rows / 6) * np.cos(columns / 7)
    values = values + np.random.default_rng(seed).normal(0, 8, shape)
    return (values * (100 if np.dtype(dtype).itemsize == 2 else 1)).astype(dtype)


def colours(samples=3, dtype="uint8"):
    return noisy((40, 48, samples), dtype, plane=(0, 1))


def write_tiff(path, seed=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    tifffile.imwrite(path, noisy(seed=seed))
    return path


def write_zarr(path, pixels, axes, version="0.5", chunks=None, **options):
    """An OME-Zarr image of two levels, calibrated, whose second level is left black."""
    group = zarr.open_group(path, mode="w", zarr_format=3 if version == "0.5" else 2)
    kinds = {"t": "time", "c": "channel"}
    datasets = []
    for level, step in enumerate((1, 2)):
        shape = pixels[..., ::step, ::step].shape
        group.create_array(
            str(level), shape=shape, dtype=pixels.dtype, chunks=chunks or shape, **options
        )
        scale = [0.25 * step if axis in "yx" else 1.0 for axis in axes]
        transforms = [{"type": "scale", "scale": scale}]
        datasets.append({"path": str(level), "coordinateTransformations": transforms})
    group["0"][...] = pixels
    named = [{"name": axis, "type": kinds.get(axis, "space")} for axis in axes]
    metadata = {
        "multiscales": [{"axes": named, "datasets": datasets}],
        "omero": {"channels": [{"label": "GFP µ", "color": "00FF00"}]},
    }
    if version == "0.5":
        group.attrs["ome"] = metadata | {"version": version}
    else:
        metadata["multiscales"][0]["version"] = version
        group.attrs.update(metadata)
    return path


def attempt(source, settings=None, **options):
    """Denoise one file into a folder "out" beside it, and return the outcome."""
    (outcome,) = run_batch(source, source.parent / "out", settings or Settings(), **options)
    return outcome


def denoised(source, settings=None, **options):
    """Denoise one file, which must succeed without remark, and return the result's path."""
    outcome = attempt(source, settings, **options)
    assert (outcome.status, outcome.message) == ("written", ""), outcome
    return outcome.target


def record_of(path):
    return read_record(path)


def write_camera(folder):
    """Write a.tif and its camera's frames; return its pixels, theirs, and their paths."""
    camera = Camera((48, 56))
    raw = camera.expose(noisy((48, 56)).mean(axis=0) / 4)
    arrays = {"dark": camera.darks(8), "flat": camera.flats(6)}
    for name, pixels in {"a": raw, **arrays}.items():
        tifffile.imwrite(folder / f"{name}.tif", pixels)
    return raw, arrays, {role: folder / f"{role}.tif" for role in arrays}
