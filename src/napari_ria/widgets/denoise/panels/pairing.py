"""Finding the raw image of a result that was opened from a file: by its record, or by asking."""

from collections.abc import Callable

from magicgui.widgets import ComboBox
from napari.layers import Image as ImageLayer

from ...controls.fields import NOTHING, Note, debounce_timer, set_choices
from ...controls.worker import Worker
from ...layers.images import identity, is_raw
from ..results import Denoised
from .context import Denoiser


class Pairing:
    """Calls `paired` with a result's first layer, once its raw image is known."""

    def __init__(self, owner: Denoiser, paired: Callable[[ImageLayer], None]) -> None:
        self._owner, self._paired = owner, paired
        self._tried: set[tuple[str, str]] = set()
        self.raw = ComboBox(label="Raw image", tooltip="The image that this result was made from.")
        self.note = Note()
        self.worker = Worker(owner.native)
        self._timer = debounce_timer(owner.native, 0, self._go_on)
        self.raw.changed.connect(self._on_chosen)

    @property
    def busy(self) -> bool:
        """Whether an image is still to be tried."""
        return self._timer.isActive() or self.worker.busy

    def refresh(self) -> None:
        """Try the images that have come, once napari has added all their layers."""
        self._timer.start()

    def stop(self) -> None:
        """Stop trying: the widget was closed."""
        self._timer.stop()
        self.worker.cancel()

    def _go_on(self) -> None:
        untried = [
            (result, raws)
            for result in self._owner.results
            for _, raws in self._fitting(result)
            if _key(result, raws) not in self._tried
        ]
        if untried and not self.worker.busy:
            self._try(*untried[0])
        denoised = self._owner.denoised
        is_asked = denoised is not None and not denoised.sources and not untried
        fitting = self._fitting(denoised) if denoised and is_asked else []
        choices = [("choose…", NOTHING), *((name, raws[0]) for name, raws in fitting)]
        set_choices(self.raw, choices, NOTHING)
        self.raw.visible = bool(fitting)
        source = denoised.records[0].source if denoised and is_asked else None
        name, advice = f" {source.name}" if source else "", "Choose" if fitting else "Open"
        self.note.say(
            f"The raw image{name} was not found. {advice} it to compare the two." * is_asked
        )

    def _fitting(self, result: Denoised) -> list[tuple[str, list[ImageLayer]]]:
        """Return the name and the layers of each image that an unpaired result could stem from."""
        raws = [one for one in self._owner.images if is_raw(one[1][0]) and not result.sources]
        return [(name, fit) for name, layers in raws if (fit := result.fit_to(layers))]

    def _try(self, result: Denoised, raws: list[ImageLayer]) -> None:
        def done(is_its_input: bool) -> None:
            if not is_its_input:
                self._tried.add(_key(result, raws))
            elif any(raws == fit for _, fit in self._fitting(result)):
                self._pair(result, raws)
            self._timer.start()

        # A raw file that can no longer be read proves nothing, so the user is asked.
        self.worker.start(result.test_of(raws[0]), done, lambda _: done(False))

    def _on_chosen(self, layer: ImageLayer | str) -> None:
        if (result := self._owner.denoised) is not None and layer:
            self._pair(result, next(fit for _, fit in self._fitting(result) if fit[0] is layer))

    def _pair(self, result: Denoised, raws: list[ImageLayer]) -> None:
        result.pair_with(raws)
        self._paired(result.layers[0])


def _key(result: Denoised, raws: list[ImageLayer]) -> tuple[str, str]:
    return identity(result.layers[0]), identity(raws[0])
