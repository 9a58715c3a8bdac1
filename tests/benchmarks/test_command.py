import shutil

import imageio.v3 as iio
import numpy as np
import pytest

from benchmarks import command
from benchmarks.scenes.cases import standard_case


@pytest.fixture(autouse=True)
def docs(tmp_path, monkeypatch):
    """Work in an empty folder, on a copy of the benchmarks' page."""
    (tmp_path / "docs").mkdir()
    shutil.copy(command.DOCS / "benchmarks.md", tmp_path / "docs")
    monkeypatch.setattr(command, "DOCS", tmp_path / "docs")
    monkeypatch.chdir(tmp_path)
    return tmp_path / "docs/benchmarks.md"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("sped", "no benchmark 'sped'"),
        ("paper --trials 201", "from 1 to 200"),
        ("peers --side 8", "at least 48"),
        ("--quick --write-docs", "drop --quick"),
        ("speed --pairs .", "--pairs is for the benchmark 'peers'"),
        ("paper --image missing.png", "cannot read missing.png"),
        ("paper --image docs/benchmarks.md", "cannot read docs"),
        ("peers --pairs missing", "holds no pairs"),
    ],
)
def test_a_mistake_is_named(arguments, cause, capsys):
    with pytest.raises(SystemExit, match="2"):
        command.main(arguments.split())
    assert cause in capsys.readouterr().err


def test_write_docs_publishes_what_was_printed(docs, capsys):
    command.main(["measurement", "--trials", "1", "--write-docs"])
    printed = capsys.readouterr().out.removeprefix("## measurement").strip()
    assert printed.startswith("Command: `python -m benchmarks measurement --trials 1`")
    assert f"<!-- begin measurement -->\n\n{printed}\n\n<!-- end" in docs.read_text("utf-8")


def test_a_quick_run_takes_own_images_and_leaves_the_docs(docs, tmp_path, capsys):
    case, before = standard_case("tissue", "σ 15", 64), docs.read_bytes()
    iio.imwrite("own_gt.tif", case.clean.astype(np.uint16) * 16)
    iio.imwrite("own_noisy.tif", case.noisy.astype(np.uint16) * 16)
    command.main(["paper", "peers", "--quick", "--image", "own_gt.tif", "--pairs", "."])
    printed = capsys.readouterr().out
    assert "| method | 1: own_gt.tif |" in printed and "\n| own | " in printed
    assert (tmp_path / "benchmark-results/paper-rank.png").is_file()
    assert list(docs.parent.iterdir()) == [docs] and docs.read_bytes() == before
