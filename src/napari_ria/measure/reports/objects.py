from typing import Any

from ..objects import measure_objects as measure_objects
from ..objects import objects_in as objects_in


def checked_labels(labels: Any, layout: Any) -> Any:
    return labels
