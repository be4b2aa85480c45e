from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.errors import InputError
from neureo.moses.ini import MosesFeature, MosesIni, check_score_count, read_moses_ini, write_moses_ini
from tests.phrases.examples import damaged

INI = """\
# a comment
[input-factors]
0
[mapping]
0 T 0
[distortion-limit]
6  # words
[early-distortion-cost]
yes
[feature]
UnknownWordPenalty
PhraseDictionaryMemory name=TM num-features=2 path=my files/table input-factor=0 table-limit=5
LexicalReordering num-features=6 type=hier-msd-bidirectional-fe-allff path=orientations
KENLM name=Big factor=0 path=lm
KENLM order=3 lazyken=0 path=lm
KENLM path=lm tuneable=false
[weight]
TM= 0.2 1e-3
LexicalReordering0= 1 2 3 4 5 6
Big= 0.5
KENLM0= -0.25
KENLM1= 1
"""


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "my files").mkdir()
    for name in ("my files/table.gz", "orientations", "lm", "compact.minlexr"):
        (tmp_path / name).touch()
    return tmp_path


def read(folder, content):
    (folder / "moses.ini").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_moses_ini(folder / "moses.ini")


@pytest.mark.parametrize(
    "content",
    [
        INI,
        INI.replace("\n", " \r\n\r\n").encode("utf-16"),
        INI.replace("= ", "\t=\t").replace(" path", "\tpath"),
        INI.replace("yes\n", "").replace("[distortion-limit]", "[dl]"),
        INI + "[drop-unknown]\n0\n[search-algorithm]\n1\n[threads]\n4\n",
    ],
)
def test_features_names_paths_and_limits(folder, caplog, content):
    assert read(folder, content) == MosesIni(
        (
            MosesFeature("unknown", "UnknownWordPenalty0", (1,), tuneable=False),
            MosesFeature("table", "TM", (0.2, 0.001), folder / "my files/table.gz", table_limit=5),
            MosesFeature(
                "orientation",
                "LexicalReordering0",
                (1, 2, 3, 4, 5, 6),
                folder / "orientations",
                orientation="hierarchical",
            ),
            MosesFeature("lm", "Big", (0.5,), folder / "lm"),
            MosesFeature("lm", "KENLM0", (-0.25,), folder / "lm", order=3),
            MosesFeature("lm", "KENLM1", (1,), folder / "lm", tuneable=False),
        ),
        distortion_limit=6,
        early_distortion=True,
    )
    assert not caplog.text


def test_unknown_section_is_noticed(folder, caplog):
    read(folder, INI + "[distortion-limt]\n3\n")
    assert "ignoring [distortion-limt]" in caplog.text


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "PhraseDictionaryMemory",
            "PhraseDictionaryCompact",
            "line 12: TM: PhraseDictionaryCompact is a binary",
        ),
        ("PhraseDictionaryMemory", "ProbingPT", "ProbingPT is a binary"),
        ("path=orientations", "path=compact", "compact is a binary.*Find the text table"),
        ("path=orientations", "path=absent", "line 13: LexicalReordering0: there is no file .*absent"),
        (" path=orientations", "", "has no path"),
        ("input-factor=0", "input-factor=0,1", "input-factor=0,1, and factors"),
        ("[input-factors]\n0", "[input-factors]\n0\n1", "line 4: .*factors are not supported"),
        ("0 T 0", "0 T 0\n0 G 0", "generation steps"),
        ("[mapping]", "[search-algorithm]\n3\n[mapping]", "chart models"),
        ("[mapping]", "[inputtype]\n1\n[mapping]", "confusion networks"),
        ("[mapping]", "[weight-lex]\n1\n[mapping]", r"\[weight-lex\] is not supported"),
        ("[mapping]", "[drop-unknown]\n[mapping]", "drop-unknown.*not supported"),
        ("UnknownWordPenalty", "WordTranslationFeature", "WordTranslationFeature makes sparse"),
        ("UnknownWordPenalty", "OpSequenceModel path=lm", "OpSequenceModel is not supported"),
        ("UnknownWordPenalty", "UnknownWordPenalty\nUnknownWordPenalty", "a second"),
        ("Big= 0.5", "Big= 0.5\nWT_a~b 0.1", "line 21: .*sparse features"),
        ("Big= 0.5", "Big= 0.5\nOther= 0.1", "Other is not under"),
        ("Big= 0.5", "Big= 0.5\nBig= 0.1", "Big has weights twice"),
        ("Big= 0.5", "", "line 14: Big has no weights"),
        ("Big= 0.5", "Big= nan", "finite number"),
        ("0.2 1e-3", "0.2 0.2 0.2", "line 18: TM has 3 weights, but the feature has 2 scores"),
        ("name=TM", "name=TM colour=red", "colour=red"),
        ("KENLM order", "KENLM name=Big order", "two features are named Big"),
        ("hier-msd", "hier-mslr", "hier-mslr-bidirectional"),
        ("6  #", "six #", "line 7: distortion-limit is 'six'"),
        ("yes", "perhaps", "true or false"),
        ("# a comment", "some text", "line 1: .*before any"),
        (INI, "", "no phrase table"),
    ],
)
def test_refusal_names_the_cause(folder, old, new, message):
    with pytest.raises(InputError, match=message):
        read(folder, INI.replace(old, new))


def test_score_count_must_fit_the_weights(folder):
    [table] = read(folder, INI).of_kind("table")
    check_score_count(folder / "moses.ini", table, 2)
    with pytest.raises(InputError, match=r"TM has 2 weights, but .*table\.gz has 4 scores"):
        check_score_count(folder / "moses.ini", table, 4)


@given(st.data())
def test_what_is_written_reads_back(folder, data):
    def feature(kind, name, count=1, **fields):
        weights = st.tuples(*[st.floats(-1e6, 1e6)] * count)
        return MosesFeature(
            kind, name, data.draw(weights), tuneable=kind != "unknown" and data.draw(st.booleans()), **fields
        )

    count, limit = data.draw(st.integers(1, 6)), data.draw(st.integers(0, 50))
    orientation = data.draw(st.sampled_from(["word", "hierarchical"]))
    optional = [
        feature("orientation", "Order", 6, path=folder / "orientations", orientation=orientation),
        feature("lm", "LM0", path=folder / "lm", order=3),
        feature("lm", "LM1", path=folder / "lm"),
        *(feature(kind, kind) for kind in ("distortion", "word_penalty", "phrase_penalty", "unknown", "input")),
    ]
    features = [feature("table", "TM", count, path=folder / "my files/table.gz", table_limit=limit)]
    features += data.draw(st.lists(st.sampled_from(optional), unique=True))
    ini = data.draw(
        st.builds(
            MosesIni,
            st.permutations(features).map(tuple),
            st.integers(-1, 30),
            st.booleans(),
            st.none() | st.integers(1, 1000),
            st.none() | st.floats(0, 1),
            st.integers(1, 30),
            st.sampled_from(["text", "plf"]),
        )
    )
    write_moses_ini(ini, folder / "written.ini")
    assert read_moses_ini(folder / "written.ini") == ini
    assert str(folder) not in (folder / "written.ini").read_text("utf-8")


@given(damaged(INI.encode()))
def test_damage_gives_our_error_or_a_usable_ini(folder, content):
    with suppress(InputError):
        ini = read(folder, content)
        assert len(ini.of_kind("table")) == 1
        assert all(feature.weights and (feature.path is None or feature.path.is_file()) for feature in ini.features)
