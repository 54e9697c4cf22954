"""The disk cache of compiled code, seen from fresh processes."""

import os
import subprocess
import sys
from pathlib import Path

KERNEL = """
from sepdecomp.utilities.jit import compiled_as

def _doubling():
    import numba
    return numba.njit(lambda x: 2 * x)

@compiled_as(_doubling)
def helper(x):
    return x

helper.__module__ = "sepdecomp.kernel"

def entry(x):
    return helper(x) + 1
"""
SCRIPT = """
import sys, types
package = sys.modules["sepdecomp"] = types.ModuleType("sepdecomp")  # Spares the import of CVXPY.
package.__path__ = [sys.argv[1]]
from kernel import entry
from sepdecomp.utilities.jit import compiled, is_cached, is_loaded
print(is_cached(entry), is_loaded(entry), "numba" in sys.modules)
print(compiled(entry, allocates=False)(3), compiled(entry, allocates=False)(0.5), is_loaded(entry))
"""


def test_compiling_is_announced_once_and_a_damaged_cache_is_rebuilt(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL, encoding="utf-8")
    package = Path(__file__).parents[2] / "sepdecomp"

    def run():
        done = subprocess.run(
            [sys.executable, "-c", SCRIPT, str(package)],
            cwd=tmp_path,
            env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")},
            capture_output=True,
            text=True,
            check=True,
        )
        cached, *rest = done.stdout.split()
        assert rest == ["False", "False", "7", "2.0", "True"]
        return cached, done.stderr.count("only once")

    assert run() == ("False", 1)
    assert run() == ("True", 0)
    (index,) = tmp_path.glob("cache/*/*.nbi")
    index.write_bytes(b"")
    assert run() == ("False", 1)
    assert run() == ("True", 0)
    next(tmp_path.glob("cache/*/*.1.nbc")).write_bytes(b"damaged")
    assert run() == ("True", 1)
