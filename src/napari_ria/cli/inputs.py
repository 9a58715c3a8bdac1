"""Reading the files that are scored."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from ..files.formats import describe_error, load_image, open_file
from ..files.names import expand_home
from ..files.scratch import temporary_scratch
from ..image import Image


def is_known_by(path: Path, stored: object) -> bool:
    """Tell whether a record's fingerprint is that of this file."""
    with open_file(expand_home(path)) as file:
        return file.is_known_by(stored, file.fingerprint())


@contextmanager
def opened(path: Path | None) -> Iterator[list[Image]]:
    """Yield the images of a file, ready for work; an error in reading names the file."""
    if path is None:
        yield []
        return
    with ExitStack() as held:
        scratch = held.enter_context(temporary_scratch())
        try:
            # Large images are read as they are scored, so the file stays open.
            file = held.enter_context(open_file(expand_home(path)))
            images = [load_image(image, scratch) for image in file.images]
        except OSError as error:
            raise ValueError(f"{path}: {error.strerror or error}") from None
        except ValueError as error:
            raise ValueError(f"{path}: {describe_error(error)}") from None
        if not images:
            raise ValueError(f"{path}: it holds no pixels; name one of the files of its set")
        yield images


def check_alike(references: list[Image], images: list[Image], path: Path) -> None:
    """Refuse the file at `path` unless its images have the shapes of the reference's."""
    wanted, found = (" and ".join(str(i.shape) for i in side) for side in (references, images))
    if wanted != found:
        raise ValueError(f"{path}: its shape is {found}, but the reference's is {wanted}")
