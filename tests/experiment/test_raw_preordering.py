import pytest

import neureo
from neureo.experiment.synthetic import write_corpus

pytestmark = pytest.mark.slow


def test_a_preordered_test_set_has_its_own_numbers_and_placeholders(tmp_path):
    write_corpus(tmp_path)
    for side in ("de", "en"):
        lines = (tmp_path / f"train.{side}").read_text("utf-8").splitlines()[:150]
        (tmp_path / f"train.{side}").write_text("".join(f"{line}\n" for line in lines), "utf-8")
    (tmp_path / "test.tsv").write_text("der Arzt hat 1987 250 Briefe %s gelesen\tthe doctor has read 250 %s in 1987\n")
    (tmp_path / "config.yaml").write_text(
        "task: preorder\nwaw: {epochs: 1}\n"
        "data: {train: {source: train.de, target: train.en}, test: {file: test.tsv}, tokenized: false}\n"
    )
    neureo.run(tmp_path / "config.yaml", tmp_path / "run", threads=1)
    words = (tmp_path / "run/systems/baseline/test.txt").read_text("utf-8").split()
    assert sorted(words) == ["%s", "1987", "250", "Arzt", "Briefe", "der", "gelesen", "hat"]
