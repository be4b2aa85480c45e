import json
import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.errors import MAX_LATTICE_EDGES, MAX_LATTICE_NODES, InputError
from neureo.lattice.graph import Edge, Lattice, lattice_from_edges
from neureo.lattice.jsonl import format_lattice, parse_lattice
from neureo.moses.plf import PlfReader, format_plf
from tests.lattice.examples import parsed, texts
from tests.lattice.plf import parse_plf, read_plf

ODD_WORDS = ["a", "|", "|||", "<s>", "[x]", "&amp;", "&", "'", '"', "\\", "\\'", "*EPS*", "(", "),", "كتب"]
SENTENCE = parsed("came/VERB/0/root A/NOUN/1/nsubj")


@st.composite
def lattices(draw, words=ODD_WORDS):
    final = draw(st.integers(0, 5))
    ends = [
        (start, end)
        for start in range(final)
        for end in [start + 1, *draw(st.lists(st.integers(start + 1, final), max_size=2))]
    ]
    weights = st.sampled_from([0.0, -0.5, -3.25])
    return lattice_from_edges([Edge(*pair, draw(st.sampled_from(words)), draw(weights)) for pair in ends])


@st.composite
def damaged(draw, lines):
    line = draw(lines)
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(line)))
        patch = draw(
            st.text("(),'\"\\-09e. {}[]:", max_size=2) | st.sampled_from(["1e999", "NaN", "null", "9" * 30, "\\ud800"])
        )
        line = line[:at] + patch + line[at + draw(st.sampled_from([0, 1, 1, 2, 20])) :]
    return line


def best_weights(lattice):
    best = {}
    for text, path in zip(texts(lattice), lattice.paths(), strict=True):
        text = " ".join(text.split())
        best[text] = max(best.get(text, -math.inf), float(lattice.log_weights[path].sum()))
    return best


def assert_sound(lattice):
    nodes = set(range(lattice.final_node + 1))
    assert (lattice.starts < lattice.ends).all() and (np.diff(lattice.starts) >= 0).all()
    assert {*lattice.starts.tolist(), lattice.final_node} == nodes == {0, *lattice.ends.tolist()}
    assert np.isfinite(lattice.log_weights).all() and all(word.split() == [word] for word in lattice.words)


@pytest.mark.parametrize(("write", "read"), [(format_plf, parse_plf), (format_lattice, parse_lattice)])
@given(lattice=lattices())
def test_what_is_written_reads_back_the_same(write, read, lattice):
    again = read(write(lattice))
    assert again.words == lattice.words
    assert (again.starts.tolist(), again.ends.tolist()) == (lattice.starts.tolist(), lattice.ends.tolist())
    assert again.log_weights == pytest.approx(lattice.log_weights, abs=1e-5)


@given(damaged(lattices().map(format_plf)))
def test_damaged_plf_is_refused_or_sound(line):
    with suppress(InputError):
        assert_sound(parse_plf(line))


@given(damaged((lattices() | st.just(Lattice.from_sentence(SENTENCE))).map(format_lattice)))
def test_damaged_json_is_refused_or_sound(line):
    with suppress(InputError):
        assert_sound(parse_lattice(line))


@given(lattices(["a", "b", ""]))
def test_removing_epsilons_keeps_each_texts_best_weight(lattice):
    expected = {text: weight for text, weight in best_weights(lattice).items() if text} or {"": 0}
    without = parse_plf(format_plf(lattice).replace("''", "'*EPS*'"))
    assert_sound(without)
    assert best_weights(without) == pytest.approx(expected, abs=1e-4)


def test_a_confusion_network_needs_no_skips():
    lattice = parse_plf("""( (("l'a", 0.5), ('*EPS*', 0.5)), (('b', 1e0),) )""")
    assert best_weights(lattice) == pytest.approx({"l'a b": math.log(0.5), "b": math.log(0.5)})


@pytest.mark.parametrize("line", ["", "  ", "()", "((('*EPS*',1,1),),)"])
def test_empty_lattices(line):
    assert parse_plf(line).words == []


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("((('a',1,1),),(('b',1", "cut off"),
        ("((('a',1,1),),", "cut off"),
        ("((('a',1,3),),(('b',1,1),),)", "past the end"),
        ("((('a',1,1),('b',1,2),),(),)", "node 1 leads nowhere"),
        ("((('a',1,2),),(('b',1,1),),)", "no edge leads to node 1"),
        ("((('a',1,0),),)", "does not lead forward"),
        ("((('a',1e999,1),),)", "weight out of range"),
        ("((('a b',1,1),),)", "white space"),
        ("((('a',0.5,0.5,1),),)", "several weights"),
        ("((('a',1,1),),) x", "text follows"),
        ("plain text", "is not PLF"),
        pytest.param("(" * 100_000 + ")", "is not PLF", id="nesting"),
        pytest.param("(" + "(('a',1,1),)," * MAX_LATTICE_NODES + ")", "limit", id="nodes"),
        pytest.param("((" + "('a',1,1)," * (MAX_LATTICE_EDGES + 1) + "),)", "limit", id="edges"),
        pytest.param("(" + "(('a',1,1),('*EPS*',1,1),)," * 4000 + ")", "too large", id="epsilons"),
    ],
)
def test_faulty_plf_is_refused_with_its_line(line, cause):
    with pytest.raises(InputError, match=f"line 3: .*{cause}"):
        parse_plf(line, None, 3)


def test_a_negative_weight_anywhere_makes_the_file_logs(tmp_path):
    (path := tmp_path / "in.plf").write_text("((('a',0,1),),)\n((('b',0.5,1),),)\n((('c',-2,1),),)\n")
    assert [lattice.log_weights[0] for lattice in read_plf(path)] == [0, 0.5, -2]
    with pytest.raises(InputError, match=r"line 3: .*--plf-weights log"):
        list(read_plf(path, "probability"))


def test_a_minus_in_a_word_or_an_exponent_is_no_negative_weight(tmp_path):
    (path := tmp_path / "in.plf").write_text("((('a',0.5,1),),)\n((('-2',1e-2,1),('b',0,1),),)\n")
    weights = np.concatenate([lattice.log_weights for lattice in read_plf(path)])
    assert weights == pytest.approx([math.log(0.5), math.log(0.01), -100])
    assert next(read_plf(path, "log")).log_weights[0] == 0.5


def test_a_pipe_is_decided_by_its_first_telling_line():
    logs, probabilities = PlfReader(None), PlfReader(None)
    assert [logs.parse(f"((('a',{weight},1),),)", 1).log_weights[0] for weight in (0, -1, 0.5)] == [0, -1, 0.5]
    assert probabilities.parse("((('a',1,1),),)", 1).log_weights[0] == 0
    with pytest.raises(InputError, match="line 2: has a negative weight"):
        probabilities.parse("((('a',-1,1),),)", 2)


def test_a_speech_recognisers_lattices_read(data):
    read = list(read_plf(data.parent / "lattices" / "callhome_evltest.es.plf.gz"))
    assert len(read) == 1829
    assert read[0].log_weights[:2] == pytest.approx([0, -0.148193359])
    for lattice in read:
        assert_sound(lattice)


def test_json_keeps_the_sentence_and_the_positions():
    lattice = parse_lattice(format_lattice(Lattice.from_sentence(SENTENCE)))
    assert (lattice.sentence, lattice.positions.tolist()) == (SENTENCE, [0, 1])


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda record: record["edges"][1].update(position=7), "position"),
        (lambda record: record["edges"][1].update(position=0, word="came"), "not a permutation"),
        (lambda record: record["edges"].pop(), "leave out words"),
        (lambda record: record["edges"][0].update(end="1"), "edges: 0: end"),
        (lambda record: record["edges"][1].update(end=10**12), "limit"),
        (lambda record: record["sentence"].update(tags=["X"]), "1 tags for 2 words"),
        (lambda record: record["sentence"].update(heads=[1, 0]), "cycle"),
        (lambda record: record.pop("sentence"), "no sentence"),
    ],
)
def test_a_faulty_record_is_refused_with_its_line(change, cause):
    record = json.loads(format_lattice(Lattice.from_sentence(SENTENCE)))
    change(record)
    with pytest.raises(InputError, match=f"line 3: .*{cause}"):
        parse_lattice(json.dumps(record), None, 3)
