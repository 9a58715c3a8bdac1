"""Processing one file or series: reading it, applying a task to its images, writing the result."""

import os
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...image import Image
from ...progress import Progress, part_of
from ..atomic import staged
from ..formats import ImageFile, open_file
from ..names import is_zarr, result_name
from ..recipes import warnings_in
from ..scratch import Scratch
from ..series import fingerprint_of, gaps_in, stacked
from ..staging import remove_leftovers, staging_folder
from .engines import Engine
from .outcomes import Outcome, warning_remarks
from .resume import check_existing, digest_of
from .tasks import Processed, Record, Task


@dataclass(frozen=True)
class Processor:
    """Applies `task`, and writes the `targets`; `advance` is told how far, and raises to cancel."""

    task: Task
    targets: Mapping[Path, Path]
    overwrite: bool
    engine: Engine
    advance: Progress

    def process(self, frames: Mapping[Path, int | None]) -> list[Outcome]:
        """Process one file, or the numbered `frames` of a movie, for which the first one speaks."""
        first, *later = sources = list(frames)
        targets = self.targets
        with open_file(first) as file:
            images = [stacked(sources, "T")] if later else file.images
            task = self.task.for_images(images, bool(later))
            file.notes += gaps_in([number for number in frames.values() if number is not None])
            digest = (partial(fingerprint_of, sources) if later else file.fingerprint)(self._check)
            requests = [task.request(image) for image in images]
            about = {"requests": requests, "batch": digest_of(task)}
            is_its_input = partial(file.is_known_by, fingerprint=digest)

            def existing(source: Path) -> Outcome:
                remove_leftovers(targets[source])
                return check_existing(source, targets[source], about, is_its_input)

            taken = (one for one in sources if os.path.lexists(targets[one]) and not self.overwrite)
            done = {source: existing(source) for source in taken}
            # Frames from two runs would not be one movie.
            if clash := next((one for one in done.values() if not one.ok), None):
                return [done.get(a) or replace(clash, source=a, target=targets[a]) for a in sources]
            if missing := {source: at for at, source in enumerate(sources) if source not in done}:
                self._check_writable(file, first)
                remove_leftovers(targets[first])
                with staging_folder(targets[first]) as folder:
                    results = self._apply(task, images, file.notes, Scratch(folder, self._check))
                    made = _file_record(task, requests, [one.record for one in results]) | about
                    for source, at in missing.items():
                        pixels = [one.pixels[at] if later else one.pixels for one in results]
                        name = result_name(source) if source.is_dir() else source.name
                        record = made | {"source": {"name": name, "fingerprint": digest}}
                        with open_file(source) if at else nullcontext(file) as own:
                            written = self._write(own, source, pixels, record)
                        done[source] = written or existing(source)
                unused = "".join(sorted({letter for one in results for letter in one.unused_axes}))
                done[first] = replace(done[first], unused_axes=unused)
                stored = task.stored_noise if any("noise" in one for one in requests) else None
                if stored and not is_its_input(stored.fingerprint):
                    done[first] = replace(done[first], noise_from=stored.path)
        done[first] = replace(done[first], series=tuple((a, targets[a]) for a in sources if later))
        return [done[first], *(replace(done[source], record=None) for source in later)]

    def _check(self) -> None:
        self.advance(0.0)

    def _check_writable(self, file: ImageFile, source: Path) -> None:
        target = self.targets[source]
        if target.is_dir() and not (is_zarr(target) and source.is_dir()):
            raise IsADirectoryError(f"{target} is a folder and no earlier result; move it away")
        if self.task.dtype:
            file.check_result_type(np.dtype(self.task.dtype))
        target.parent.mkdir(parents=True, exist_ok=True)
        file.result_name = target.name

    def _apply(
        self, task: Task, images: list[Image], notes: list[str], scratch: Scratch
    ) -> list[Processed]:
        """Return the result of each image, and add the remarks on them to the `notes`."""
        scratch.require(images, task.dtype)
        results, count = [], len(images)
        remarks: dict[str, list[int]] = {}
        for index, image in enumerate(images):
            step = part_of(self.advance, index / count, 1 / count)
            results.append(result := task.apply(image, self.engine, scratch, step))
            for remark in result.remarks + warning_remarks(result.record):
                remarks.setdefault(remark, []).append(index)
        notes += [_which(indexes, count) + remark for remark, indexes in remarks.items()]
        return results

    def _write(
        self, file: ImageFile, source: Path, pixels: list[Any], record: Record
    ) -> Outcome | None:
        """Write a result; return None if another run, perhaps of this very batch, was quicker."""
        self._check_writable(file, source)
        target = self.targets[source]
        try:
            with staged(target, overwrite=self.overwrite, checkpoint=self._check) as draft:
                file.write(draft, pixels, record, Scratch(draft.parent, self._check))
                self._check()
        except FileExistsError:
            if self.overwrite or not os.path.lexists(target):
                raise
            return None
        remarks = "; ".join(dict.fromkeys(file.notes)).replace(".; ", "; ")
        return Outcome(source, target, "written", remarks, record=record)


def _which(indexes: list[int], count: int) -> str:
    """Name the images that share a remark, so that a plate does not repeat it for every well."""
    if len(indexes) == count:
        return "each image: " if count > 1 else ""
    return f"image{'s' * (len(indexes) > 1)} {', '.join(map(str, indexes))}: "


def _file_record(task: Task, requests: list[Record], records: list[Record]) -> Record:
    """Return one record for a file of any number of images, which serves as a recipe."""
    if len(records) == 1:
        return records[0]
    # Several images share no noise model; their request leads to each one's again. That of the
    # image with the most axes has the letters that the others need too.
    fullest = max(requests, key=lambda request: len(request.get("image_axes", "")), default={})
    request = task.request() | fullest
    request.pop("weights", None)
    request |= next(({"weights": made["weights"]} for made in records if "weights" in made), {})
    if any("doubts" in made for made in records):
        request["doubts"] = [
            f"Image {index}: {warning}"
            for index, made in enumerate(records)
            for warning in warnings_in(made)
        ]
    return request | {"images": records}
