import subprocess
import threading

import pytest

from napari_ria.kernels import cache as kernels
from napari_ria.widgets.jobs import compiling
from napari_ria.widgets.jobs.job import Job
from tests.widgets.scenes import noisy_image


@pytest.fixture
def children(monkeypatch):
    """Act as a new installation, and list the processes that are started."""
    started = []

    class Listed(subprocess.Popen):
        def __init__(self, *arguments, **options):
            super().__init__(*arguments, **options)
            started.append(self)

    monkeypatch.setattr(kernels, "is_compiled", lambda: False)
    monkeypatch.setattr(compiling, "_finished", threading.Event())
    monkeypatch.setattr(compiling.subprocess, "Popen", Listed)
    return started


@pytest.mark.parametrize("how", ["cancel", "close napari"])
def test_the_first_compile_is_announced_and_can_be_stopped(
    viewer, open_widget, click, wait, children, monkeypatch, tmp_path, how
):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    viewer.add_image(noisy_image())
    widget = open_widget("Denoise")
    children.clear()
    click(widget, finish=False)
    wait(lambda: children and "Compiling" in widget.status.value)
    widget.cancel() if how == "cancel" else viewer.close()
    assert not widget.worker.busy
    wait(lambda: children[0].returncode is not None)
    assert children[0].returncode != 0
    assert not compiling._finished.is_set()


def test_the_child_compiles_once_and_the_step_is_named_again(children):
    job = Job(lambda _: None)
    job.say("Denoising")
    compiling.ensure_compiled(job)
    compiling.ensure_compiled(job)
    assert [child.returncode for child in children] == [0]
    assert job.message == "Denoising"
