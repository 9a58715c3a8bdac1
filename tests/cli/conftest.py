import pytest
from typer.testing import CliRunner

from napari_ria.cli import app
from tests.files.samples import write_tiff


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run a command line in a folder that holds a noisy a.tif, and check its exit status."""
    monkeypatch.chdir(tmp_path)
    write_tiff(tmp_path / "a.tif")

    def run(line, *more, status=0):
        result = CliRunner().invoke(app, [*line.split(), *more], catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run
