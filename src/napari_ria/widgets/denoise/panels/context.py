"""What the panels need of the Denoise widget."""

from collections.abc import Sequence

from napari import Viewer
from napari.layers import Image as ImageLayer

from ...controls.base import LayerWidget
from ...controls.memory import remembered
from ..choices import Choices
from ..results import Denoised, Made
from ..work import Request


class Denoiser(LayerWidget):
    """The chosen image and its result in hand. Each panel's `refresh` shows these.

    Attributes
    ----------
    images, results
        The name and the layers of each image in the viewer, and each result.
    channels, sources
        All layers of the chosen image, and those of them that are to be denoised.
    denoised
        The result that the panels are about, if the image has one.
    """

    def __init__(self, napari_viewer: Viewer) -> None:
        super().__init__(napari_viewer, "Denoise", "Add a denoised copy of the image.")
        self.choices = remembered(self.viewer, Choices)
        self.images: list[tuple[str, list[ImageLayer]]] = []
        self.results: list[Denoised] = []
        self.channels: list[ImageLayer] = []
        self.sources: list[ImageLayer] = []
        self.denoised: Denoised | None = None

    def with_aids(self, request: Request, layers: Sequence[ImageLayer]) -> Request:
        """Return the request for `layers` with the mask, dark and flat that are chosen."""
        raise NotImplementedError

    def request(self) -> Request:
        """Return what a job needs to denoise the `sources` as the controls say."""
        if reason := self.obstacle():
            raise ValueError(reason)
        return self.with_aids(self.choices.request(self.viewer, self.sources), self.sources)

    def current(self) -> tuple[Denoised, Made]:
        """Return the result in hand, as layers and for a job, or raise ValueError."""
        if self.denoised is None:
            raise ValueError("There is no result yet. Click Denoise.")
        return self.denoised, self.denoised.made(self.viewer, self.with_aids)
