"""A part that is cut out of an image, with the noise model and the plan that hold for it."""

from dataclasses import replace

import numpy as np

from ...arrays.layout import Layout
from ...arrays.plan import Plan
from ...noise.model import NoiseModel
from ...slices import Region, shape_of

# A part's own grid is this fine, since its knots fall between those of the whole plane.
_KNOTS = 17


def plan_within(plan: Plan, region: Region) -> Plan:
    """Return the plan for `region` of an image, once that is cut out."""
    layout = plan.layout
    return Plan(
        replace(layout, shape=shape_of(region)),
        replace(plan.settings, noise=model_within(plan.noise, layout, region)),
        None if plan.mask is None else np.asarray(plan.mask[region]) != 0,
        sensors=tuple(one.part((region[layout.y], region[layout.x])) for one in plan.sensors),
    )


def model_within(noise: NoiseModel, layout: Layout, region: Region) -> NoiseModel:
    """Return the model of `region` of an image, once that is cut out: its `field` is cut too."""
    places = [
        np.linspace(region[axis].start, region[axis].stop - 1, _KNOTS)
        / max(layout.shape[axis] - 1, 1)
        for axis in (layout.y, layout.x)
    ]
    if all((along[0], along[-1]) == (0, 1) for along in places):
        return noise
    return NoiseModel.of_channels(
        [
            replace(model, field=model.field_at(*places).tolist()) if model.field else model
            for model in noise.channels or (noise,)
        ]
    )
