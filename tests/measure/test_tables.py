import csv
import io
import math

import numpy as np
import pytest

from napari_ria.measure.tables import csv_text, save_csv


def read(text):
    return list(csv.reader(io.StringIO(text, newline="")))


@pytest.mark.parametrize("name", ["=1+1", "+1", "-A1", "@SUM(A1)", " =1", "\t1", "\r1"])
def test_a_formula_is_exported_as_text(name):
    assert read(csv_text([name], [[name]])) == [["'" + name]] * 2


@pytest.mark.parametrize("name", ["<b>x</b>", 'a,"b"', "a\nb", "a\r=1", "µm"])
def test_other_text_comes_back_as_typed(name):
    assert read(csv_text(["layer"], [[name]])) == [["layer"], [name]]


def test_numbers_stay_numbers():
    row = [-1.5, np.float64(0.1), 3, math.inf, math.nan, None]
    assert read(csv_text("abcdef", [row]))[1] == ["-1.5", "0.1", "3", "inf", "", ""]


@pytest.mark.parametrize(("name", "start"), [("x", b"layer"), ("é", b"\xef\xbb\xbflayer")])
def test_a_file_is_marked_as_utf8_only_if_it_must_be(tmp_path, name, start):
    save_csv(tmp_path / "t.csv", ["layer"], [[name]])
    assert (tmp_path / "t.csv").read_bytes() == start + f"\n{name}\n".encode()


def test_a_failed_save_names_the_file_and_leaves_nothing(tmp_path):
    (tmp_path / "taken.csv").mkdir()
    with pytest.raises(OSError, match=r"taken\.csv"):
        save_csv(tmp_path / "taken.csv", ["layer"], [])
    assert [path.name for path in tmp_path.iterdir()] == ["taken.csv"]
