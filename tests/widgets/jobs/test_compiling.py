import subprocess
import sys

import psutil

# A new installation is one whose kernel cache is empty, and that takes a process of its own.
SCRIPT = """
import numpy, psutil
from napari.components import ViewerModel
from qtpy.QtTest import QTest
from qtpy.QtWidgets import QApplication
from napari_ria.widgets.denoise import DenoiseWidget

app, viewer = QApplication([]), ViewerModel()
viewer.add_image(numpy.eye(32))
widget = DenoiseWidget(viewer)

def compilers():
    return [one for one in psutil.Process().children() if "compile_kernels" in str(one.cmdline())]

while not compilers():
    QTest.qWait(50)
widget.run_button.native.click()
while "Compiling" not in widget.status.value:
    QTest.qWait(50)
widget.cancel_button.native.click()
print(widget.status.value, *(one.pid for one in compilers()))
"""


def test_compiling_starts_as_a_widget_opens_and_ends_with_napari(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    run = subprocess.run(
        [sys.executable, "-c", SCRIPT], capture_output=True, text=True, timeout=200
    )
    assert run.returncode == 0, run.stderr
    status, compiler = run.stdout.split()
    assert status == "Cancelled."
    assert not psutil.pid_exists(int(compiler))
