import errno
from pathlib import Path

import pytest

from neureo.core import kernels


def double(value):
    return 2 * value


def is_loaded(value=21):
    """Whether a new process would find the kernel on disk. Either way it must work."""
    compiled = kernels.kernel(double)
    assert compiled(value) == 2 * value
    return bool(compiled.stats.cache_hits)


def files_in(folder):
    return [path for path in folder.rglob("*") if path.is_file()]


@pytest.fixture
def places(tmp_path, monkeypatch):
    """An empty install and an empty home."""
    install, home = tmp_path / "install", tmp_path / "home"
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    monkeypatch.setattr(kernels, "__file__", str(install / "core" / "kernels.py"))
    monkeypatch.setenv("XDG_CACHE_HOME", str(home))
    return install, home


def make_read_only(monkeypatch, *folders):
    """Permissions would not stop root, who runs most containers."""

    def refusing(method):
        def call(path, *arguments, **options):
            if any(map(path.is_relative_to, folders)):
                raise OSError(errno.EROFS, "Read-only file system")
            return method(path, *arguments, **options)

        return call

    for name in ("mkdir", "write_bytes", "replace", "unlink"):
        monkeypatch.setattr(Path, name, refusing(getattr(Path, name)))


def test_a_warm_cache_serves_a_read_only_install_and_home(places, monkeypatch):
    assert not is_loaded()
    make_read_only(monkeypatch, *places)
    assert is_loaded()
    assert not is_loaded(0.5)
    assert list(map(len, map(files_in, places))) == [1, 0]


def test_home_takes_what_a_read_only_install_cannot(places, monkeypatch):
    make_read_only(monkeypatch, places[0])
    assert [is_loaded(), is_loaded()] == [False, True]
    assert list(map(len, map(files_in, places))) == [0, 1]


def test_a_cache_may_be_moved(places, tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "built"))
    assert not is_loaded()
    monkeypatch.setenv("NUMBA_CACHE_DIR", str((tmp_path / "built").rename(tmp_path / "shipped")))
    assert is_loaded()
    assert not any(map(files_in, places))


def test_a_full_disk_costs_only_the_cache(places, tmp_path, monkeypatch):
    def write_half(path, content):
        with path.open("wb") as file:
            file.write(content[: len(content) // 2])
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(Path, "write_bytes", write_half)
    assert not is_loaded()
    assert files_in(tmp_path) == []


@pytest.mark.parametrize(
    "damage",
    [lambda whole: b"", lambda whole: whole[: len(whole) // 2], lambda whole: whole[:900] + bytes(64) + whole[964:]],
    ids=["emptied", "cut", "overwritten"],
)
def test_a_damaged_file_is_compiled_again_and_mended(places, damage):
    assert not is_loaded()
    (file,) = files_in(places[0])
    file.write_bytes(damage(file.read_bytes()))
    assert [is_loaded(), is_loaded()] == [False, True]
