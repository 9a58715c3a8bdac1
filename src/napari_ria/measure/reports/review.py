"""What follows each file of a batch: its missing figures, its residual and its uncertainty."""

import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ...arrays.eager import denoise_tile
from ...arrays.plan import Plan
from ...arrays.tiles import tiles_of
from ...files.atomic import staged
from ...files.batch.outcomes import Outcome
from ...files.batch.tasks import Denoising
from ...files.formats import load_image, open_file
from ...files.formats.export.ome_tiff import write_ome_tiff
from ...files.names import is_image_name, is_zarr, stem_of
from ...files.recipes import settings_from_record, versions, warnings_in
from ...files.scratch import Scratch, as_array, read_in_pieces, temporary_scratch
from ...files.series import stacked
from ...image import Image
from ...noise.diagnostics.messages import Finding
from ...noise.ranges import float_type
from ...progress import Progress
from ...result import Result
from .plate import records_in


@dataclass(frozen=True)
class Review:
    """Completes the outcomes of a `task`, and writes these `maps` beside each result.

    The maps are "residual" and "uncertainty". They replace no file but an earlier such map.
    """

    task: Denoising
    maps: tuple[str, ...] = ()

    def __call__(self, outcome: Outcome, advance: Progress) -> Outcome:
        records, summary = records_in(outcome), self.task.summary
        paths = {kind: map_path(outcome.target, kind) for kind in self.maps if records}
        paths = {kind: path for kind, path in paths.items() if self._is_due(outcome, kind, path)}
        lacking = [at for at, one in enumerate(records) if summary and not summary.is_in(one)]
        if not (paths or lacking):
            return outcome
        with stored_results(self.task, outcome, advance) as results:
            for at in lacking:
                assert summary is not None
                found = summary.of(results[at].audited(), lambda _: advance(0.0))
                records[at] = {**records[at], "evidence": records[at].get("evidence", {}) | found}
            for kind, path in paths.items():
                _write_map(kind, path, results, outcome, advance)
        return replace(outcome, record={**(outcome.record or {}), "images": records})

    def _is_due(self, outcome: Outcome, kind: str, path: Path) -> bool:
        if not os.path.lexists(path):
            return True
        try:
            with open_file(path) as file:
                stored = file.record or {}
        except ValueError:
            stored = {}
        wanted = _map_record(kind, outcome)
        if (stored.get("kind"), stored.get("of")) != (kind, wanted["of"]):
            raise FileExistsError(f"{path} exists and is not its {kind}; move it away")
        return outcome.status == "written" or stored != wanted


def map_path(result: Path, kind: str) -> Path:
    """Return where the residual or the uncertainty of a result goes."""
    return result.with_name(f"{stem_of(result)}.{kind}.ome.tif")


@contextmanager
def stored_results(task: Denoising, outcome: Outcome, advance: Progress) -> Iterator["_Stored"]:
    """Yield the results of a finished file; each is read when it is asked for."""
    with ExitStack() as held:
        scratch = held.enter_context(temporary_scratch(lambda: advance(0.0)))
        if outcome.series:
            both = [[stacked(paths, "T")] for paths in zip(*outcome.series, strict=True)]
        else:
            both = [
                held.enter_context(open_file(path)).images
                for path in (outcome.source, outcome.target)
            ]
        task = task.for_images(both[0], bool(outcome.series))
        yield _Stored(task, both[0], both[1], records_in(outcome), scratch)


@dataclass(frozen=True)
class _Stored:
    task: Denoising
    sources: list[Image]
    targets: list[Image]
    records: list[Mapping[str, Any]]
    scratch: Scratch

    def __len__(self) -> int:
        return len(self.sources)

    def __getitem__(self, at: int) -> Result:
        image, settings, mask, calibration = self.task.prepare(self.sources[at], self.scratch)
        settings = replace(settings, noise=settings_from_record(self.records[at]).noise)
        plan = Plan.of(image, settings, mask=mask, calibration=calibration, check=False)
        pixels = arranged_as(self.sources[at], load_image(self.targets[at], self.scratch))
        plan = replace(plan, findings=tuple(map(Finding, warnings_in(self.records[at]))))
        return Result(image, pixels, plan.layout.check_region(None), plan)


def arranged_as(source: Image, result: Image) -> Any:
    """Return a result's pixels with the axes of its input, which another format may have moved."""
    own, wanted = (
        [letter for letter, length in zip(one.axes, one.shape, strict=True) if length > 1]
        for one in (result, source)
    )
    lengths = [length for length in result.shape if length > 1]
    is_moved = own != wanted and sorted(own) == sorted(wanted) and len(set(own)) == len(own)
    order = [own.index(letter) for letter in wanted] if is_moved else list(range(len(own)))
    if [lengths[axis] for axis in order] != [length for length in source.shape if length > 1]:
        raise ValueError(f"the result has the shape {result.shape}, and its input {source.shape}")
    if not is_moved and result.shape == source.shape:
        return result.pixels
    return as_array(result.pixels).reshape(lengths).transpose(order).reshape(source.shape)


def _map_record(kind: str, outcome: Outcome) -> dict[str, Any]:
    made = outcome.record or {}
    about = {"kind": kind, "of": outcome.target.name}
    return versions() | about | {key: made.get(key) for key in ("source", "batch")}


def _write_map(
    kind: str, path: Path, results: _Stored, outcome: Outcome, advance: Progress
) -> None:
    with staged(path, overwrite=True) as draft:
        scratch, images = Scratch(draft.parent, lambda: advance(0.0)), []
        for at in range(len(results)):
            result = results[at]
            source = result.source
            values = scratch.zeros(source.shape, np.dtype(float_type(source.dtype)))
            (_fill_residual if kind == "residual" else _fill_uncertainty)(values, result, scratch)
            # A map has a range of its own.
            channels = tuple(replace(one, limits=None) for one in source.metadata.channels)
            name = f"{source.metadata.name or stem_of(outcome.source)} {kind}"
            metadata = replace(source.metadata, name=name, channels=channels)
            images.append(replace(source, pixels=values, metadata=metadata))
        write_ome_tiff(draft, images, _map_record(kind, outcome), scratch.checkpoint)


def _fill_residual(values: Any, result: Result, scratch: Scratch) -> None:
    for window, raw in read_in_pieces(result.source.pixels, scratch.checkpoint):
        with np.errstate(invalid="ignore"):
            values[window] = np.subtract(raw, np.asarray(result.pixels[window]), dtype=values.dtype)


def _fill_uncertainty(values: Any, result: Result, scratch: Scratch) -> None:
    plan = replace(result.plan, stages=True)
    for tile in tiles_of(plan.layout, plan.settings, result.region):
        found, _ = denoise_tile(result.source.pixels, tile, plan, lambda _: scratch.checkpoint())
        values[tile.core] = found["error"]


def check_output(path: Path, protected: Iterable[Path]) -> None:
    """Refuse a table or a report at `path` if it would take the place of an image or an input."""
    if is_image_name(path) or path.is_dir() or any(map(is_zarr, path.resolve().parents)):
        raise ValueError(f"{path} is a folder, an image or a part of one; choose another name")
    if path.exists() and any(one.exists() and path.samefile(one) for one in protected):
        raise ValueError(f"{path} is an input, which is never replaced; choose another name")
