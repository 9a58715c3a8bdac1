"""Processing one file or movie: reading it, applying a task to its images, writing the result."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ...checks import Pixels
from ...image import Image
from ...noise.diagnostics.messages import Finding
from ...progress import Progress, part_of
from ...result import Result
from ..atomic import staged
from ..fingerprints import fingerprint_of_all, last_change
from ..formats import Contents, contents_of, stacked, write_draft
from ..names import is_zarr
from ..record import Record, Source
from ..scratch import IN_MEMORY_BYTES, Scratch, as_array, nbytes, temporary_scratch
from ..staging import remove_leftovers, staging_folder
from . import maps
from .engines import Engine
from .outcomes import Outcome, for_all_images
from .outputs import Place
from .resume import earlier_outcome, is_result_of
from .tasks import Denoising, Processed, Task


@dataclass(frozen=True)
class Job:
    """One file, or the frames of a movie. `advance` is told how far it is, and raises to cancel."""

    places: Sequence[Place]
    task: Task
    dataset: str | None
    overwrite: bool
    engine: Engine
    advance: Progress

    def process(self) -> list[Outcome]:
        """Return an outcome for each file; the first speaks for a movie."""
        first, paths = self.places[0], [place.source for place in self.places]
        dates = last_change(paths)
        contents = contents_of(first.source, self.dataset)
        if contents.why_no_image:
            return [place.outcome("skipped", contents.why_no_image) for place in self.places]
        images = contents.images if len(paths) == 1 else _images_in(paths, self.dataset)
        task = self.task.for_images(images, is_movie := len(paths) > 1)
        requests = [task.request(image) for image in images]
        fingerprint = fingerprint_of_all(paths, self._check)

        def check_unchanged() -> None:
            # Windows may put off a file's date for as long as a camera writes to it.
            if (dates, fingerprint) != (last_change(paths), fingerprint_of_all(paths, self._check)):
                raise ValueError("it changed during the run; run again when it is complete")

        # Only an HDF5 file has a dataset, which gives its image a name.
        name = (self.dataset or "").strip("/")
        dataset = name if name and name == images[0].metadata.name else None
        sources = {
            place: Source(name=Path(place.name).name, fingerprint=fingerprint, dataset=dataset)
            for place in self.places
        }
        done: dict[Place, Outcome] = {}
        for place, source in sources.items():
            remove_leftovers(place.target)
            if not self.overwrite and (earlier := earlier_outcome(place, source, requests)):
                done[place] = earlier
        # Frames from two runs would not be one movie.
        if clash := next((one for one in done.values() if not one.ok), None):
            return [place.outcome("conflict", clash.cause) for place in self.places]
        if len(done) < len(paths):
            with self._scratch_beside(first) as scratch:
                results = self._apply(task, images, scratch)
                made = _file_record(requests, [one.record for one in results])
                if is_movie:
                    check_unchanged()
                for at, (place, source) in enumerate(sources.items()):
                    if place not in done:
                        own = contents_of(place.source, self.dataset) if at else contents
                        pixels = [_frame(r.pixels, at) if is_movie else r.pixels for r in results]
                        check = self._check if is_movie else check_unchanged
                        record = made.replace(source=source)
                        done[place] = self._write(place, own, pixels, record, check)
            done[first] = replace(
                done[first],
                remarks=done[first].remarks + for_all_images([one.remarks for one in results]),
                is_unrounded=any(one.is_unrounded for one in results),
                unnamed_axes=max(one.unnamed_axes for one in results),
            )
        head, *later = (done[place] for place in self.places)
        head = replace(head, frames=tuple(paths) if is_movie else ())
        if isinstance(task, Denoising) and head.ok:
            head = self._completed(head, [one.target for one in (head, *later)], task)
        return [head, *(replace(one, record=None) for one in later)]

    def _check(self) -> None:
        self.advance(0.0)

    @contextmanager
    def _scratch_beside(self, place: Place) -> Iterator[Scratch]:
        for one in self.places:
            if one.target.is_dir() and not (is_zarr(one.target) and one.source.is_dir()):
                raise IsADirectoryError(
                    f"{one.target.name} is a folder and no earlier result; move it away"
                )
        place.target.parent.mkdir(parents=True, exist_ok=True)
        with staging_folder(place.target) as folder:
            yield Scratch(folder, self._check)

    def _apply(self, task: Task, images: Sequence[Image], scratch: Scratch) -> list[Processed]:
        scratch.require(images, task.dtype)
        share = 1 / len(images)
        return [
            task.apply(image, self.engine, scratch, part_of(self.advance, at * share, share))
            for at, image in enumerate(images)
        ]

    def _write(
        self,
        place: Place,
        contents: Contents,
        pixels: Sequence[Pixels],
        record: Record,
        last_check: Callable[[], None],
    ) -> Outcome:
        assert record.source is not None
        target = place.instead if place.instead and pixels[0].dtype.kind == "f" else place.target
        # A name that the user could not foresee replaces nothing but this input's own result.
        replaces = self.overwrite and (
            target == place.target or is_result_of(target, record.source)
        )
        images = (
            replace(one, pixels=as_array(new))
            for one, new in zip(contents.images, pixels, strict=True)
        )
        result = replace(contents, images=tuple(images), record=record.to_dict())
        try:
            with staged(target, overwrite=replaces, checkpoint=self._check) as draft:
                notes = write_draft(draft, target.name, result, self._check)
                last_check()
                if replaces or not os.path.lexists(target):
                    maps.remove_maps(place)
        except FileExistsError:
            # Another run, perhaps of this very batch, was quicker.
            taken = replace(place, target=target, instead=None)
            if earlier := earlier_outcome(taken, record.source, record.requests or ()):
                return earlier
            raise
        for other in set(place.targets) - {target}:
            if self.overwrite and is_result_of(other, record.source):
                other.unlink(missing_ok=True)
        remarks = tuple(dict.fromkeys([*contents.notes, *notes]))
        return replace(place.outcome("written"), target=target, remarks=remarks, record=record)

    def _completed(self, outcome: Outcome, targets: list[Path], task: Denoising) -> Outcome:
        """Add the evidence and the maps that a result lacks."""
        made, sources = outcome.record, [place.source for place in self.places]
        assert made is not None
        records = made.of_each_image
        reopen = partial(_Stored, task, self.dataset, sources, targets, records)
        outcome = replace(outcome, opener=lambda at: reopen().result(at))
        lacking = [at for at, record in enumerate(records) if task.lacks_evidence(record)]
        due = [kind for kind in task.maps if maps.is_due(kind, outcome.target, made)]
        if not (lacking or due):
            return outcome
        stored = reopen()
        for at in lacking:
            with stored.result(at, self._check) as result:
                assert task.measure is not None
                found = task.measure(result, part_of(self.advance, 1, 0))
            seconds = (earlier := records[at].evidence) and earlier.seconds
            records[at] = records[at].replace(
                evidence=found.model_copy(update={"seconds": seconds})
            )
        for kind in due:
            with staging_folder(outcome.target) as folder:
                room = Scratch(folder, self._check)
                maps.write_map(kind, outcome.target, made, stored.results(self._check), room)
        return replace(outcome, record=made.replace(images=records) if made.images else records[0])


class _Stored:
    """The results that the `targets` hold of the images in the `sources`."""

    def __init__(
        self,
        task: Denoising,
        dataset: str | None,
        sources: Sequence[Path],
        targets: Sequence[Path],
        records: Sequence[Record],
    ) -> None:
        self._task = task
        images = _images_in(sources, dataset), _images_in(targets, None)
        self._each = list(zip(*images, records, strict=True))

    @contextmanager
    def result(self, at: int, check: Callable[[], None] = lambda: None) -> Iterator[Result]:
        with temporary_scratch(check) as scratch:
            yield self._task.result_of(*self._each[at], scratch)

    def results(self, check: Callable[[], None]) -> Iterator[Result]:
        for at in range(len(self._each)):
            with self.result(at, check) as result:
                yield result


def _images_in(paths: Sequence[Path], dataset: str | None) -> Sequence[Image]:
    return (
        contents_of(paths[0], dataset).images if len(paths) == 1 else [stacked(paths, "T", dataset)]
    )


def _frame(movie: Pixels, at: int) -> Pixels:
    # Cutting a dask array takes time with its length, so only large frames stay lazy.
    is_small = nbytes(movie) <= IN_MEMORY_BYTES * movie.shape[0]
    frame: Pixels = movie[at] if is_small else as_array(movie)[at]
    return frame


def _file_record(requests: list[Record], records: list[Record]) -> Record:
    """Return one record for a file of any number of images, which serves as a recipe."""
    if len(records) == 1:
        return records[0].replace(requests=requests)
    # Several images share no noise model. The request of the image with the most axes has the
    # letters that the others need too.
    fullest = max(requests, key=lambda request: len(request.image_axes or ""))
    findings = [
        Finding(f"Image {at}: {warning}")
        for at, record in enumerate(records)
        for warning in record.warnings
    ]
    return fullest.replace(
        weights=next((record.weights for record in records if record.weights), None),
        noise_given=any(record.noise_given for record in records) or None,
        findings=findings if fullest.settings else None,
        images=records,
        requests=requests,
    )
