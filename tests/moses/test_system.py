import gzip

import pytest

import neureo
from neureo.cli.jobs.export import export_model, export_moses
from neureo.data.reader import read_lines
from neureo.data.tokenized import read_sentences
from neureo.lm.table import LmTable
from neureo.moses.system import MosesSystem, write_system
from neureo.search.settings import SearchSettings
from neureo.search.weights import Features
from tests.lm.examples import estimate
from tests.phrases.examples import table_of

# The French-English model of Moses' regression tests, as Moses 1 would have had it on another machine.
OLD_INI = """\
[ttable-file]
0 0 0 5 /another/machine/model/phrase-table.gz
[lmodel-file]
8 0 5 /another/machine/lm/{kind}.blm
[distortion-file]
0-0 msd-bidirectional-fe 6 /another/machine/model/reordering-table
[distortion-limit]
6
[weight-d]
0.5
0.3 0.3 0.3 0.3 0.3 0.3
[weight-l]
0.5
[weight-t]
0.2 0.2 0.2 0.2 0.2
[weight-w]
-1
"""


def old_ini(data, folder, kind):
    for file in (*data.parent.glob("moses/fr-en/*-table.gz"), *data.parent.glob("moses/kenlm/*.blm")):
        (folder / file.name).symlink_to(file)
    (folder / "moses.ini").write_text(OLD_INI.format(kind=kind))
    return folder / "moses.ini"


def assert_moses_best_scores(data, path, engine):
    folder, best = data.parent / "moses/fr-en", {}
    for fields in (line.split("|||") for line in read_lines(folder / "nbest.txt")):
        best.setdefault(fields[0], float(fields[3]))
    translator = neureo.load(path, engine=engine, device="cpu", threads=2 if engine == "compiled" else 1, beam=50)
    found = translator.decode(translator.prepare(read_sentences(folder / "input.txt")))
    assert [entry.scores[0] for entry in found] == pytest.approx(list(best.values()), rel=1e-5)  # six digits


@pytest.mark.parametrize(("kind", "engine"), [("probing", "compiled"), ("probing", "batched"), ("trie", "compiled")])
def test_old_ini_with_a_binary_model_gives_moses_best_scores(data, tmp_path, kind, engine):
    assert_moses_best_scores(data, old_ini(data, tmp_path, kind), engine)


def test_probing_model_shares_a_search_with_an_ordinary_one(data, tmp_path):
    ini = old_ini(data, tmp_path, "probing")
    ini.write_text(
        ini.read_text().replace(".blm\n", ".blm\n8 0 5 trie.blm\n").replace("[weight-l]\n0.5", "[weight-l]\n0.3\n0.2")
    )
    assert_moses_best_scores(data, ini, "batched")


def test_probing_model_survives_both_exports(data, tmp_path):
    export_model(old_ini(data, tmp_path, "probing"), tmp_path / "saved")
    export_moses(tmp_path / "saved", tmp_path / "again")
    assert_moses_best_scores(data, tmp_path / "again/moses.ini", "compiled")


@pytest.mark.parametrize(
    ("holds_escapes", "expected"),
    [(False, "&amp;apos;s &amp;amp; &amp; &quot;"), (True, "&apos;s &amp;amp; &amp; &quot;")],
)
def test_words_are_escaped_once_and_alike_in_all_files(tmp_path, holds_escapes, expected):
    words = ["&apos;s", "&amp;", "&", '"']
    table, lm = table_of([(["a"], words, {(0, 0)})]), LmTable.from_ngrams(estimate([words], 5))
    system = MosesSystem(Features.default(4, 1, "waw"), table, [lm], SearchSettings(), None, "text")
    write_system(system, tmp_path, holds_escapes)
    for name in ("phrase-table.gz", "lm0.arpa.gz"):
        assert expected in gzip.decompress((tmp_path / name).read_bytes()).decode()
    assert "WaW" not in (tmp_path / "moses.ini").read_text()
