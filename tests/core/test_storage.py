import gzip

import numpy as np
import pytest

from neureo.core.errors import InputError
from neureo.core.storage import load_arrays, save_arrays, write_text


def test_arrays_come_back_with_their_types_and_shapes(tmp_path):
    arrays = {"empty": np.zeros((0, 2), np.int32), "bytes": np.arange(3, dtype=np.uint8), "strided": np.eye(3)[:, ::2]}
    save_arrays(tmp_path / "file", arrays, {"note": "ü"})
    loaded, metadata = load_arrays(tmp_path / "file")
    assert metadata == {"note": "ü"}
    for name, array in arrays.items():
        np.testing.assert_array_equal(loaded[name], array, strict=True)
        assert loaded[name].flags.aligned


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    save_arrays(tmp_path / "file", {"values": np.arange(100)})
    (tmp_path / "file").write_bytes((tmp_path / "file").read_bytes()[:-1])
    with pytest.raises(InputError, match="missing or damaged"):
        load_arrays(tmp_path / "file")


def test_an_interrupted_write_changes_nothing(tmp_path):
    with write_text(tmp_path / "file.gz") as stream:
        stream.write("whole\n")
    with pytest.raises(KeyboardInterrupt), write_text(tmp_path / "file.gz") as stream:
        stream.write("half")
        raise KeyboardInterrupt
    assert [gzip.decompress(path.read_bytes()) for path in tmp_path.iterdir()] == [b"whole\n"]
