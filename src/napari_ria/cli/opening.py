"""Reading the files that are scored."""

import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..files.names import expand_home

if TYPE_CHECKING:
    from ..image import Image


def fingerprint(path: Path) -> str:
    """Return the digest by which a result knows this file as its input."""
    from ..files.formats import open_file

    with open_file(expand_home(path)) as file:
        return file.fingerprint()


@contextmanager
def opened(path: Path | None) -> Iterator[list[tuple["Image", Any]]]:
    """Yield each image of a file with its pixels; an error in reading names the file."""
    from ..files.formats import describe_error, load_image, open_file
    from ..files.scratch import Scratch

    if path is None:
        yield []
        return
    with ExitStack() as held:
        folder = tempfile.TemporaryDirectory(prefix="napari-ria-", ignore_cleanup_errors=True)
        scratch = Scratch(Path(held.enter_context(folder)))
        try:
            # Large images are read as they are scored, so the file stays open.
            file = held.enter_context(open_file(expand_home(path)))
            images = [(image, load_image(image, scratch).pixels) for image in file.images]
        except OSError as error:
            raise ValueError(f"{path}: {error.strerror or error}") from None
        except ValueError as error:
            raise ValueError(f"{path}: {describe_error(error)}") from None
        if not images:
            raise ValueError(f"{path}: it holds no pixels; name one of the files of its set")
        yield images


def check_alike(
    truths: list[tuple["Image", Any]], tests: list[tuple["Image", Any]], path: Path
) -> None:
    """Refuse the file at `path` unless its images have the shapes of the reference's."""
    wanted, found = (" and ".join(str(i.shape) for i, _ in side) for side in (truths, tests))
    if wanted != found:
        raise ValueError(f"{path}: its shape is {found}, but the reference's is {wanted}")
