"""Processing one file or movie: reading it, applying a task to its images, writing the result."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from ...checks import Pixels
from ...image import Image
from ...progress import Progress, part_of
from ..atomic import staged
from ..fingerprints import fingerprint_of_all
from ..formats import Contents, contents_of, write_draft
from ..names import is_zarr
from ..record import Record, Source
from ..scratch import IN_MEMORY_BYTES, Scratch, as_array, nbytes
from ..staging import remove_leftovers, staging_folder
from . import maps
from .engines import Engine
from .outcomes import Outcome, for_all_images
from .outputs import Place
from .resume import earlier_outcome, is_result_of
from .stored import Stored, images_in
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
        paths = [place.source for place in self.places]
        contents = contents_of(paths[0], self.dataset)
        if contents.why_no_image:
            return [place.outcome("skipped", contents.why_no_image) for place in self.places]
        images = images_in(paths, self.dataset, contents)
        task = self.task.for_images(images, self._is_movie)
        requests = [task.request(image) for image in images]
        fingerprint = fingerprint_of_all(paths, self._check)

        def check_unchanged() -> None:
            # A date proves nothing: Windows may put it off while a camera writes to the file.
            if fingerprint != fingerprint_of_all(paths, self._check):
                raise ValueError("it changed during the run; run again when it is complete")

        # Only an HDF5 file has a dataset, which gives its image a name.
        name = (self.dataset or "").strip("/")
        dataset = name if name and name == contents.images[0].metadata.name else None
        done: dict[Place, Outcome] = {}
        missing: dict[int, Source] = {}
        for at, place in enumerate(self.places):
            remove_leftovers(place.target)
            source = Source(name=Path(place.name).name, fingerprint=fingerprint, dataset=dataset)
            if not self.overwrite and (earlier := earlier_outcome(place, source, requests)):
                done[place] = earlier
            else:
                missing[at] = source
        # Frames from two runs would not be one movie.
        if clash := next((one for one in done.values() if not one.ok), None):
            return [place.outcome("conflict", clash.cause) for place in self.places]
        if missing:
            with self._scratch() as scratch:
                results = self._apply(task, images, scratch)
                made = Record.of_file([one.record for one in results]).replace(requests=requests)
                done |= self._write_all(missing, contents, results, made, check_unchanged)
        head, *later = (done[place] for place in self.places)
        head = replace(head, frames=tuple(paths) * self._is_movie)
        if missing:
            head = replace(
                head,
                remarks=head.remarks + for_all_images([one.remarks for one in results]),
                is_unrounded=any(one.is_unrounded for one in results),
            )
        if isinstance(task, Denoising) and head.record:
            targets = [one.target for one in (head, *later)]
            stored = Stored(task, paths, self.dataset, targets, head.record)
            unnamed = max(task.settings.resolve(image).unnamed_axes for image in images)
            head = replace(stored.completed(head, self._check), unnamed_axes=unnamed)
        return [head, *(replace(one, record=None) for one in later)]

    @property
    def _is_movie(self) -> bool:
        return len(self.places) > 1

    def _check(self) -> None:
        self.advance(0.0)

    @contextmanager
    def _scratch(self) -> Iterator[Scratch]:
        for one in self.places:
            if one.target.is_dir() and not (is_zarr(one.target) and one.source.is_dir()):
                raise IsADirectoryError(
                    f"{one.target.name} is a folder and no earlier result; move it away"
                )
        (target := self.places[0].target).parent.mkdir(parents=True, exist_ok=True)
        with staging_folder(target) as folder:
            yield Scratch(folder, self._check)

    def _apply(self, task: Task, images: Sequence[Image], scratch: Scratch) -> list[Processed]:
        scratch.require(images, task.dtype)
        share = 1 / len(images)
        return [
            task.apply(image, self.engine, scratch, part_of(self.advance, at * share, share))
            for at, image in enumerate(images)
        ]

    def _write_all(
        self,
        missing: Mapping[int, Source],
        first: Contents,
        results: Sequence[Processed],
        made: Record,
        check_unchanged: Callable[[], None],
    ) -> dict[Place, Outcome]:
        """Write the results of the `missing` files, which go by their number."""
        if not self._is_movie:
            place, pixels = self.places[0], [one.pixels for one in results]
            record = made.replace(source=missing[0])
            return {place: self._write(place, first, pixels, record, check_unchanged)}
        check_unchanged()
        written = {}
        for at, source in missing.items():
            place, frame = self.places[at], _frame(results[0].pixels, at)
            own, record = contents_of(place.source, self.dataset), made.replace(source=source)
            written[place] = self._write(place, own, [frame], record, self._check)
        return written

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
            replace(one, pixels=as_array(new), axes=_named(one.axes, made.axes or one.axes))
            for one, new, made in zip(contents.images, pixels, record.of_each_image, strict=True)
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


def _named(own: str, given: str) -> str:
    """Return a file's axes with the names that the user gave to those that have none.

    Names that contradict the file's hold only for the run, since its calibration goes by its own.
    """
    pairs = list(zip(own, given[-len(own) :], strict=True))
    if any("Q" not in pair and pair[0] != pair[1] for pair in pairs):
        return own
    return "".join(new if old == "Q" and new in "TZC" else old for old, new in pairs)


def _frame(movie: Pixels, at: int) -> Pixels:
    # Cutting a dask array takes time with its length, so only large frames stay lazy.
    is_small = nbytes(movie) <= IN_MEMORY_BYTES * movie.shape[0]
    frame: Pixels = movie[at] if is_small else as_array(movie)[at]
    return frame
