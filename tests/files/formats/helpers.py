"""Ways to look into the files of these tests."""

import pickle
from dataclasses import replace

import numpy as np

from napari_ria.files.formats import contents_of, result_name_of, write_draft


def ramp(*shape, dtype=np.uint16):
    return (np.arange(np.prod(shape)) * 7 + 1).astype(dtype).reshape(shape)


def read_all(path, dataset=None):
    """Return a file's contents, and its pixels as a cluster's worker would read them."""
    found = contents_of(path, dataset)
    arrays = [np.asarray(pickle.loads(pickle.dumps(image.pixels))) for image in found.images]
    assert [(one.shape, one.dtype) for one in found.images] == [(a.shape, a.dtype) for a in arrays]
    return found, arrays


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_array_equal(one, other, strict=True)


def metadata_of(path):
    (image,) = contents_of(path).images
    return image.metadata


def result_of(source, dtype=None):
    """Write a file's own pixels as its result; return the result's path and the writer's notes."""
    found = contents_of(source)
    images = tuple(
        replace(one, pixels=one.pixels.astype(dtype or one.dtype)) for one in found.images
    )
    target = source.parent / "out" / result_name_of(source, floats=dtype is not None)
    target.parent.mkdir(exist_ok=True)
    return target, write_draft(
        target, target.name, replace(found, images=images, record={"settings": {}})
    )
