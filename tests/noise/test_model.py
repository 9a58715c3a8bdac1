import json
from dataclasses import replace

import pytest

from napari_ria import NoiseModel

MODEL = NoiseModel(read_noise=1 / 3, gain=2, salt=0.15, correlation=(0.5, 2), value_range=(0, 255))
PAIR = NoiseModel.of_channels([MODEL, NoiseModel(read_noise=9)])


@pytest.mark.parametrize("model", [NoiseModel(), MODEL, PAIR])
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
