"""Records of how a result was made, and recipes: records saved as TOML."""

import codecs
import difflib
import os
import re
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from .. import __version__
from ..image.axes import STACK_AXES, UNNAMED, are_letters, letter_named
from ..noise.model import NoiseModel
from ..result import Result
from ..ria.learned.weights import weights_name
from ..settings import AUTO, OPTIONS, Settings
from .atomic import staged
from .axis_names import AXIS_OPTIONS, axis_in, map_axes, plain_letters
from .formats import contents_of
from .names import expand_home, is_image_name
from .record import FORMAT_VERSION, SETTING_KEYS, Record, check_keys
from .recorded_axes import axes_for_image, letters_to_store

#: A recipe takes at most about 5 kB for each channel; anything past this is another kind of file.
RECIPE_BYTE_LIMIT = 2**20

_RECIPE_KEYS = ("format_version", "package_version", "weights", "image_axes", "settings", "noise")
_SETTING_KEYS = tuple(name for name in OPTIONS if name != "noise")
# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def versions() -> dict[str, Any]:
    """Return the entries with which every record begins."""
    return {"format_version": FORMAT_VERSION, "package_version": __version__}


def record(settings: Settings, axes: str | None = None) -> dict[str, Any]:
    """Return what a result stores about how it was made, as plain values for JSON or TOML.

    Options that are left open (None) are absent, since TOML has no null. `axes` are the letters of
    the image that `channel_axis` and `stack_axis` count in, with Q for an axis that has no name.
    The format holds axes as numbers, so without `axes`, those that are given by name count in a
    list of their own letters.

    Examples
    --------
    >>> record(Settings(seed=7))["settings"]["seed"]
    7
    """
    settings, axes = _with_numbers(settings, axes)
    given = {name: value for name, value in settings.keywords().items() if value is not None}
    noise = given.pop("noise", None)
    letters = {"image_axes": plain_letters(axes)} if axes else {}
    made = versions() | weights_of(settings) | letters | {"settings": given}
    return made | ({"noise": noise.to_dict()} if noise else {})


def record_of(result: Result) -> dict[str, Any]:
    """Return the record of a result: the settings and noise model that were used, and warnings."""
    return record(result.settings, result.source.axes) | {"doubts": list(result.warnings)}


def warnings_in(values: Mapping[str, Any]) -> tuple[str, ...]:
    """Return the warnings that a record holds, under the key that the format has for them."""
    stored = values.get("doubts")
    return tuple(map(str, stored)) if isinstance(stored, list | tuple) else ()


def _with_numbers(settings: Settings, axes: str | None) -> tuple[Settings, str | None]:
    """Return `settings` with a number for each axis that is named, and the letters it counts in."""
    given = {
        key: axis for key in AXIS_OPTIONS if (axis := getattr(settings, key)) not in (None, AUTO)
    }
    named = {key: letter_named(axis) for key, axis in given.items() if isinstance(axis, str)}
    if not axes and len(named) == len(given):
        axes = "".join(named.values())
    numbers: dict[str, Any] = {}
    for key, letter in named.items():
        if not axes or letter in UNNAMED or axes.upper().count(letter) != 1:
            raise ValueError(
                f"{key}={given[key]!r} cannot be saved by its name; give its number, or the "
                "letters of the image as axes, such as axes='TCYX'"
            )
        numbers[key] = axes.upper().index(letter)
    return replace(settings, **numbers), axes


def weights_of(settings: Settings) -> dict[str, str]:
    """Return the entry that names the network's weights, or none if it takes no part.

    The network works in units of the noise, so it leaves out an image with impulses alone.
    """
    noise = settings.noise
    has_unit = noise is None or any(m.read_noise or m.gain for m in noise.channels or (noise,))
    return (
        {"weights": weights_name(settings.stack_axis is not None)}
        if settings.is_learned and has_unit
        else {}
    )


def migrate(values: Mapping[str, Any]) -> dict[str, Any]:
    """Return a record of any released format in the current one; raise ValueError for others.

    Version 2 adds `dtype`, the learned fusion and its `weights`, `mask`, `doubts` and parts of the
    noise model. Version 3 adds `stack_axis = "auto"`, `dark`, `flat`, `evidence`, and in the noise
    model `fixed_pattern`, `lag_correlation` and `undersampled`. Each is absent where it does not
    apply, so older entries keep their meaning as they are. A result of version 1 gets no `doubts`,
    since it was never checked.
    """
    if not isinstance(values, Mapping) or "format_version" not in values:
        raise ValueError(f"it has no format_version; begin with format_version = {FORMAT_VERSION}")
    version = values["format_version"]
    if type(version) is not int or version < 1:
        raise ValueError(f"format_version must be a whole number such as 1, not {version!r}")
    if version > FORMAT_VERSION:
        raise ValueError(
            f"it has format_version {version}, and napari-ria {__version__} reads up to "
            f"{FORMAT_VERSION}; upgrade napari-ria"
        )
    return {**values, "format_version": FORMAT_VERSION}


def settings_from_record(values: Mapping[str, Any]) -> Settings:
    """Return the settings that `record` stored; raise ValueError if they cannot be used."""
    values = migrate(values)
    options = values.get("settings")
    if not isinstance(options, Mapping):
        raise ValueError("it has no [settings] table of denoising options")
    _check_keys(options, _SETTING_KEYS, "in [settings]")
    for key in ("image_axes", "axes", "file_axes", "match_along"):
        if key in values and not are_letters(values[key]):
            raise ValueError(
                f'{key} must be letters from A to Z, such as "ZCYX", not {values[key]!r}'
            )
    try:
        noise = NoiseModel.from_dict(values["noise"]) if "noise" in values else None
        settings = Settings(**options, noise=noise)
    except TypeError as error:
        raise ValueError(str(error)) from None
    letters = values.get("image_axes", "").upper()
    if not letters or set(letters) & {*UNNAMED, *"YX"}:
        return settings
    # Letters without a plane are those of no image: the axes were given by name.
    names: dict[str, Any] = {
        key: letters[axis]
        for key in AXIS_OPTIONS
        if (axis := axis_in(letters, key, getattr(settings, key))) is not None
    }
    return replace(settings, **names)


def settings_for_axes(values: Mapping[str, Any], axes: str) -> Settings:
    """Return a record's settings for an image whose axes have the letters `axes`.

    The channel and stack axes go by their letters, and one that the image lacks becomes None. In
    a record without letters they are numbers, and stay as they are. The noise model is not
    touched, so it may be for another number of channels.

    Examples
    --------
    >>> settings_for_axes(record(Settings(channel_axis=0), "CYX"), "ZCYX").channel_axis
    1
    """
    settings = settings_from_record(values)
    if letters := values.get("image_axes"):
        settings = map_axes(settings, letters, axes)
    if along := values.get("match_along"):
        settings = replace(settings, stack_axis=axes.index(along) if along in axes else None)
    return settings


def leaves_stack_open(values: Mapping[str, Any]) -> bool:
    """Tell whether a record names no stack axis, and was made on no stack that had one to name."""
    is_named = "stack_axis" in values.get("settings", ()) or "match_along" in values
    return not is_named and not STACK_AXES.keys() & set(values.get("image_axes", "").upper())


def save_recipe(
    path: str | os.PathLike[str], settings: Settings, *, axes: str | None = None
) -> None:
    """Write `settings` to a TOML file, in place of any recipe of that name; see `Record`."""
    path = expand_home(path)
    if is_image_name(path):
        raise ValueError(f"{path} is the name of an image; a recipe's name should end in .toml")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"there is no folder {path.parent} to hold {path.name}")
    text = tomli_w.dumps(Record.of_settings(settings, axes).to_dict())
    with staged(path, overwrite=True) as draft:
        draft.write_bytes(_with_rows_on_lines(text).encode())


def _with_rows_on_lines(text: str) -> str:
    """Put each list of numbers on one line, so that a table reads as one."""
    return re.sub(
        r"\[\n((?: +[-+.\w]+,\n)+) *\]", lambda m: f"[{' '.join(m[1].split())[:-1]}]", text
    )


def load_recipe(path: str | os.PathLike[str]) -> Settings:
    """Return the settings in a recipe, or those that a result records, with any noise model."""
    record = read_recipe(path, result_noise=True)
    assert record.settings is not None
    letters = record.image_axes
    # Letters without a plane are those of no image: the axes were given by name.
    if letters and not set(letters) & set("QYX"):
        return axes_for_image(record.settings, letters, letters)
    return record.settings


def load_record(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the checked record in a recipe or a result file; errors name the file."""
    path = Path(path)
    try:
        values = _stored_record(path) if is_image_name(path) else _parse(path)
        settings = settings_from_record(values)
        if letters := values.get("image_axes"):
            map_axes(settings, letters, letters)
    except ValueError as error:
        raise ValueError(f"{path} cannot be used as a recipe: {error}") from None
    return migrate(values)


def _stored_record(path: Path) -> dict[str, Any]:
    from .formats import open_file

    with open_file(path) as file:
        values, own_axes = file.record or {}, {image.axes for image in file.images}
    if "settings" not in values:
        raise ValueError(
            "this image records no settings: it was not denoised by napari-ria, or another writer "
            "saved it"
        )
    # Version 1 stored no letters, but a result has the axes of its input.
    if len(own_axes) == 1:
        (letters,) = map(plain_letters, own_axes)
        own = {"file_axes": letters} if "axes" in values else {}
        values = own | {"image_axes": values.get("axes", letters)} | values
    return values


def _parse(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        content = file.read(RECIPE_BYTE_LIMIT + 1)
    if len(content) > RECIPE_BYTE_LIMIT:
        raise ValueError(f"it is over the limit of {RECIPE_BYTE_LIMIT:,} bytes")
    try:
        values = tomllib.loads(_decode(content))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"it is not valid TOML: {error}") from None
    version = values.get("format_version")
    # A later format may have other keys, and is better refused for its version.
    if not (isinstance(version, int) and version > FORMAT_VERSION):
        if misplaced := [key for key in values if key in _SETTING_KEYS]:
            raise ValueError(f"{misplaced[0]!r} belongs below a line [settings]")
        _check_keys(values, _RECIPE_KEYS, "at the top")
    return values


def _decode(content: bytes) -> str:
    encoding = next((name for name, marks in _MARKS.items() if content.startswith(marks)), None)
    if encoding is None and b"\0" in content[:2]:
        encoding = "utf-16-be" if content[0] == 0 else "utf-16-le"
    # Every key and value is ASCII, so a legacy code page can garble only comments.
    text = content.decode(encoding or "utf-8", errors="replace")
    # Text pasted from mail or a web page has no-break spaces, which no error could make visible.
    text = text.replace("\xa0", " ")
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _check_keys(table: Mapping[str, Any], known: Collection[str], where: str) -> None:
    for key in table:
        if key not in known:
            close = difflib.get_close_matches(str(key).lower(), known, n=1)
            hint = f"did you mean {close[0]!r}?" if close else f"the keys are {', '.join(known)}"
            raise ValueError(f"there is no key {key!r} {where}; {hint}")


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
    own = {letters_to_store(image.axes) for image in contents.images}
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
