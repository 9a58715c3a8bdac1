"""Recipes: records that are saved as TOML, or taken from a result."""

import os
import tomllib
from dataclasses import replace
from pathlib import Path

import tomli_w

from ..settings import Settings
from .atomic import staged
from .formats import contents_of
from .migration import FORMAT_VERSION, SETTING_KEYS, check_keys
from .names import expand_home, is_image_name
from .record import Record

#: A recipe takes a few kB for each channel; anything past this is another kind of file.
RECIPE_BYTE_LIMIT = 2**20

_RECIPE_KEYS = (
    *("format_version", "package_version", "weights", "settings", "noise"),
    *("image_axes", "axes", "file_axes"),
)


def save_recipe(
    path: str | os.PathLike[str],
    settings: Settings,
    *,
    axes: str | None = None,
    file_axes: str | None = None,
) -> None:
    """Write `settings` to a TOML file, in place of any recipe of that name; see `Record`.

    With `file_axes`, a batch gives the `axes` to every file that states these letters.
    """
    path = expand_home(path)
    if is_image_name(path):
        raise ValueError(f"{path} is the name of an image; a recipe's name should end in .toml")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {path.parent} to hold {path.name}")
    text = tomli_w.dumps(Record.of_settings(settings, axes).correcting(file_axes).to_dict())
    with staged(path, overwrite=True) as draft:
        draft.write_bytes(text.encode())


def load_recipe(path: str | os.PathLike[str]) -> Settings:
    """Return the settings in a recipe, or those that a result records, with any noise model."""
    record = read_recipe(path, result_noise=True)
    assert record.settings is not None
    letters = record.image_axes
    # Letters without a plane are those of no image: the axes were given by name.
    if letters and not set(letters) & set("QYX"):
        return record.settings_for(letters)
    return record.settings


def read_recipe(path: str | os.PathLike[str], *, result_noise: bool = False) -> Record:
    """Return the record in a recipe or in a result file, which is sure to have `settings`.

    A result's noise model is that of its own input, so it is left out unless `result_noise` is
    set. One that was saved in a recipe stays. Errors name the file.
    """
    path = expand_home(path)
    try:
        record = _in_result(path) if (is_result := is_image_name(path)) else _in_toml(path)
        # This refuses an axis that the record's own letters lack.
        record.settings_for(record.image_axes or "")
    except ValueError as error:
        raise ValueError(f"{path} cannot be used as a recipe: {error}") from None
    if record.settings and is_result and not result_noise:
        return record.replace(settings=replace(record.settings, noise=None))
    return record


def _in_result(path: Path) -> Record:
    contents = contents_of(path)
    record = Record.from_dict(contents.record) if contents.record else Record()
    own = {image.axes for image in contents.images}
    if record.settings is None:
        raise ValueError(
            "this image records no settings: it was not denoised by napari-ria, or another writer "
            "saved it"
        )
    if record.image_axes or len(own) != 1:
        return record
    # Version 1 stored no letters, but a result has the axes of its input.
    (letters,) = own
    return record.replace(image_axes=record.axes or letters, file_axes=record.axes and letters)


def _in_toml(path: Path) -> Record:
    if path.stat().st_size > RECIPE_BYTE_LIMIT:
        raise ValueError(f"it is over the limit of {RECIPE_BYTE_LIMIT:,} bytes")
    try:
        values = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except UnicodeDecodeError:
        raise ValueError("it is not text in UTF-8; save it as UTF-8") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"it is not valid TOML: {error}; mend it, and save it as UTF-8") from None
    # A later format may have other keys, and is better refused for its version.
    if not isinstance(version := values.get("format_version"), int) or version <= FORMAT_VERSION:
        if misplaced := [key for key in values if key in SETTING_KEYS]:
            raise ValueError(f"{misplaced[0]!r} belongs below a line [settings]")
        check_keys(values, _RECIPE_KEYS, "at the top")
    record = Record.from_dict(values)
    if record.settings is None:
        raise ValueError("it has no [settings] table of denoising options")
    return record
