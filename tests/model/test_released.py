"""Models that the first release trained on raw news give the translations and scores that it gave."""

import json
import tarfile

import pytest


@pytest.mark.parametrize("name", ["raw-logistic", "raw-contextual"])
def test_a_released_model_translates_as_it_did(data, neureo, name, tmp_path):
    with tarfile.open(data.parent / "released" / "fe32f02.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    output = neureo("translate", tmp_path / name, "-i", tmp_path / "input.de", "--output-format", "jsonl").stdout
    expected = (tmp_path / f"{name}.jsonl").read_text("utf-8").splitlines()
    for new, old in zip(map(json.loads, output.splitlines()), map(json.loads, expected), strict=True):
        assert (new["text"], new["links"], new["order"]) == (old["text"], old["links"], old["order"])
        assert new["score"] == pytest.approx(old["score"], abs=1e-4)
        assert new["features"] == {name: pytest.approx(values, abs=1e-3) for name, values in old["features"].items()}
