import io
import logging
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import pytest

from napari_ria import __version__, cli
from napari_ria.settings import OPTIONS


def test_the_command_starts_without_the_heavy_libraries():
    command = [sys.executable, "-X", "importtime", "-m", "napari_ria.cli", "--version"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert result.stdout == f"napari-ria {__version__}\n"
    loaded = {line.split("|")[-1].strip() for line in result.stderr.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"numba", "dask", "napari", "scipy", "matplotlib", "zarr", "tifffile"}


@pytest.mark.parametrize("command", ["", "demo", "denoise", "objects", "compare", "sweep"])
def test_help_has_examples(run, command):
    assert f"Examples:\n    napari-ria {command}" in run(f"{command} --help").stdout


@pytest.fixture
def start(monkeypatch):
    """Run `main` with both streams sent to one file in a code page, and return what that holds."""
    monkeypatch.setattr("warnings.showwarning", None)
    monkeypatch.setattr(logging.getLogger("napari_ria"), "handlers", [])
    monkeypatch.setattr(logging.getLogger("distributed.client"), "filters", [])

    def start(*arguments, status=0):
        file = io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True)
        with monkeypatch.context() as patch, pytest.raises(SystemExit) as stop:
            for name, value in (("stdout", file), ("stderr", file), ("argv", ["ria", *arguments])):
                patch.setattr(sys, name, value)
            cli.main()
        assert stop.value.code == status
        return file.buffer.getvalue().decode()

    return start


@pytest.mark.parametrize("command", ["denoise", "add-noise", "compare", "sweep"])
def test_help_can_be_sent_to_a_file_in_a_code_page(start, command):
    page = start(command, "--help")
    assert "Examples:" in page
    assert "\\u" not in page


def test_a_name_that_a_code_page_lacks_is_printed(start, tmp_path):
    said = start("denoise", str(tmp_path / "é α 細.tif"), "-o", str(tmp_path), status=1)
    assert "é α 細.tif: no such file" in said


def test_patterns_are_not_expanded_by_typer_on_windows(start, monkeypatch):
    monkeypatch.setattr(cli, "app", app := Mock(side_effect=SystemExit(0)))
    start()
    app.assert_called_once_with(windows_expand_args=False)


def test_a_scheduler_without_its_library_gives_the_line_that_installs_it(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    said = run("denoise a.tif -o out --scheduler unused", status=2).stderr
    assert said.endswith('python -m pip install "dask[distributed]"\n')


def test_denoise_offers_every_option_of_the_api(run):
    page = run("denoise --help").stdout
    assert [name for name in OPTIONS if f"--{name.replace('_', '-')} " not in page] == []


def test_demo_is_given_its_folder(run, monkeypatch):
    calls = []
    monkeypatch.setattr("napari_ria.demo.run_demo", calls.append)
    run("demo")
    run("demo --output here")
    assert calls == [None, Path("here")]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("denoise a.tif -o out --overlap 2", "overlap must be a finite number from 0 to 1"),
        ("denoise a.tif -o out --method best", "'patch', 'global'"),
        ("denoise a.tif -o out --axes ZZX", "axes must be one letter for each axis"),
        ("denoise a.tif -o out --stack-axis sideways", "one letter"),
        ("denoise a.tif -o out --table out", "where the results go"),
        ("denoise a.tif -o out --table .", "where the results go"),
        ("denoise a.tif -o out --stack-axis T --method global", "needs method='patch'"),
        ("denoise a.tif -o out --recipe none.toml", "none.toml"),
        ("denoise a.tif -o out --noise sigma=3", "no 'sigma'"),
        ("denoise a.tif -o out --noise gain=high", "'gain=high'"),
        ("denoise a.tif -o result.png", "is a .tif file, so it cannot be named result.png"),
        ("denoise a.tif -o out --noise 5", "values such as read_noise=3"),
        ("compare . a.tif", "it is a folder"),
        ("compare a.tif a.tif --data-range 0", "above 0"),
        ("sweep a.tif --strength 2", "--strength is what this sweep varies"),
        ("sweep a.tif --salt-fraction 0.2", "say which noise"),
        ("sweep a.tif -p impulse-density --save-recipe b.toml", "is no setting"),
        ("sweep a.tif --region 50:60,:", "axes YX, within the shape (40, 48)"),
        ("sweep a.tif --region 3:3,:", "within the shape"),
        ("add-noise a.tif -o out", "say which noise"),
        ("add-noise a.tif -o out --sigma -1", "sigma must be"),
        ("compare none.tif a.tif", "none.tif"),
        ("compare a.tif a.tif --csv --json", "not both"),
        ("sweep a.tif -p colour", "parameter must be one of"),
        ("sweep a.tif --values a,b", "--values takes numbers"),
        ("sweep a.tif --region 0:5", "each of the axes YX"),
        ("sweep a.tif --plot a.tif", "must end in .png"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(run, line, cause):
    (message,) = run(line, status=2).stderr.splitlines()
    assert cause in message
    assert list(Path().iterdir()) == [Path("a.tif")]
