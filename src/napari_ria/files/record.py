"""The record of how an image was made, which results, layers and recipes all hold."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    InstanceOf,
    JsonValue,
    SerializerFunctionWrapHandler,
    ValidationError,
    field_serializer,
    model_serializer,
    model_validator,
)

from .. import __version__
from ..image.axes import (
    NONE,
    STACK_AXES,
    are_letters,
    canonical,
    letter_named,
)
from ..noise.diagnostics.messages import Finding
from ..noise.model import NoiseModel
from ..result import Result
from ..ria.learned.weights import weights_name
from ..settings import AUTO, Settings
from .migration import FORMAT_VERSION, SETTING_KEYS, migrated
from .recipe_axes import channel_axis_in, place_of, stack_axis_in


def _letters(text: str) -> str:
    if not are_letters(text):
        raise ValueError(f'must be letters from A to Z, such as "ZCYX", not {text!r}')
    return canonical(text)


Letters = Annotated[str, AfterValidator(_letters)]


class _Part(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)


class Source(_Part):
    """The input's name and, if it was a file, a digest of all its bytes and the HDF5 dataset."""

    name: str
    fingerprint: str | None = None
    dataset: str | None = None


class Aid(_Part):
    """A mask, or dark or flat frames: the name, and a digest of the pixels."""

    name: str
    digest: str | None = None
    inverted: bool | None = None


class Limit(_Part):
    """One channel's `DetectionLimit`. Older records of a stack have a second, for `flashes`."""

    peak: float | None = None
    spot_width: float
    noise: float = 0.0
    reason: str = ""
    heights: list[float] = []
    kept: list[float] = []
    in_stack: bool = False
    flashes: "Limit | None" = None


class ChannelEvidence(_Part):
    """One channel's name or else its number, its `Figures` and its detection limit."""

    name: str | int
    noise: float = 0.0
    snr: float | None = None
    saturated: float = 0.0
    impulses: float = 0.0
    light_change: float = 0.0
    limit: Limit | None = None


class Evidence(_Part):
    """What was measured on one image's result, so that a table needs no pixels."""

    name: str | None = None
    spot_width: float | None = None
    channels: list[ChannelEvidence] = []
    seconds: float | None = None


class Record(_Part):
    """How an image was made. Keys that are not listed here, such as a layer's, are kept too.

    Attributes
    ----------
    weights
        The name of the network's weights, if it took part.
    image_axes
        The letters of the image, with Q for an axis that has no name.
    settings
        With the noise model, and with the axes as numbers that count in `image_axes`. Use
        `settings_for` to apply them to an image. None if nothing was denoised.
    findings
        The warnings; None if the result was never checked.
    axes, file_axes
        The letters that the user gave in place of the file's own, and those.
    images, requests
        The record of each image of a file that holds several, and what was asked of each image
        before its noise was measured.
    kind, of
        What a layer or a map shows, such as "residual", and the name of what it belongs to.
    denoised_with
        The other channels, where a layer is one of several that were denoised together.
    layers
        Where napari's layers lie in a file that they were saved to, and how they looked.

    Examples
    --------
    >>> record = Record.of_settings(Settings(channel_axis="C"), "CYX")
    >>> record.to_dict()["settings"]["channel_axis"], record.settings_for("ZCYX").channel_axis
    (0, 'C')
    """

    model_config = ConfigDict(extra="allow")

    package_version: str = __version__
    weights: str | None = None
    image_axes: Letters | None = None
    settings: InstanceOf[Settings] | None = None
    noise_given: bool | None = None
    findings: list[Finding] | None = None
    evidence: Evidence | None = None
    source: Source | None = None
    mask: Aid | None = None
    dark: Aid | None = None
    flat: Aid | None = None
    axes: Letters | None = None
    file_axes: Letters | None = None
    add_noise: dict[str, JsonValue] | None = None
    images: "list[Record] | None" = None
    requests: "list[Record] | None" = None
    kind: str | None = None
    of: str | None = None
    denoised_with: list[str] | None = None
    layers: list[dict[str, object]] | None = None

    @classmethod
    def of_settings(cls, settings: Settings, axes: str | None = None) -> Self:
        """Return the record of `settings`, for an image whose axes have these letters.

        Without `axes`, axes that are given by name count in a list of their own letters.
        """
        given = settings.stack_axis, settings.channel_axis
        own = [axis for axis in given if axis not in (None, AUTO, NONE)]
        if not axes and all(isinstance(axis, str) for axis in own):
            axes = "".join(letter_named(str(axis)) for axis in own)
        letters = canonical(axes or "")
        stack, channel = (
            place_of(axis, letters) if isinstance(axis, str) and axis in own else axis
            for axis in given
        )
        settings = replace(settings, stack_axis=stack, channel_axis=channel)
        return cls(weights=_weights_of(settings), image_axes=letters or None, settings=settings)

    @classmethod
    def of_result(cls, result: Result) -> Self:
        """Return the record of a run: the settings and noise model that it used, and warnings."""
        made = cls.of_settings(result.settings, result.source.axes)
        return made.replace(findings=list(result.findings))

    @classmethod
    def of_file(cls, images: Sequence[Self]) -> Self:
        """Return one record for those of a file's images, which serves as a recipe."""
        if len(images) == 1:
            return images[0]
        # The image with the most axes has the letters that the others need too.
        fullest = max(images, key=lambda one: len(one.image_axes or ""))
        findings = [
            Finding(f"Image {at}: {warning}")
            for at, one in enumerate(images)
            for warning in one.warnings
        ]
        noise = fullest.noise if fullest.noise_given else None
        return fullest.replace(
            settings=fullest.settings and replace(fullest.settings, noise=noise),
            weights=next((one.weights for one in images if one.weights), None),
            findings=findings if fullest.settings else None,
            evidence=None,
            add_noise=None,
            images=list(images),
        )

    @classmethod
    def from_dict(cls, values: object) -> Self:
        """Read a stored record of any version; raise ValueError with the cause if it is none."""
        try:
            if not isinstance(values, Mapping) or "format_version" not in values:
                raise ValueError(
                    f"it has no format_version; begin with format_version = {FORMAT_VERSION}"
                )
            return cls.model_validate(values)
        except ValidationError as errors:
            error = errors.errors()[0]
            cause = error.get("ctx", {}).get("error", f"is wrong: {error['msg']}")
            raise ValueError(f"{'.'.join(map(str, error['loc']))} {cause}".strip()) from None

    def to_dict(self) -> dict[str, Any]:
        """Return the record as it is stored: plain values for JSON, TOML or a layer's metadata."""
        return self.model_dump(exclude_none=True)

    def replace(self, **changes: object) -> Self:
        """Return the record with other values, of the fields' own types."""
        return self.model_copy(update=changes)

    def correcting(self, file_axes: str | None) -> Self:
        """Return the record with a note that the user gave its letters in place of these."""
        if file_axes in (None, self.image_axes):
            return self
        return self.replace(axes=self.image_axes, file_axes=file_axes)

    def settings_for(self, axes: str) -> Settings:
        """Return the settings for an image with these letters, with its named axes by letter.

        An axis that the image lacks becomes None. One that has no name to find it by gives way to
        those that the image names, and else raises ValueError. The noise model stays as it is.
        """
        if self.settings is None:
            raise ValueError("it records no settings")
        old, new = self.image_axes, canonical(axes)
        channel, stack = self.settings.channel_axis, self.settings.stack_axis
        channel, stack = (None if axis == NONE else axis for axis in (channel, stack))
        if old and channel is not None:
            channel = channel_axis_in(new, old, place_of(channel, old))
        if old and stack is not None and stack != AUTO:
            stack = stack_axis_in(new, old, place_of(stack, old))
        return replace(self.settings, channel_axis=channel, stack_axis=stack)

    @property
    def noise(self) -> NoiseModel | None:
        """The noise model, if there is one."""
        return self.settings.noise if self.settings else None

    @property
    def warnings(self) -> tuple[str, ...]:
        """The `findings` as sentences."""
        return tuple(map(str, self.findings or ()))

    @property
    def aids(self) -> dict[str, Aid]:
        """The mask, the dark and the flat that were used, by these names."""
        every = {"mask": self.mask, "dark": self.dark, "flat": self.flat}
        return {role: aid for role, aid in every.items() if aid}

    @property
    def of_each_image(self) -> "list[Record]":
        """The record of each image of the file."""
        return [one.replace(noise_given=self.noise_given) for one in self.images or [self]]

    @property
    def leaves_stack_open(self) -> bool:
        """Whether it names no stack axis, and was made on no image that had one to name."""
        is_named = self.settings is not None and self.settings.stack_axis is not None
        return not is_named and not STACK_AXES.keys() & set(self.image_axes or "")

    @model_validator(mode="before")
    @classmethod
    def _from_stored(cls, values: object) -> object:
        if isinstance(values, Mapping) and "format_version" in values:
            return migrated(dict(values))
        return values

    @field_serializer("settings")
    def _options(self, settings: Settings | None) -> dict[str, object] | None:
        # TOML has no null, so an option that is left open is absent.
        every = {key: getattr(settings, key) for key in SETTING_KEYS if settings}
        return {key: value for key, value in every.items() if value is not None} or None

    @model_serializer(mode="wrap")
    def _as_stored(self, fields: SerializerFunctionWrapHandler) -> dict[str, object]:
        stored: dict[str, object] = {"format_version": FORMAT_VERSION, **fields(self)}
        if self.noise is not None:
            stored["noise"] = self.noise.to_dict()
        if self.source and self.source.fingerprint is None:
            stored["source"] = self.source.name
        if stored.pop("findings", None) is not None:
            stored["doubts"] = list(self.warnings)
        if any(finding.channels for finding in self.findings or ()):
            stored["findings"] = [
                {"message": one.message, "channels": list(one.channels)}
                for one in self.findings or ()
            ]
        return stored


def _weights_of(settings: Settings) -> str | None:
    """Return the name of the network's weights, or None if it takes no part.

    The network works in units of the noise, so it leaves out an image with impulses alone.
    """
    noise = settings.noise
    has_unit = noise is None or any(m.read_noise or m.gain for m in noise.channels or (noise,))
    is_used = settings.is_learned and has_unit
    return weights_name(settings.stack_axis is not None) if is_used else None
