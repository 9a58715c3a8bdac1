"""A result layer together with its input and how it was made, also if it was opened from a file."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...arrays.layout import Layout
from ...arrays.plan import Plan
from ...files.calibration import AIDS
from ...files.names import stem_of
from ...files.recipes import settings_for_axes, warnings_in
from ...image import Image
from ...noise.diagnostics.messages import Finding
from ...result import Result
from ...slices import Region
from ..jobs.job import Job
from ..layers.axes import letters_of
from ..layers.conversion import image_of
from ..layers.images import identity, levels_of, provenance, region_of
from ..layers.regions import whole
from .pairing import raw_of, with_its_channels
from .state import DenoiseState
from .work import Request, make_plan


@dataclass(frozen=True, eq=False)
class Made:
    """A result, as read on the GUI thread.

    Attributes
    ----------
    request, index
        The image that was denoised, and the place of `source` among its layers.
    results
        The id of the result of each of those layers, or nothing if it is gone.
    known
        The plan of the run, if that was made in this viewer.
    raw, pixels, region
        The source's own image, the result's pixels, and the part of the source that they cover.
    """

    layer: Any
    source: Any
    request: Request
    index: int
    results: tuple[str, ...]
    known: Plan | None
    record: Mapping[str, Any]
    raw: Image
    pixels: Any
    region: Region

    def plan(self, job: Job) -> Plan:
        """Return the plan of the whole request."""
        if self.known is not None:
            return self.known
        _check_aids(job, self.request, self.record)
        return make_plan(job, self.request)

    def result(self, plan: Plan) -> Result:
        """Return this layer's share of the run with that `plan`."""
        if self.request.is_composite:
            noise, sensors = plan.noise.channel(self.index), plan.sensors[self.index :][:1]
            settings = replace(plan.settings, channel_axis=None, noise=noise)
            plan = Plan(Layout.choose(self.raw, settings), settings, sensors=sensors)
        plan = replace(plan, findings=tuple(map(Finding, warnings_in(self.record))))
        return Result(self.raw, self.pixels, self.region, plan)


def results_of(job: Job, every: Iterable[Made]) -> Iterator[Result]:
    """Yield the result of each; channels that were denoised together share one plan."""
    plans: dict[tuple[str, ...], Plan] = {}
    for made in every:
        if made.results not in plans:
            plans[made.results] = made.plan(job)
        yield made.result(plans[made.results])


def made_of(state: DenoiseState, layer: Any) -> Made:
    """Return how `layer` was made; raise ValueError if something that it needs is gone."""
    viewer, record, run = state.viewer, provenance(layer), state.runs.get(identity(layer))
    if (source := raw_of(state, layer)) is None:
        raise ValueError(
            f"The input of {layer.name}, {record.get('source')}, is not open. If it is open "
            "under another name, rename it."
        )
    results = {raw_of(state, one): one for one in with_its_channels(state, layer)}
    if run is not None:
        by_id = {identity(one): one for one in viewer.layers}
        request = state.request([by_id[key] for key in run.sources if key in by_id])
        if request.image.shape != run.plan.layout.shape:
            raise ValueError(
                f"The input of {layer.name} has lost a channel or has a new shape. Denoise again."
            )
        axis = None if request.is_composite else run.plan.settings.channel_axis
        request = replace(request, settings=replace(run.plan.settings, channel_axis=axis))
    else:
        # Channels that were denoised together are so again, if all of them are open.
        if None in results or len(results) != 1 + len(record.get("denoised_with", ())):
            results = {source: layer}
        request = _as_recorded(state.request(list(results)), results, letters_of(source, viewer))
    raw = image_of(source, viewer=viewer) if request.is_composite else request.image
    region, index = region_of(layer) or whole(source), request.layers.index(source)
    ids = tuple(identity(results[one]) if one in results else "" for one in request.layers)
    plan = None if run is None else run.plan
    return Made(layer, source, request, index, ids, plan, record, raw, levels_of(layer)[0], region)


def _as_recorded(request: Request, results: Mapping[Any, Any], axes: str) -> Request:
    """Return `request` with the settings of its layers' `results`, and only the aids they name."""
    record = provenance(results[request.layers[0]])
    chosen = {"mask": request.mask, **request.camera}
    for role in AIDS:
        if role in record and chosen.get(role) is None:
            raise _lacks(record, role)
    every = [settings_for_axes(provenance(results[layer]), axes) for layer in request.layers]
    return replace(
        request,
        settings=replace(every[0], noise=None),
        noise=[settings.noise for settings in every],
        mask=request.mask if "mask" in record else None,
        camera={role: frames for role, frames in request.camera.items() if role in record},
    )


def _check_aids(job: Job, request: Request, record: Mapping[str, Any]) -> None:
    """Refuse a mask or frames that have neither the digest nor the name that `record` holds."""
    chosen = {role: frames.record(job.check) for role, frames in request.camera.items()}
    for role, own in (chosen | ({"mask": request.mask.record} if request.mask else {})).items():
        # The same pixels have other digests in a file and in its layers.
        names = {stem_of(Path(str(one.get("name")))) for one in (own, record[role])}
        if len(names) > 1 and own.get("digest") != record[role].get("digest"):
            raise _lacks(record, role)


def _lacks(record: Mapping[str, Any], role: str) -> ValueError:
    name = record[role].get("name")
    return ValueError(f"The result was made with the {role} {name}. Open that, and choose it here.")
