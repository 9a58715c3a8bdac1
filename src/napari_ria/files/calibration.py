"""Dark and flat frames that serve many images, and that a record names."""

import hashlib
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..arrays.plan import checked_layout, has_alpha
from ..arrays.survey.calibration import Calibration, summed
from ..image import Image
from ..noise.calibration.frames import Frames
from ..settings import Settings
from .formats import only_image
from .names import expand_home
from .scratch import read_in_pieces, temporary_scratch

ROLES = ("dark", "flat")
#: What a record may name beside its input: the mask, and the camera's frames.
AIDS = ("mask", *ROLES)


class CameraFrames:
    """The frames of one `role`, "dark" or "flat", in a file or an array; they are summed once."""

    def __init__(self, role: str, source: Any) -> None:
        self.role, is_file = role, isinstance(source, str | os.PathLike)
        self.path = expand_home(source) if is_file else None
        self._image = None if is_file else Image.of(source, role)
        self._sums: dict[Any, tuple[Frames, ...]] = {}
        self._record: dict[str, str] | None = None
        self._lock = threading.Lock()

    def record(self, checkpoint: Callable[[], object] = lambda: None) -> dict[str, str]:
        """Return what a result stores: the name, and a digest of the pixels."""
        if self._record is None:
            with self._opened() as frames:
                digest = hashlib.sha256(f"{frames.shape} {frames.dtype.name}".encode())
                for _, part in read_in_pieces(frames.pixels, checkpoint):
                    digest.update(part.astype(part.dtype.newbyteorder("<")).tobytes())
            name = self.path.name if self.path else frames.metadata.name or "an array"
            self._record = {"name": name, "digest": digest.hexdigest()[:16]}
        return self._record

    def for_image(
        self, image: Image, settings: Settings, checkpoint: Callable[[], object]
    ) -> tuple[Frames, ...]:
        """Return the sum of each channel; raise ValueError if they cannot be those of `image`."""
        layout = checked_layout(image, settings)
        alpha, last = has_alpha(image, layout), layout.channel == len(layout.shape) - 1
        key = layout.plane, layout.channels, layout.channel, last, alpha
        with self._lock:
            if key not in self._sums:
                with self._opened() as frames:
                    self._sums[key] = summed(frames, self.role, layout, alpha, checkpoint)
            return self._sums[key]

    @contextmanager
    def _opened(self) -> Iterator[Image]:
        if self._image is not None:
            yield self._image
            return
        about = f"{self.path} cannot be used as the {self.role}"
        with (
            temporary_scratch() as scratch,
            only_image(Path(str(self.path)), scratch, about) as one,
        ):
            yield one


#: The frames that there are, by their role.
Camera = Mapping[str, CameraFrames]


def camera_of(dark: Any, flat: Any) -> Camera:
    """Return the frames in these files or arrays; either may be None."""
    given = zip(ROLES, (dark, flat), strict=True)
    return {role: CameraFrames(role, source) for role, source in given if source is not None}


def calibrate(
    camera: Camera, image: Image, settings: Settings, checkpoint: Callable[[], object]
) -> Calibration:
    """Return the calibration of one image; `checkpoint` may raise to cancel."""
    for frames in camera.values():
        frames.record(checkpoint)
    sums = {role: one.for_image(image, settings, checkpoint) for role, one in camera.items()}
    return Calibration(**sums)


def camera_record(camera: Camera) -> dict[str, Any]:
    """Return the entries with which a record names the frames."""
    return {role: frames.record() for role, frames in camera.items()}
