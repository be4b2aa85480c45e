from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.errors import InputError
from neureo.core.storage import load_arrays, save_arrays
from neureo.lattice.graph import Lattice
from neureo.moses.tables import write_moses_table
from neureo.phrases import table as validation
from neureo.phrases.table import PhraseTable
from neureo.search.decoder import Decoder
from neureo.search.problem.inputs import SearchInput
from neureo.search.settings import SearchSettings
from neureo.text.sentence import Sentence
from tests.phrases.examples import entries, table_of
from tests.search.synthetic import make_world


@pytest.fixture(scope="module")
def table():
    return table_of([("abc", "xyz", {(0, 1), (1, 0), (2, 2)}), ("cab", "zy", {(0, 0), (1, 1)})])


@pytest.fixture
def saved(table, tmp_path):
    table.save(tmp_path / "table")
    return tmp_path / "table"


def load_changed(saved, name, change):
    arrays = {name: array.copy() for name, array in load_arrays(saved)[0].items()}
    arrays[name] = change(arrays[name])
    save_arrays(saved.with_name("changed"), arrays)
    return PhraseTable.load(saved.with_name("changed"))


def with_value(position, value):
    def change(array):
        array.flat[position % array.size] = value
        return array

    return change


def test_saved_table_loads_the_same(table, saved):
    assert entries(PhraseTable.load(saved)) == entries(table)
    assert PhraseTable.load(saved).counts.tolist() == table.counts.tolist()


def test_table_without_counts_loads(table, tmp_path):
    replace(table, counts=None).save(tmp_path / "table")
    assert PhraseTable.load(tmp_path / "table").counts is None


@pytest.mark.parametrize("name", [name for name in validation._LAYOUT if not name.endswith(("vocabulary", "steps"))])
@pytest.mark.parametrize("change", [lambda array: array[:1], lambda array: array.astype(np.float64), np.atleast_3d])
def test_wrong_shape_or_type_is_refused(saved, name, change):
    with pytest.raises(InputError, match="not a valid phrase table"):
        load_changed(saved, name, change)


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("scores", with_value(-1, np.nan)),
        ("orientations", with_value(-1, np.inf)),
        ("orientations", with_value(0, -1)),
        ("source_vocabulary", lambda array: array[:2]),
        ("target_vocabulary", lambda array: array[:2]),
        ("child_offsets", with_value(1, 1)),
        ("pair_offsets", with_value(1, 1)),
    ],
)
def test_wrong_value_is_refused(saved, name, change):
    with pytest.raises(InputError, match="not a valid phrase table"):
        load_changed(saved, name, change)


def test_file_of_another_kind_is_refused(tmp_path):
    save_arrays(tmp_path / "other", {"scores": np.zeros(1)})
    with pytest.raises(InputError, match="not a valid phrase table"):
        PhraseTable.load(tmp_path / "other")


@given(
    st.sampled_from([name for name, (types, _) in validation._LAYOUT.items() if types.startswith("int")]),
    st.integers(0, 40),
    st.integers(-1, 12) | st.sampled_from([-(2**31), 2**31 - 1]),
)
def test_a_table_that_loads_has_every_index_in_range(saved, name, position, value):
    try:
        table = load_changed(saved, name, with_value(position, value))
    except InputError:
        return
    assert min(table.node_words[1:].min(), table.targets.values.min(), table.alignment_ids.min()) >= 0
    assert table.orientation_ids.min() >= 0
    for (source, target), (_, links, _) in entries(table).items():
        for link in links.split():
            i, j = map(int, link.split("-"))
            assert i < len(source.split()) and j < len(target.split())


def best_scores(world, table, words):
    inputs = [SearchInput(Lattice.from_sentence(Sentence(list(words))), np.zeros((len(words) + 1, len(words)), "f"))]
    decoder = Decoder(replace(world.models, table=table), SearchSettings(table_limit=1), "compiled")
    return next(iter(decoder.decode(inputs, world.features, 5))).scores.tolist()


def test_search_reads_scores_as_steps(tmp_path):
    world = make_world(0, tmp_path)
    table, steps = world.models.table, np.array([-0.5, 4], np.float32)
    in_steps = replace(table, scores=table.scores / steps, score_steps=steps)
    assert best_scores(world, in_steps, "abcd") == best_scores(world, table, "abcd")


def test_damage_in_a_large_table_is_found_when_it_is_met(tmp_path, monkeypatch):
    monkeypatch.setattr("neureo.phrases.table._CHECKED_AT_ONCE", 1)
    world = make_world(0, tmp_path)
    whole = world.models.table
    whole.save(tmp_path / "saved")
    spoilt, sound = whole.source_vocabulary.decode(whole.node_words[1:3])
    table = load_changed(tmp_path / "saved", "targets.values", with_value(0, 10**6))
    assert best_scores(world, table, sound) == best_scores(world, whole, sound)
    with pytest.raises(InputError, match="not a valid phrase table"):
        best_scores(world, table, spoilt)
    with pytest.raises(InputError, match="not a valid phrase table"):
        write_moses_table(PhraseTable.load(tmp_path / "changed"), tmp_path / "text")
