import pytest
from matplotlib.figure import Figure

from benchmarks.report import Detail, Plot, Report, table, write_section


def test_only_the_marked_section_is_rewritten(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("above\n<!-- begin a -->\nstale\n<!-- end a -->\nbelow\n")
    report = Report(
        "a", "3", ["fresh", Detail("each case"), Plot("curve", "A curve", Figure((1, 1)))]
    )
    write_section(report, "the command", page)
    text = page.read_text()
    assert text.startswith("above\n<!-- begin a -->\n\nCommand: `the command`. Trials: 3. Hardware")
    assert text.endswith("(images/benchmarks/a-curve.png)\n\n<!-- end a -->\nbelow\n")
    assert "fresh" in text and "stale" not in text and "each case" not in text
    assert (tmp_path / "images/benchmarks/a-curve.png").is_file()
    write_section(report, "the command", page)
    assert page.read_text() == text


def test_a_page_without_the_section_is_left_alone(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- begin a -->\nprose")
    with pytest.raises(ValueError, match="no section"):
        write_section(Report("a", "1"), "", page)
    assert page.read_text() == "<!-- begin a -->\nprose"


def test_a_file_name_stays_text():
    assert table(["a|<b>"], []).splitlines()[0] == r"| a\|\<b> |"
