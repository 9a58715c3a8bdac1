import json

import numpy as np
import pytest

from napari_ria import Image, NoiseModel, Settings, run
from napari_ria.files.record import Record
from tests.files.samples import noisy


def test_a_results_record_survives_json_with_the_channels_of_its_warnings():
    pixels = noisy((2, 48, 48)) * np.array([1, 40], np.uint16)[:, None, None]
    result = run(Image(pixels, "CYX"), Settings(channel_axis="C", noise=NoiseModel(read_noise=8)))
    stored = json.loads(json.dumps(Record.of_result(result).to_dict()))
    record = Record.from_dict(stored)
    assert record == Record.of_result(result)
    assert {finding.channels for finding in record.findings} == {(1,)}
    assert stored["doubts"] == list(result.warnings)
    assert record.settings_for("TCYX").channel_axis == "C"


def test_the_keys_of_a_layer_are_kept():
    stored = Record().to_dict() | {"source": "cells", "region": [[0, 4]], "result_id": "a"}
    assert Record.from_dict(stored).to_dict() == stored


@pytest.mark.parametrize(
    ("stored", "cause"),
    [
        (None, "no format_version"),
        ({"format_version": 3, "mask": 1}, "mask is wrong"),
        ({"format_version": 3, "settings": []}, r"no \[settings\]"),
        ({"format_version": 3, "images": [{"format_version": 4}]}, "images.0 .*upgrade"),
    ],
)
def test_a_garbled_record_is_refused_with_its_cause(stored, cause):
    with pytest.raises(ValueError, match=cause):
        Record.from_dict(stored)
