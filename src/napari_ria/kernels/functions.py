"""The decorators that make a Python function a kernel, and the arrays that kernels take."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import register_jitable
from numpy.typing import NDArray

from .cache import keep_on_disk
from .threads import hold_across_fork

#: Arrays of float32, as kernels take them. numpy's stubs widen arithmetic, so the type is looser.
Floats = NDArray[np.floating]

Function = TypeVar("Function", bound=Callable[..., Any])

# Without numba's runtime, a view of an array costs no atomic count and compiles much sooner.
_OPTIONS = {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}

# numba holds this while it compiles a kernel, and while it loads one from disk.
hold_across_fork(global_compiler_lock)


def kernel(function: Function) -> Function:
    """Compile `function` on first use, keep it on disk, and let it run without the GIL.

    It cannot make or return arrays: the caller hands it the room that it needs.
    """
    return cast(Function, keep_on_disk(numba.njit(nogil=True, **_OPTIONS)(function)))


def subroutine(function: Function) -> Function:
    """Let kernels call `function`, which Python cannot if it uses vectors.

    It compiles sooner than a kernel, and just once for all the constants that callers pass.
    """
    return cast(Function, register_jitable(**_OPTIONS)(function))
