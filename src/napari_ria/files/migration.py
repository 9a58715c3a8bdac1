"""The versions of the stored record, and how each is read."""

import difflib
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

from .. import __version__
from ..noise.diagnostics.messages import Finding
from ..noise.model import NoiseModel
from ..settings import OPTIONS, Settings

FORMAT_VERSION = 3
# Before this version a fingerprint came from a sample of the file, which proves nothing.
_WHOLE_FINGERPRINTS = 3

#: The keys of the table `settings`. The noise model has a table of its own.
SETTING_KEYS = tuple(name for name in OPTIONS if name != "noise")


def check_keys(keys: Iterable[str], known: Collection[str], where: str) -> None:
    """Refuse a key that is not `known`, and name the one that may have been meant."""
    for key in keys:
        if key not in known:
            close = difflib.get_close_matches(str(key).lower(), known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(known)}"
            raise ValueError(f"there is no key {key!r} {where}; {hint}")


def migrated(stored: dict[str, Any]) -> dict[str, Any]:
    """Return the fields of a stored record.

    Version 2 added `dtype`, the learned fusion and its `weights`, `image_axes`, `mask`, `doubts`
    and parts of the noise model. Version 3 added `stack_axis = "auto"`, `dark`, `flat`, `evidence`
    and more of the noise model. Each is absent where it does not apply, so older keys keep their
    meaning.
    """
    version = stored.pop("format_version")
    if type(version) is not int or version < 1:
        raise ValueError(f"format_version must be a whole number such as 1, not {version!r}")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"it has format_version {version}, and napari-ria {__version__} reads up to "
            f"{FORMAT_VERSION}; upgrade napari-ria"
        )
    if isinstance(source := stored.get("source"), str):
        stored["source"] = {"name": source}
    elif isinstance(source, Mapping) and version < _WHOLE_FINGERPRINTS:
        stored["source"] = {"name": source.get("name")}
    # Only warnings about single channels have `findings` beside their sentences.
    if isinstance(doubts := stored.pop("doubts", None), list | tuple):
        stored.setdefault("findings", [Finding(str(one)) for one in doubts])
    requests = stored.get("requests")
    if isinstance(requests, list) and any(isinstance(r, dict) and "noise" in r for r in requests):
        stored.setdefault("noise_given", True)
    if "settings" in stored:
        options = stored["settings"]
        if not isinstance(options, Mapping):
            raise ValueError("it has no [settings] table of denoising options")
        check_keys(options, SETTING_KEYS, "in [settings]")
        try:
            noise = NoiseModel.from_dict(stored.pop("noise")) if "noise" in stored else None
            stored["settings"] = Settings(**options, noise=noise)
        except TypeError as error:
            raise ValueError(str(error)) from None
        # A file of several images held the letter of its stack axis apart.
        if (along := stored.pop("match_along", None)) and "stack_axis" not in options:
            stored["settings"] = replace(stored["settings"], stack_axis=str(along))
    return stored
