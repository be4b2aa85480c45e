import subprocess
import sys

KERNEL = (
    "from neureo.kernels import kernel\nfrom neureo.constant import VALUE\n\n@kernel\ndef value():\n    return VALUE\n"
)


def test_a_cached_kernel_follows_a_change_in_a_file_that_it_imports(tmp_path):
    (tmp_path / "cached.py").write_text(KERNEL)
    script = "import sys, neureo; neureo.__path__.append(sys.argv[1]); from neureo.cached import value; print(value())"
    for value in ("1", "22"):
        (tmp_path / "constant.py").write_text(f"VALUE = {value}\n")
        assert subprocess.check_output([sys.executable, "-c", script, tmp_path], text=True).strip() == value
