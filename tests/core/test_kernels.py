import subprocess
import sys

import numba
import numpy as np
import pytest

from neureo.core import kernels

KERNEL = """from neureo.core.kernels import kernel
from neureo.constant import VALUE

@kernel
def value():
    return VALUE
"""


def test_a_cached_kernel_follows_a_change_in_a_file_that_it_imports(tmp_path):
    (tmp_path / "cached.py").write_text(KERNEL)
    script = "import sys, neureo; neureo.__path__.append(sys.argv[1]); from neureo.cached import value; print(value())"
    for value in ("1", "22"):
        (tmp_path / "constant.py").write_text(f"VALUE = {value}\n")
        assert subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True).strip() == value


def test_lean_code_counts_no_references_unless_numba_has_dropped_that_option(monkeypatch):
    def allocate():
        return len(np.zeros(3))

    def call(helper):
        return numba.njit(lambda: helper())()

    with pytest.raises(numba.core.errors.NumbaError):
        call(kernels.lean_helper(allocate))
    monkeypatch.setattr(numba.core.cpu, "CPUTargetOptions", object)
    helper = kernels.lean_helper(allocate)
    monkeypatch.undo()
    assert call(helper) == 3
