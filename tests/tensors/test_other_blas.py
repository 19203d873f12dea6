"""The kernel on other builds of BLAS, whose routines are put in the place of those that SciPy exports."""

import ctypes
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from processes import python

PRELUDE = f"""
import ctypes, sys
import numpy as np
from scipy.linalg import cython_blas, cython_lapack

new_capsule, name_of, pointer_in = (
    getattr(ctypes.pythonapi, f"PyCapsule_{{name}}") for name in ("New", "GetName", "GetPointer")
)
new_capsule.restype, new_capsule.argtypes = ctypes.py_object, [ctypes.c_void_p] * 3
name_of.restype, name_of.argtypes = ctypes.c_void_p, [ctypes.py_object]
pointer_in.restype, pointer_in.argtypes = ctypes.c_void_p, [ctypes.py_object, ctypes.c_void_p]

def load_kernel(library, symbol):
    tables = cython_blas.__pyx_capi__, cython_lapack.__pyx_capi__
    originals, replaced = [dict(table) for table in tables], []
    for table in tables:
        for name in table:
            if routine := getattr(library, symbol % name, None):
                table[name] = new_capsule(ctypes.cast(routine, ctypes.c_void_p), None, None)
                replaced.append(name)
    import lognmps_solver._tensors._kernel
    for table, original in zip(tables, originals):
        table.update(original)
    return replaced

sys.path.insert(0, {str(Path(__file__).parent)!r})
library = ctypes.CDLL(sys.argv[1])
"""

WIDE_INTEGERS = """
assert {"dgemm", "zheevd", "isamax"} <= set(load_kernel(library, sys.argv[2]))
from test_small_products import Layout, Leg, assert_close, kernel, plain_operator, random, single_product

rng, n = np.random.default_rng(0), 300
for dtype in (float, complex):
    left, right, x = (random(rng, (n, n), dtype) for _ in range(3))
    operator, expected = plain_operator(left, right, dtype), (left @ x @ right.T).ravel()
    assert_close(operator.apply(x.ravel()), expected)
    assert_close(single_product(operator, x.ravel()), expected, 1e-5)
    density = kernel(dtype).DensityMatrix(Leg([0], [n]), [0])
    density.add_states(Layout(Leg([0], [n]), [0], Leg([0], [n])), x.reshape(1, -1))
    weights = np.linalg.svd(x, compute_uv=False) ** 2
    assert_close(density.truncate(0.0, 100)[2], weights[100:].sum() / weights.sum(), 1e-10)
"""

LIMITS_BY_THREAD = """
#include <atomic>
using P = void *;
thread_local int limit = 0;
std::atomic<int> calls[2];
extern "C" {
void (*real_dgemm)(P, P, P, P, P, P, P, P, P, P, P, P, P);
double (*real_ddot)(P, P, P, P, P);
int SETTER(int count) { return limit = count; }
int calls_with_limit(int count) { return calls[count]; }
double mock_ddot(P n, P x, P i, P y, P j) { return real_ddot(n, x, i, y, j); }
void mock_dgemm(P a, P b, P c, P d, P e, P f, P g, P h, P i, P j, P k, P l, P m) {
  ++calls[limit];
  real_dgemm(a, b, c, d, e, f, g, h, i, j, k, l, m);
}
}
"""

ON_TWO_THREADS = """
for name in ("dgemm", "ddot"):
    capsule = cython_blas.__pyx_capi__[name]
    ctypes.c_void_p.in_dll(library, f"real_{name}").value = pointer_in(capsule, name_of(capsule))
load_kernel(library, "mock_%s")
from test_small_products import Layout, Leg, _kernel, kernel

leg, one = Leg([0, 1, 2, 3], [300] * 4), kernel(float).SiteOperator(np.ones((1, 1, 1, 1)))
layout = Layout(leg, [0], leg)
x = np.ones(layout.size)
env = kernel(float).Environment(leg).grow(one, layout, x, layout, x)
operator = kernel(float).LocalOperator(env, one, env, layout, layout)
_kernel.set_threads(2)
for attempt in range(500):  # only a new thread can have a limit, since this one sets none
    assert np.all(operator.apply(x) == 300.0**4)
    if library.calls_with_limit(1):
        break
else:
    sys.exit(f"all {library.calls_with_limit(0)} calls came from threads without a limit")
"""


def test_a_blas_with_64_bit_integers():
    """NumPy's wheels carry one."""
    for path in (Path(np.__file__).parents[1] / "numpy.libs").glob("*openblas64_*"):
        symbol = "scipy_%s_64_" if hasattr(ctypes.CDLL(str(path)), "scipy_dgemm_64_") else "%s_64_"
        job = python("-c", PRELUDE + WIDE_INTEGERS, path, symbol)
        assert job.returncode == 0, job.stderr
        return
    pytest.skip("needs the OpenBLAS of NumPy's wheel for Linux")


@pytest.mark.skipif(not shutil.which("c++"), reason="needs a compiler")
@pytest.mark.parametrize("setter", ["MKL_Set_Num_Threads_Local", "omp_set_num_threads"])
def test_each_thread_of_the_kernel_limits_a_blas_that_counts_by_thread(tmp_path, setter):
    (tmp_path / "mock.cpp").write_text(LIMITS_BY_THREAD)
    command = ["c++", "-std=c++17", "-shared", "-fPIC", f"-DSETTER={setter}", "mock.cpp", "-o", "mock.so"]
    subprocess.run(command, cwd=tmp_path, check=True)
    job = python("-c", PRELUDE + ON_TWO_THREADS, tmp_path / "mock.so")
    assert job.returncode == 0, job.stderr
