"""The results among the viewer's layers, made here or opened from files, and their raw images."""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from weakref import WeakKeyDictionary

from napari import Viewer
from napari.layers import Image as ImageLayer

from ...checks import Pixels
from ...files.fingerprints import fingerprint_of_all, fingerprint_of_middle
from ...files.names import stem_of
from ...files.record import Aid, Limit, Record
from ...measure.limit.limits import DetectionLimit
from ...noise.diagnostics.messages import about_channels
from ...noise.model import NoiseModel
from ...result import Result
from ...slices import Region, shape_of
from ..jobs.job import Job
from ..layers.axes import channel_number_of, letters_of
from ..layers.composite import channel_name, group_channels
from ..layers.conversion import image_of
from ..layers.images import (
    ORIGIN_KEY,
    amend,
    full_data,
    identity,
    image_layers,
    kind_of,
    levels_of,
    provenance,
    region_of,
    source_of,
)
from ..layers.regions import whole
from ..storage import origins
from .choices import request_of
from .work import Request

#: Returns a request with the mask, dark and flat that are chosen for these layers.
WithAids = Callable[[Request, Sequence[ImageLayer]], Request]


@dataclass(eq=False)
class Made:
    """A result as a job may use it: its `pixels` cover a `region` of the request's image."""

    request: Request
    pixels: Pixels
    region: Region
    record: Record
    known: Result | None = None

    def result(self, job: Job) -> Result:
        """Return the result; a mask or frames other than those in its record are refused."""
        if self.known is None:
            for role, chosen in self.request.aids(job).items():
                used = self.record.aids[role]
                # A digest changes with the channels that are taken, and a lazy mask has none.
                names = {stem_of(Path(one.name)) for one in (chosen, used)}
                if len(names) > 1 and chosen.digest != used.digest:
                    raise _lacks(role, used)
            self.known = self.request.run(job, region=self.region, result=self.pixels)
        return self.known


_made: WeakKeyDictionary[ImageLayer, Made] = WeakKeyDictionary()


@dataclass(frozen=True)
class Denoised:
    """The result `layers` of one image, and the raw layer of each if all of those are known."""

    layers: tuple[ImageLayer, ...]
    sources: tuple[ImageLayer, ...]

    @property
    def records(self) -> list[Record]:
        """The record of each layer."""
        return [Record.from_dict(provenance(layer)) for layer in self.layers]

    @property
    def record(self) -> Record:
        """The record of the layers as one image."""
        first, *others = records = self.records
        if not others or first.settings is None:
            return first
        noise = [one.noise for one in records if one.noise is not None]
        return first.replace(
            settings=replace(
                first.settings, noise=NoiseModel.of_channels(noise) if noise else None
            ),
            findings=list(about_channels([one.warnings for one in records])),
            evidence=None,
        )

    @property
    def is_complete(self) -> bool:
        """Whether all channels that were denoised together are there, each with its raw layer."""
        return len(self.sources) > len(provenance(self.layers[0]).get("denoised_with", ()))

    @property
    def channels(self) -> list[str]:
        """A name for each channel, or one empty name if there is only one."""
        if len(self.layers) > 1:
            return [channel_name(one) for one in self.sources or self.layers]
        noise = self.records[0].noise
        count = len(noise.channels) if noise else 0
        if count and self.layers[0].rgb:
            return ["red", "green", "blue", "opacity"][:count]
        return [f"channel {at}" for at in range(count)] or [""]

    @property
    def limit(self) -> DetectionLimit | None:
        """The detection limit that the records hold, if they all do."""
        stored: list[Limit | None] = []
        for record in self.records:
            stored += [one.limit for one in record.evidence.channels] if record.evidence else [None]
        known = [one for one in stored if one is not None]
        return DetectionLimit.of_stored(known) if known and len(known) == len(stored) else None

    def remember(self, request: Request, result: Result) -> None:
        """Keep the run that has just made the layers."""
        _made[self.layers[0]] = Made(request, result.pixels, result.region, self.record, result)

    def made(self, viewer: Viewer, with_aids: WithAids) -> Made:
        """Return the result for a job; raise ValueError if something that it needs is missing."""
        first, record = self.layers[0], self.record
        if not self.sources:
            _made.pop(first, None)
            raise ValueError(f"The raw image of {first.name} is not open.")
        if first in _made and len(_made[first].request.names) == len(self.layers):
            return _made[first]
        letters = letters_of(self.sources[0], viewer)
        if record.image_axes and len(record.image_axes) == len(letters):
            letters = record.image_axes
        request = request_of(viewer, self.sources, letters, record.settings_for(letters))
        chosen = with_aids(request, self.sources) if record.aids else request
        frames = {role: one for role, one in chosen.frames.items() if role in record.aids}
        request = replace(request, mask=chosen.mask if record.mask else None, frames=frames)
        for role, used in record.aids.items():
            if (request.mask if role == "mask" else frames.get(role)) is None:
                raise _lacks(role, used)
        region = request.in_image(region_of(first) or whole(self.sources[0]))
        made = Made(request, image_of(*self.layers).pixels, region, record)
        if not record.aids:
            _made[first] = made
        return made

    def fit_to(self, raws: Sequence[ImageLayer]) -> list[ImageLayer]:
        """Return the one of an image's layers that each result layer could stem from, or none."""
        by_number = {channel_number_of(one): one for one in raws}
        found = [by_number.get(channel_number_of(one)) for one in self.layers]
        found = list(raws) if len(raws) == len(self.layers) else found
        pairs = zip(self.layers, found, strict=True)
        fitting = [raw for layer, raw in pairs if raw is not None and _lies_on(layer, raw)]
        return fitting if len(set(fitting)) == len(self.layers) else []

    def pair_with(self, raws: Sequence[ImageLayer]) -> None:
        """Note that these are the raw layers, in the order that `fit_to` gives."""
        for layer, raw in zip(self.layers, raws, strict=True):
            amend(layer, source_id=identity(raw))

    def test_of(self, raw: ImageLayer) -> Callable[[Job], bool]:
        """Return a job that tells whether the record names `raw` as the first layer's input."""
        source, pixels, paths = self.records[0].source, levels_of(raw)[0], origins(raw.metadata)
        own, other = (one.metadata.get(ORIGIN_KEY, {}) for one in (self.layers[0], raw))
        is_same_part = all(own.get(key) == other.get(key) for key in ("scene", "channel"))

        def test(job: Job) -> bool:
            if source is None or source.fingerprint in (None, fingerprint_of_middle(pixels)):
                return bool(source and source.fingerprint)
            is_named = is_same_part and source.name in (path.name for path in paths)
            return is_named and source.fingerprint == fingerprint_of_all(paths, job.check)

        return test


def results_in(viewer: Viewer) -> list[Denoised]:
    """Return the results that know their settings, lowest first."""
    every = [
        one
        for one in image_layers(viewer)[::-1]
        if kind_of(one) == "denoised" and "settings" in provenance(one)
    ]
    opened = [one for one in every if "run_id" not in provenance(one)]
    runs: dict[object, list[ImageLayer]] = {}
    seen: Counter[object] = Counter()
    for layer in (one for one in every if one not in opened):
        # A layer that the user duplicated has the record of the original.
        seen[key := tuple(provenance(layer)["run_id"])] += 1
        runs.setdefault((key[0], seen[key]), []).append(layer)
    for layers in runs.values():
        layers.sort(key=lambda one: provenance(one)["run_id"][1])
    found = []
    for layers in (*group_channels(viewer, opened), *runs.values()):
        sources = [one for layer in layers if _lies_on(layer, one := source_of(viewer, layer))]
        found.append(Denoised(tuple(layers), tuple(sources) * (len(sources) == len(layers))))
    return sorted(found, key=lambda one: viewer.layers.index(one.layers[0]))


def _lies_on(layer: ImageLayer, raw: ImageLayer | None) -> bool:
    if raw is None:
        return False
    region, shape = region_of(layer) or whole(raw), full_data(raw).shape
    is_inside = len(region) == len(shape) and all(a.stop <= n for a, n in zip(region, shape))  # noqa: B905
    return is_inside and tuple(full_data(layer).shape) == shape_of(region)


def _lacks(role: str, used: Aid) -> ValueError:
    return ValueError(f"The result was made with the {role} {used.name}. Choose it under Advanced.")
