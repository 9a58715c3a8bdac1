"""A part that is cut out of an image, with the noise model and the camera that hold for it."""

from dataclasses import dataclass, replace

import numpy as np

from ..arrays.layout import Layout
from ..image import Image
from ..noise.calibration.sensor import Sensor
from ..noise.model import NoiseModel
from ..pipeline import run
from ..progress import Progress
from ..result import Result
from ..settings import Settings
from ..slices import Region

# A part's own grid is this fine, since its knots fall between those of the whole plane.
_KNOTS = 17


@dataclass(frozen=True, eq=False)
class Part:
    """A part in memory, whose pixels can be changed and denoised as the whole image was."""

    image: Image
    layout: Layout
    settings: Settings
    mask: np.ndarray | None
    sensors: tuple[Sensor, ...]

    @classmethod
    def of(cls, how: Result, region: Region) -> "Part":
        """Read `region` of a result's source."""
        image = how.source
        whole, part = how.layout, replace(image, pixels=np.asarray(image.pixels[region]))
        return cls(
            part,
            replace(whole, shape=part.shape),
            replace(how.settings, noise=model_within(how.noise, whole, region)),
            None if how.mask is None else np.asarray(how.mask[region]) != 0,
            tuple(one.part((region[whole.y], region[whole.x])) for one in how.sensors),
        )

    @property
    def pixels(self) -> np.ndarray:
        """The raw pixels."""
        return np.asarray(self.image.pixels)

    @property
    def noise(self) -> NoiseModel:
        """The noise model."""
        assert self.settings.noise is not None
        return self.settings.noise

    def denoise(
        self,
        pixels: np.ndarray,
        progress: Progress,
        region: Region | None = None,
        predict: bool = False,
    ) -> np.ndarray:
        """Return the result of `pixels`, which stand in for the part's own; see `run`."""
        result = run(
            replace(self.image, pixels=pixels),
            self.settings,
            mask=self.mask,
            sensors=self.sensors,
            region=region,
            check=False,
            predict=predict,
            progress=progress,
        )
        return np.asarray(result.pixels)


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
