"""Results that are on disk: opening them again, and adding the evidence and maps that they lack."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from ...image import Image
from ...result import Result
from ..formats import Contents, contents_of, stacked
from ..record import Record
from ..scratch import Scratch, temporary_scratch
from ..staging import staging_folder
from . import maps
from .outcomes import Outcome
from .tasks import Denoising


def images_in(paths: Sequence[Path], dataset: str | None, first: Contents) -> Sequence[Image]:
    """Return the images of one file, or the movie whose frames are several; `first` is open."""
    images = first.images if len(paths) == 1 else [stacked(paths, "T", dataset)]
    if len(images) > 1:
        return images
    # A name is free text, often a path or a subject, and is kept only to tell images apart.
    return [replace(one, metadata=replace(one.metadata, name=None)) for one in images]


@dataclass(frozen=True)
class Stored:
    """The results that `task` made of the `sources`, and that lie in the `targets`."""

    task: Denoising
    sources: Sequence[Path]
    dataset: str | None
    targets: Sequence[Path]
    record: Record

    def completed(self, outcome: Outcome, check: Callable[[], None]) -> Outcome:
        """Return `outcome` with all the evidence that is wanted, and write the maps that are."""
        task, made, target = self.task, self.record, self.targets[0]
        records = made.of_each_image
        lacking = [at for at, record in enumerate(records) if task.lacks_evidence(record)]
        if task.measure and lacking:
            for at, result in zip(lacking, self._results(lacking, check), strict=True):
                found = task.measure(result, lambda _: check())
                if earlier := records[at].evidence:
                    found = found.model_copy(update={"seconds": earlier.seconds})
                records[at] = records[at].replace(evidence=found)
        for kind in task.maps:
            if maps.is_due(kind, target, made):
                with staging_folder(target) as folder:
                    results = self._results(range(len(records)), check)
                    maps.write_map(kind, target, made, results, Scratch(folder, check))
        record = made.replace(images=records) if made.images else records[0]
        return replace(outcome, record=record, opener=self._opened)

    @contextmanager
    def _opened(self, at: int) -> Iterator[Result]:
        yield from self._results([at], lambda: None)

    def _results(self, numbers: Sequence[int], check: Callable[[], None]) -> Iterator[Result]:
        """Yield the results of these images; each can be read until the next is asked for."""
        raw = images_in(self.sources, self.dataset, contents_of(self.sources[0], self.dataset))
        denoised = images_in(self.targets, None, contents_of(self.targets[0]))
        each = list(zip(raw, denoised, self.record.of_each_image, strict=True))
        for at in numbers:
            with temporary_scratch(check) as scratch:
                yield self.task.result_of(*each[at], scratch)
