"""The file that holds the description of an OME-TIFF set, and no pixels."""

import base64
import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ....image import Image
from ...scratch import Scratch
from ..base import RECORD_KEY, ImageFile, denoised_mark, parse_record
from .document import marked_ome, parse, read_xml, retyped_ome
from .sets import renewed, set_salt

# A comment is valid under every schema. Base64 keeps "--" out of it.
_RECORD = re.compile(rb"<!-- %s ([\w+/=]*) -->" % RECORD_KEY.encode())


class Companion(ImageFile):
    """A companion file, whose result describes the results of its set."""

    holds_pixels = False

    def _open(self) -> list[Image]:
        xml = read_xml(self.path)
        if parse(xml).find("{*}Image/{*}Pixels/{*}TiffData/{*}UUID") is None:
            raise ValueError("it is OME-XML that links to no TIFF; export it as OME-TIFF")
        if stored := _RECORD.search(xml):
            self.record = parse_record(base64.b64decode(stored[1]))
        self._xml = _RECORD.sub(b"", xml)
        return []

    def check_result_type(self, dtype: np.dtype[Any]) -> None:
        self._xml = retyped_ome(self._xml, dtype)

    def write(
        self, path: Path, results: Sequence[Any], record: dict[str, Any], scratch: Scratch
    ) -> None:
        encoded = base64.b64encode(json.dumps(record).encode())
        stamp = b"<!-- %s %s -->" % (RECORD_KEY.encode(), encoded)
        xml = renewed(marked_ome(self._xml, denoised_mark(record)), set_salt(record))
        # tifffile knows OME-XML by its last characters, so the comment goes inside the root.
        *_, end = re.finditer(rb"</(\w+:)?OME\s*>", xml)
        path.write_bytes(xml[: end.start()] + stamp + xml[end.start() :])
