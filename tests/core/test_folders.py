import errno
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from neureo.core.errors import NeureoError
from neureo.core.folders import file_names, replacing_folder, require_replaceable, work_folder


@pytest.fixture
def mount_point(tmp_path, monkeypatch):
    """A folder that the system lists as mounted, and that cannot be renamed or replaced."""
    folder = tmp_path / "volume"
    (folder / "lost+found").mkdir(parents=True)
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: [SimpleNamespace(mountpoint=str(folder))])
    replace = Path.replace

    def move(source, target):
        if folder in (source, target):
            raise OSError(errno.EBUSY, "Device or resource busy")
        return replace(source, target)

    monkeypatch.setattr(Path, "rename", move)
    monkeypatch.setattr(Path, "replace", move)
    return folder


def fill(folder, *names, fail=False):
    with replacing_folder(folder, last="manifest") as fresh:
        for name in names:
            (fresh / name).touch()
        if fail:
            raise KeyboardInterrupt


def test_a_mount_point_is_filled_and_replaced_in_place(mount_point):
    work = work_folder(mount_point, "training")
    (work / "stages").mkdir(parents=True)
    (work / "stages" / "table").touch()
    fill(require_replaceable(mount_point), "manifest", "old")
    with pytest.raises(KeyboardInterrupt):
        fill(mount_point, "half", fail=True)
    assert file_names(mount_point) == ["manifest", "old"]
    fill(mount_point, "manifest", "new")
    assert {path.name for path in mount_point.iterdir()} == {work.name, "lost+found", "manifest", "new"}
    assert list(mount_point.parent.iterdir()) == [mount_point]


def test_litter_is_in_nobodys_way_and_other_files_are_named(tmp_path):
    (tmp_path / "part").mkdir()
    for name in (".DS_Store", "part/._own", "part/own", "Thumbs.db"):
        (tmp_path / name).touch()
    require_replaceable(tmp_path, {"part/own"}, "a model")
    with pytest.raises(NeureoError, match="is not empty: part/own"):
        require_replaceable(tmp_path)
    with pytest.raises(NeureoError, match="cannot be written"):
        require_replaceable(tmp_path / "part/own/below")
