"""The layers that Compare adds: other denoisers' results, and maps of a layer's errors."""

import math
from typing import Any

import numpy as np

from ...files.recipes import versions
from ...measure.limit.parts import model_within
from ...measure.scores.alternatives import ALTERNATIVES, Alternative, run_alternative
from ...measure.scores.inputs import cropped
from ...measure.scores.maps import error_map, ssim_map
from ...measure.scores.metrics import range_for
from ...noise.model import NoiseModel
from ...plain_numbers import plain
from ...progress import part_of
from ...slices import shape_of, size_of
from ..controls.scoring import ScoringWidget
from ..jobs.job import Job
from ..layers.conversion import image_of
from ..layers.images import (
    Kind,
    add_derived,
    derived_from,
    full_data,
    provenance,
    remove_layers,
    without_alpha,
)
from ..layers.regions import unless_whole
from ..layers.versions import show_scale
from .work import Candidate, measure_noise

#: Each alternative's result is held in memory, and non-local means takes minutes on this many.
ALTERNATIVES_PIXEL_LIMIT = 2**26
#: A map has no pyramid, so the viewer reads a whole plane of it at once.
MAP_PLANE_LIMIT = 2**26
# Smaller maps of lazy layers are worked out at once, rather than on each move of a slider.
_EAGER_PIXELS = 2**22


def add_alternatives(widget: ScoringWidget) -> None:
    """Start tuning and running each of the usual denoisers on the widget's image and region."""
    viewer, image, region = widget.viewer, widget.layer, widget.region()
    if (size := size_of(region)) > ALTERNATIVES_PIXEL_LIMIT:
        raise ValueError(
            f"The alternatives take at most {ALTERNATIVES_PIXEL_LIMIT:,} pixels, not {size:,}. "
            "Choose a smaller region."
        )
    part, source = unless_whole(image, region), image_of(image)
    truth = None if widget.truth in (None, image) else full_data(widget.truth)

    def work(job: Job) -> tuple[NoiseModel, list[Alternative]]:
        plan = measure_noise(job, source)
        noisy = np.asarray(source.pixels[region])
        results = []
        for index, name in enumerate(ALTERNATIVES):
            job.say(f"Tuning and running {name}…")
            result = run_alternative(
                name,
                noisy,
                reference=None if truth is None else cropped(truth, region),
                channel_axis=plan.layout.channel,
                noise=model_within(plan.noise, plan.layout, region),
                progress=part_of(job.progress, index / len(ALTERNATIVES), 1 / len(ALTERNATIVES)),
            )
            results.append(result)
        return plan.noise, results

    def done(outcome: tuple[NoiseModel, list[Alternative]]) -> None:
        noise, results = outcome
        for result in results:
            record = versions() | {
                "alternative": result.name,
                "options": dict(result.options),
                "tuned_on": result.tuned_on,
                "seconds": result.seconds,
                "noise": noise.to_dict(),
            }
            name = f"{image.name} {result.name}"
            add_derived(
                viewer,
                image,
                result.image,
                kind="alternative",
                name=name,
                record=record,
                region=part,
                visible=False,
            )
        widget.status.say(
            f"Added {len(results)} hidden layers, tuned on the {results[0].tuned_on}."
        )

    widget.start(work, done, "Estimating the noise…")


def add_maps(widget: ScoringWidget, row: Candidate, data_range: float | None) -> None:
    """Start mapping the error and the SSIM of `row` against the widget's reference."""
    viewer, image, region = widget.viewer, widget.layer, row.overlap(widget.region())
    if region is None:
        raise ValueError(f"{row.name} does not reach into the chosen region.")
    if (size := math.prod(shape_of(region)[image.ndim - 2 : image.ndim])) > MAP_PLANE_LIMIT:
        raise ValueError(
            f"A map covers at most {MAP_PLANE_LIMIT:,} pixels of a plane, not {size:,}. "
            "Choose a smaller region."
        )
    part, channel_axis = unless_whole(image, region), -1 if image.rgb else None
    truth, truth_name, scored = (
        full_data(widget.truth),
        widget.truth.name,
        without_alpha(image, region),
    )

    def work(job: Job) -> tuple[Any, Any, float]:
        pair = [cropped(truth, scored), row.within(scored)]
        if size_of(scored) <= _EAGER_PIXELS:
            pair = [np.asarray(one) for one in pair]
        span = range_for(pair[0], data_range, channel_axis, progress=part_of(job.progress, 0, 0.1))
        error = error_map(
            *pair, channel_axis=channel_axis, progress=part_of(job.progress, 0.1, 0.2)
        )
        report = part_of(job.progress, 0.3, 0.7)
        ssim = ssim_map(*pair, data_range=span, channel_axis=channel_axis, progress=report)
        sample = np.abs(np.asarray(error[(0,) * (error.ndim - 2)][:1024, :1024]))
        sample = sample[sample > 0]
        return error, ssim, float(np.percentile(sample, 99)) if sample.size else 1.0

    def done(outcome: tuple[Any, Any, float]) -> None:
        error, ssim, limit = outcome
        mapped = list(row.key)
        older = derived_from(viewer, image, "error map", "SSIM map")
        remove_layers(viewer, [one for one in older if provenance(one).get("of") == mapped])
        maps: dict[Kind, tuple[Any, str, tuple[float, float]]] = {
            "SSIM map": (ssim, "viridis", (0, 1)),
            "error map": (error, "coolwarm", (-limit, limit)),
        }
        for kind, (data, colormap, limits) in maps.items():
            layer = add_derived(
                viewer,
                image,
                data,
                kind=kind,
                name=f"{row.name} {kind}",
                record=versions() | {"of": mapped, "reference": truth_name},
                region=part,
                rgb=False,
                colormap=colormap,
                contrast_limits=limits,
                gamma=1,
                opacity=1,
                blending="translucent",
            )
            show_scale(layer)
        widget.status.say(f"Error map: red is too bright, blue too dark, up to ±{plain(limit)}.")

    widget.start(work, done, f"Mapping {row.name}…")
