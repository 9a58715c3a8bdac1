"""The files that a command is given: reading images, and guarding what it is to write."""

import os
import tempfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..files.formats import contents_of, describe_error
from ..files.names import expand_home, is_image_name, is_zarr, real_path
from ..files.scratch import Scratch
from ..image import Image


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Begin an error with the name of the file that it is about."""
    try:
        yield
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or describe_error(error)
        raise ValueError(f"{path}: {cause}") from None


def images_in(path: Path, dataset: str | None, scratch: Scratch) -> list[Image]:
    """Return the images of a file, ready for work."""
    contents = contents_of(path, dataset)
    if contents.why_no_image:
        raise ValueError(contents.why_no_image)
    return [scratch.load(image) for image in contents.images]


def only_image_in(path: Path, dataset: str | None, scratch: Scratch) -> Image:
    """Return the one image of a file, ready for work."""
    first, *others = images_in(path, dataset, scratch)
    if others:
        raise ValueError(f"it holds {len(others) + 1} images, where one is needed")
    return first


def check_alike(references: list[Image], images: list[Image]) -> None:
    """Refuse images that have other shapes than the reference's."""
    wanted, found = (" and ".join(str(i.shape) for i in side) for side in (references, images))
    if wanted != found:
        raise ValueError(f"its shape is {found}, but the reference's is {wanted}")


def check_output(
    option: str,
    path: Path,
    inputs: Iterable[str | Path | None],
    overwrite: bool,
    is_ours: Callable[[Path], bool] = lambda _: False,
) -> None:
    """Refuse to write a file that is no image to `path`, if that would fail or do harm.

    Without `overwrite` it replaces only an earlier file of its kind, which `is_ours` recognises.
    """
    if any(map(is_zarr, real_path(path).parents)) or (is_image_name(path) and option != "--plot"):
        raise ValueError(f"{option} {path} names an image or a part of one; choose another name")
    if os.path.lexists(path):
        sources = (expand_home(one) for one in inputs if one)
        if not path.is_file():
            raise ValueError(f"{option} {path} exists and is no file; choose another name")
        if any(os.path.exists(one) and path.samefile(one) for one in sources):  # noqa: PTH110
            raise ValueError(f"{option} {path} is an input; choose another name")
        if not (overwrite or is_ours(path)):
            raise ValueError(f"{option} {path} exists; it is replaced only with --overwrite")
    folder = next(one for one in path.absolute().parents if os.path.lexists(one))
    try:
        with tempfile.TemporaryDirectory(prefix=".partial-", dir=folder) as trial:
            Path(trial, path.name).touch()
    except OSError as error:
        raise ValueError(f"{option} {path} cannot be written: {error.strerror}") from None
