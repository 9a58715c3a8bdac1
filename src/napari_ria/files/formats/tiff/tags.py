"""What the standard tags of a page say about its image."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from tifffile import PHOTOMETRIC, RESUNIT

from ....image.metadata import Channel, Metadata
from .. import metadata_fields as fields
from ..directories import RESOLUTION_UNIT, X_RESOLUTION, Y_RESOLUTION

# Without the tag the standard assumes inches, but writers that omit it know no unit at all.
_MICROMETRES = {
    RESUNIT.INCH: fields.INCH,
    RESUNIT.CENTIMETER: fields.CENTIMETRE,
    RESUNIT.MILLIMETER: 1000.0,
    RESUNIT.MICROMETER: 1.0,
}


def resolution(page: Any) -> list[Any]:
    """Return the values of the tags for X and Y, or None for each that is absent."""
    return [page.tags.valueof(code) for code in (X_RESOLUTION, Y_RESOLUTION)]


def colour_table(page: Any) -> NDArray[Any] | None:
    """Return the page's colour map as rows of 8-bit colours."""
    table = page.colormap
    if not isinstance(table, np.ndarray) or table.ndim != 2 or not table.size:
        return None
    return table.T // (256 if table.max() > 255 else 1)


def describe(page: Any) -> Metadata:
    """Describe an image by its first page."""
    channel = Channel()
    if (table := colour_table(page)) is not None:
        channel = fields.channel_from_table(table)
    elif page.photometric == PHOTOMETRIC.MINISWHITE:
        channel = fields.channel_from_table(np.outer(np.arange(255, -1, -1), [1, 1, 1]))
    unit = _MICROMETRES.get(page.tags.valueof(RESOLUTION_UNIT))
    return Metadata(
        fields.label(page.tags.valueof("PageName")),
        fields.pixel_size(resolution(page), unit),
        channels=(channel,),
    )
