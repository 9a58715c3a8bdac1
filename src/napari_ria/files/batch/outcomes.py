"""What became of each input."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from ...result import Result
from ..record import Record

Status = Literal["written", "kept", "conflict", "skipped", "failed"]


@dataclass(frozen=True)
class Outcome:
    """What became of one input.

    Attributes
    ----------
    source, target
        The input and the path of its result.
    status
        "written"; "kept" (the same result was there already); "conflict" (something else was
        there, and still is); "skipped" (no image to denoise); or "failed".
    cause
        Why there is no result.
    remarks
        What a user would not expect of the result.
    name
        The input's name, with the subfolders that a pattern found it in.
    record
        That of a result which was written or kept. In a movie, the first frame has it for all.
    frames
        The inputs of a movie, for its first frame.
    is_unrounded
        The input holds counts too low for integers, so the result was written as floats.
    unnamed_axes
        The input's letters, if it was denoised plane by plane because its stack has no name.
    """

    source: Path
    target: Path
    status: Status
    cause: str = ""
    remarks: tuple[str, ...] = ()
    name: str = ""
    record: Record | None = field(default=None, repr=False, compare=False)
    frames: tuple[Path, ...] = field(default=(), repr=False)
    is_unrounded: bool = False
    unnamed_axes: str = ""
    opener: Callable[[int], AbstractContextManager[Result]] | None = field(
        default=None, repr=False, compare=False
    )

    @property
    def ok(self) -> bool:
        """Whether nothing that was asked for is missing."""
        return self.status not in ("conflict", "failed")

    @property
    def warnings(self) -> tuple[str, ...]:
        """What speaks against the result, as sentences."""
        images = self.record.of_each_image if self.record else []
        return for_all_images([one.warnings for one in images])

    @property
    def message(self) -> str:
        """The cause, the remarks and the warnings in one line, which may be empty."""
        warnings = [f"warning: {' '.join(self.warnings)}"] if self.warnings else []
        return "; ".join(filter(None, [self.cause, *self.remarks, *warnings]))

    def reopen(self, image: int = 0) -> AbstractContextManager[Result]:
        """Return a context that gives one image's stored result, with its input."""
        if self.opener is None:
            raise ValueError(f"{self.source.name} has no denoised result of its own")
        return self.opener(image)


def for_all_images(said: Sequence[Iterable[str]]) -> tuple[str, ...]:
    """Return what is `said` of each image, so that a plate does not repeat it for every well.

    Examples
    --------
    >>> for_all_images([["dim", "odd"], ["dim"]])
    ('each image: dim', 'image 0: odd')
    """
    images = defaultdict(list)
    for index, texts in enumerate(said):
        for text in texts:
            images[text].append(index)

    def which(indexes: list[int]) -> str:
        if len(indexes) == len(said):
            return "each image: " * (len(said) > 1)
        return f"image{'s' * (len(indexes) > 1)} {', '.join(map(str, indexes))}: "

    return tuple(which(indexes) + text for text, indexes in images.items())
