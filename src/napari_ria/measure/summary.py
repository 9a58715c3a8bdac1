"""What a record holds of a result's figures and limit, so that a table needs no pixels."""

from dataclasses import asdict

from ..arrays.layout import has_alpha
from ..files.record import ChannelEvidence, Evidence
from ..progress import Progress
from ..result import Result
from .limit.detection import SPOT_WIDTH, limit_in


def summarise(
    result: Result, progress: Progress | None = None, *, spot_width: float | None = SPOT_WIDTH
) -> Evidence:
    """Return each channel's figures and, with a `spot_width`, its detection limit.

    The result must have been run with ``check=True``, which measures the figures.
    """
    limits = None if spot_width is None else limit_in(result, spot_width, progress).stored()
    channels = [
        ChannelEvidence(
            name=name, limit=limits[at] if limits else None, **asdict(result.figures[at])
        )
        for at, name in enumerate(channel_names(result))
    ]
    return Evidence(name=result.source.metadata.name, spot_width=spot_width, channels=channels)


def channel_names(result: Result) -> list[str | int]:
    """Return the name of each channel, or else its number; an opacity is no channel."""
    source, layout = result.source, result.layout
    stated = source.metadata.channels
    is_stated = len(stated) == layout.channels and layout.channel in (None, source.axis("C"))
    return [
        (stated[index].name if is_stated else None) or index
        for index in range(layout.channels - has_alpha(source, layout))
    ]
