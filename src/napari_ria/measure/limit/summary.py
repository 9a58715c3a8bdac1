"""What a record holds of a result's evidence, so that a table needs no pixels."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

from ...arrays.plan import has_alpha
from ...progress import Progress
from ...result import Result
from .detection import limit_of


@dataclass(frozen=True)
class Summary:
    """Sums up results; with a `spot_width`, their detection limits too."""

    spot_width: float | None = None

    def of(self, result: Result, progress: Progress | None = None) -> dict[str, Any]:
        """Return the figures of each channel of a result that was audited, as plain values."""
        source, width = result.source, self.spot_width
        limit = width and limit_of(source, result.plan, width, progress=progress)
        channels = [
            {"name": name, **asdict(result.figures[index])}
            | ({"limit": limit.channel(index).to_dict()} if limit else {})
            for index, name in enumerate(channel_names(result))
        ]
        return {"name": source.metadata.name, "spot_width": width, "channels": channels}

    def is_in(self, record: Mapping[str, Any]) -> bool:
        """Tell whether an image's record holds all that is asked for."""
        stored = record.get("evidence")
        return isinstance(stored, Mapping) and self.spot_width in (None, stored.get("spot_width"))


def channel_names(result: Result) -> list[str | int]:
    """Return the name of each channel, or else its number; an opacity is no channel."""
    source, layout = result.source, result.plan.layout
    stated = source.metadata.channels
    is_stated = len(stated) == layout.channels and layout.channel in (None, source.axis("C"))
    return [
        (stated[index].name if is_stated else None) or index
        for index in range(layout.channels - has_alpha(source, layout))
    ]
