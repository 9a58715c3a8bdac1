import os
import subprocess
import sys
import time

import psutil

SCRIPT = """
import numpy as np
from numba.core import event
import napari_ria as ria
from napari_ria.kernels.cache import is_compiled

print(is_compiled())
image = np.random.default_rng(0).poisson(9, (2, 40, 90, 3))
ria.estimate_noise(image, channel_axis=-1)
with event.install_recorder("numba:compile") as later:
    ria.denoise(image[:, ::-1], channel_axis=-1, stack_axis=0)
    ria.denoise(ria.add_noise(image[0, :, :, 0].T, impulse_density=0.4), method="global")
print(len(later.buffer))
"""


def test_the_first_run_says_so_and_compiles_all_that_later_runs_need(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    command = [sys.executable, "-c", SCRIPT]
    first, second = (
        subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
        for _ in range(2)
    )
    assert (first.stdout.split(), first.stderr.count("compiling")) == (["False", "0"], 1)
    assert (second.stdout.split(), second.stderr) == (["True", "0"], "")


def test_the_command_compiles_while_it_reads_and_leaves_no_process_behind(tmp_path):
    (tmp_path / "broken.tif").write_bytes(b"no image")
    command = [sys.executable, "-m", "napari_ria.cli", "denoise", "broken.tif", "-o", "out"]
    environment, compilers = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}, []
    with psutil.Popen(command, cwd=tmp_path, env=environment, stderr=subprocess.DEVNULL) as run:
        while not compilers and run.poll() is None:
            time.sleep(0.02)
            compilers = [one for one in run.children() if "compile_kernels" in str(one.cmdline())]
    assert compilers
    assert not compilers[0].is_running()
