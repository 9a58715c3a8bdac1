import json
import tomllib
from pathlib import Path

import pytest

from napari_ria import NoiseModel, Settings, __version__
from napari_ria.files.recipes import load_recipe, save_recipe
from napari_ria.files.record import Record
from tests.files.samples import write_tiff

STORED = Path(__file__).parent / "data" / "recipe-v1.toml"
TEXT = STORED.read_text()
SETTINGS = Settings(
    strength=1.25,
    channel_axis=1,
    stack_axis=0,
    rank=6,
    tau=2.5,
    fusion="max",
    overlap=0.25,
    partitions=3,
    exclude_impulses=False,
    seed=42,
    noise=[
        NoiseModel(
            read_noise=3.5,
            gain=0.75,
            black_level=100,
            salt=0.01,
            pepper=0.02,
            hot=0.001,
            spectrum=[(0.5, 1.5)],
            value_range=(0, 4095),
        ),
        NoiseModel(read_noise=12, outliers=0.125),
    ],
)


def test_a_stored_version_1_recipe_is_read():
    assert load_recipe(STORED) == SETTINGS


@pytest.mark.parametrize(
    "settings",
    [Settings(), SETTINGS, Settings(tau=0.1 + 0.2, seed=2**63 - 1, noise=NoiseModel(gain=1e-300))],
)
def test_settings_survive_toml_and_json_exactly(tmp_path, settings):
    save_recipe(tmp_path / "a.toml", settings)
    assert load_recipe(tmp_path / "a.toml") == settings
    stored = json.loads(json.dumps(Record.of_settings(settings).to_dict()))
    assert Record.from_dict(stored).settings == settings
    assert (stored["format_version"], stored["package_version"]) == (3, __version__)
    assert [path.name for path in tmp_path.iterdir()] == ["a.toml"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("strength", "strenght", "'strenght'.*did you mean 'strength'"),
        ("[settings]", "[setings]", "'setings'.*did you mean 'settings'"),
        ("[settings]", "", "'method' belongs below"),
        ("read_noise = 12", "readnoise = 12", "'readnoise'"),
        ("format_version = 1", "format_version = 4\nnew = 1", "format_version 4.*upgrade"),
        ("format_version = 1", "format_version = true", "whole number"),
        ("format_version = 1", "", "no format_version"),
        ("[settings]", 'image_axes = "ＺＣYX"\n[settings]', "letters from A to Z"),
        ("[settings]", 'image_axes = "X"\n[settings]', "none of the recipe's 1 axes"),
        ("rank = 6", 'rank = "6"', "rank must be a whole number"),
        ("1.25", "1,25", "not valid TOML.*line 7"),
        ("1.25", "nan", "strength must be a finite number"),
        pytest.param("# Written", "#" * 2**20, "over the limit", id="huge"),
    ],
)
def test_a_mistake_is_named_with_its_file(tmp_path, old, new, cause):
    path = tmp_path / "mine.toml"
    path.write_text(TEXT.replace(old, new), "utf-8")
    with pytest.raises(ValueError, match=f"mine.toml.*{cause}"):
        load_recipe(path)


def test_an_image_is_neither_taken_for_a_recipe_nor_replaced_by_one(tmp_path):
    path = write_tiff(tmp_path / "raw.tif")
    before = path.read_bytes()
    with pytest.raises(ValueError, match="records no settings"):
        load_recipe(path)
    with pytest.raises(ValueError, match="name of an image"):
        save_recipe(path, Settings())
    assert path.read_bytes() == before


def test_a_stored_version_2_recipe_is_read_and_saved_again(tmp_path):
    stored = STORED.with_name("recipe-v2.toml")
    noise = NoiseModel(
        read_noise=3.5,
        gain=-0.75,
        black_level=4000,
        bend=((100, 1.5), (3000, 0.8)),
        field=((1, 1.25), (0.75, 1e-05)),
        planes_differ=True,
        spectrum=((2, 1, 0.25), (1.5, 1, 0.25), (1, 0.5, 0.25), (1.5, 1, 0.25)),
        row_offsets=1.5,
        column_offsets=0.5,
    )
    assert load_recipe(stored) == Settings(dtype="float32", fusion="gated", noise=noise)
    save_recipe(tmp_path / "a.toml", load_recipe(stored))
    assert load_recipe(tmp_path / "a.toml") == load_recipe(stored)


def test_axes_that_are_named_are_saved_as_numbers_and_come_back_as_letters(tmp_path):
    save_recipe(path := tmp_path / "a.toml", Settings(channel_axis="channel", stack_axis="t"))
    stored = tomllib.loads(path.read_text())
    assert (stored["format_version"], stored["image_axes"]) == (3, "TC")
    assert (stored["settings"]["stack_axis"], stored["settings"]["channel_axis"]) == (0, 1)
    assert load_recipe(path) == Settings(channel_axis="C", stack_axis="T")
    save_recipe(path, Settings(channel_axis=0, stack_axis="Z"), axes="CZYX")
    assert load_recipe(path) == Settings(channel_axis=0, stack_axis=1)


@pytest.mark.parametrize(
    ("settings", "axes"),
    [
        (Settings(stack_axis="lifetime"), None),
        (Settings(stack_axis="T", channel_axis=1), None),
        (Settings(stack_axis="T"), "ZYX"),
    ],
)
def test_a_name_that_a_recipe_cannot_hold_is_refused(tmp_path, settings, axes):
    with pytest.raises(ValueError, match="cannot be saved by its name"):
        save_recipe(tmp_path / "a.toml", settings, axes=axes)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig"])
def test_recipes_saved_on_any_system_read_alike(tmp_path, encoding, newline):
    (path := tmp_path / "a.toml").write_text("# 0.1 µm\n" + TEXT, encoding, newline=newline)
    assert load_recipe(path) == SETTINGS


@pytest.mark.parametrize("encoding", ["utf-16", "utf-16-be", "cp1252"])
def test_a_recipe_in_another_encoding_is_told_which_one_to_use(tmp_path, encoding):
    (path := tmp_path / "a.toml").write_text("# 0.1 µm\n" + TEXT, encoding)
    with pytest.raises(ValueError, match="save it as UTF-8"):
        load_recipe(path)
