import json
from dataclasses import replace

import numpy as np
import pytest

from napari_ria import NoiseModel

MODEL = NoiseModel(read_noise=1 / 3, gain=2, salt=0.15, spectrum=[(0.5, 2)], value_range=(0, 255))
PAIR = NoiseModel.of_channels([MODEL, NoiseModel(read_noise=9)])
RICH = NoiseModel(
    gain=-2,
    bend=[(0, 1), (50, 1.5)],
    field=[(1, 2)],
    planes_differ=True,
    spectrum=[(4, 1), (2, 0.5)],
    row_offsets=1.5,
)


@pytest.mark.parametrize("model", [NoiseModel(), MODEL, PAIR, RICH])
def test_it_survives_json(model):
    assert NoiseModel.from_dict(json.loads(json.dumps(model.to_dict()))) == model


def test_it_prints_readably():
    lines = [" ".join(line.split()) for line in str(PAIR).splitlines()]
    assert {"channel 1:", "read noise 9", "salt 15.00%", "range 0 to 255"} <= set(lines)


def test_a_summary_cannot_be_changed_to_no_effect():
    with pytest.raises(ValueError, match="of_channels"):
        replace(PAIR, read_noise=3)


@pytest.mark.parametrize(
    "values", [{"read_noise": -1}, {"salt": 0.6, "pepper": 0.6}, {"gian": 1}, {"correlation": 2}]
)
def test_a_bad_value_is_named(values):
    with pytest.raises((ValueError, TypeError), match=next(iter(values))):
        NoiseModel.from_dict(values)


@pytest.mark.parametrize(
    "values",
    [
        {"bend": [(5, 1), (2, 1)]},
        {"bend": [(1, 2, 3)]},
        {"bend": [(1, 0)]},
        {"field": [(1, 2), (1,)]},
        {"field": [1, 2]},
        {"field": [(1, float("nan"))]},
        {"spectrum": [(1, 1, 1), (1, 1, 1)]},
        {"spectrum": [(1, 1), (1, -1)]},
        {"planes_differ": 1},
        {"row_offsets": -1},
        {"column_offsets": "2"},
    ],
)
def test_a_bad_part_is_named(values):
    with pytest.raises((ValueError, TypeError), match=next(iter(values))):
        NoiseModel(**values)


def test_the_curve_may_fall_and_bend():
    model = NoiseModel(read_noise=2, gain=-1, black_level=100, bend=[(0, 1), (100, 4)])
    assert model.variance(np.array([-20, 50, 200])) == pytest.approx([124, 108, 16])
    assert model.inverted().variance(-50) == pytest.approx(108)


def test_the_field_has_its_corners_on_the_planes():
    model = NoiseModel(field=[(1, 4), (9, 36)])
    found = model.field_at(np.array([0, 1]), np.array([0, 0.5, 1]))
    np.testing.assert_allclose(found, [(1, 2, 4), (9, 18, 36)])


def test_correlation_follows_the_spectrum():
    assert RICH.is_correlated and not replace(RICH, spectrum=()).is_correlated
    assert replace(RICH, read_noise=1).spectrum == RICH.spectrum
    assert not replace(RICH, spectrum=()).correlation


def test_every_part_is_printed():
    names = {line[:15].strip() for line in str(RICH).splitlines()} - {
        line[:15].strip() for line in str(MODEL).splitlines()
    }
    assert names == {"bend", "over the field", "planes", "offsets"}
