import os
import platform
import subprocess
import sys

import pytest

from napari_ria.kernels import vectors

on_x86 = pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="needs x86")

# The blockings are constants of the compiled code, so each needs a process and a cache of its own.
RERUN = """
import sys, pytest
from napari_ria.kernels import vectors
vectors.ACCUMULATORS = int(sys.argv[1])
sys.exit(pytest.main(["-q", "-p", "no:cacheprovider", "-p", "timeout", *sys.argv[2:]]))
"""
TWINS = [
    "tests/kernels/test_matrices.py",
    "tests/kernels/test_blurs.py",
    "tests/ria/test_factorisation.py",
    "tests/ria/patches/test_matching.py",
]


@on_x86
@pytest.mark.parametrize(
    ("processor", "features", "expected"),
    [
        ("skylake-avx512", "", 30),
        ("icelake-server", "", 30),
        ("skylake-avx512", "-avx512f", 6),
        ("haswell", "", 6),
        ("generic", "+avx2", 6),
        ("nehalem", "", 2),
        ("generic", "", 2),
    ],
)
def test_accumulators_follow_the_target(processor, features, expected):
    assert vectors.count_accumulators("x86_64-unknown-linux-gnu", processor, features) == expected


def test_neon_has_as_much_room_as_avx2():
    assert vectors.count_accumulators("arm64-apple-darwin", "apple-m1", "") == 6


@on_x86
@pytest.mark.parametrize(("processor", "expected"), [("haswell", 6), ("skylake-avx512", 30)])
def test_the_target_is_the_one_that_numba_is_given(processor, expected):
    script = "from napari_ria.kernels.vectors import ACCUMULATORS; print(ACCUMULATORS)"
    environment = os.environ | {"NUMBA_CPU_NAME": processor, "NUMBA_CPU_FEATURES": ""}
    assert int(subprocess.check_output([sys.executable, "-c", script], env=environment)) == expected


@pytest.mark.parametrize("accumulators", sorted({2, 6, 30} - {vectors.ACCUMULATORS}))
def test_other_blockings_agree_with_the_twins(accumulators, tmp_path, pytestconfig):
    run = subprocess.run(
        [sys.executable, "-c", RERUN, str(accumulators), *TWINS],
        env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path), "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1"},
        cwd=pytestconfig.rootpath,
        capture_output=True,
        text=True,
        check=False,
    )
    assert run.returncode == 0, run.stdout + run.stderr
