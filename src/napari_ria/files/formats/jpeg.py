"""JPEG in, PNG out: writing JPEG would add noise of its own."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import PIL.Image
from numpy.typing import NDArray
from PIL.JpegImagePlugin import JpegImageFile
from PIL.PngImagePlugin import PngInfo

from ..scratch import Scratch
from .base import RECORD_KEY, Image, ImageFile, check_whole
from .floats import write_as_tiff


class Jpeg(ImageFile):
    """A grey or colour JPEG."""

    def _open(self) -> list[Image]:
        # Opened by class, since PIL.Image.open has a pixel limit of its own.
        with JpegImageFile(self.path) as picture:
            check_whole(picture.height, picture.width)
            self._mode = "L" if picture.mode == "L" else "RGB"
            kept = ["dpi", "exif"] + ["icc_profile"] * (picture.mode == self._mode)
            self._metadata = {name: picture.info[name] for name in kept if name in picture.info}
            if picture.mode != self._mode:
                self.notes.append(f"its {picture.mode} colours became RGB")
            shape = (picture.height, picture.width) + (3,) * (self._mode == "RGB")
        return [Image("YXS"[: len(shape)], shape, np.dtype(np.uint8), self._load)]

    def _load(self, _: Scratch) -> NDArray[Any]:
        with JpegImageFile(self.path) as picture:
            return np.asarray(picture.convert(self._mode))

    def write(
        self, path: Path, results: Sequence[Any], record: dict[str, Any], scratch: Scratch
    ) -> None:
        if results[0].dtype.kind == "f":
            remark = write_as_tiff(path, self.images[0], results[0], record, self._metadata)
            return self.notes.append(remark)
        text = PngInfo()
        text.add_text(RECORD_KEY, json.dumps(record))
        PIL.Image.fromarray(results[0][...]).save(path, "PNG", pnginfo=text, **self._metadata)
