import itertools
import random

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.align.aligner import Aligner, train_aligner
from neureo.align.error_rate import alignment_error, read_gold
from neureo.align.hmm import FAR, REACH, to_posteriors
from neureo.align.links import format_links
from neureo.align.settings import AlignSettings
from neureo.align.symmetrize import symmetrize
from neureo.errors import InputError
from neureo.limits import MAX_SENTENCE_TOKENS
from neureo.ragged import Ragged
from neureo.storage import load_arrays, save_arrays
from neureo.text.tokenized import read_tokens

# A synthetic language pair: word for word, but the first word goes last.
NUMBERS = [random.Random(seed).sample(range(20), 4) for seed in range(150)]
SOURCE = [[f"s{number}" for number in numbers] for numbers in NUMBERS]
TARGET = [[f"t{number}" for number in numbers[1:] + numbers[:1]] for numbers in NUMBERS]
ROTATION = "0-3 1-0 2-1 3-2"


def as_lines(links):
    return [format_links(row) for row in links.rows()]


@pytest.fixture(scope="module")
def aligner():
    return train_aligner(SOURCE, TARGET, AlignSettings())[0]


@pytest.mark.parametrize(("steps", "states"), [(1, 1), (4, 2), (3, REACH + 3)])
def test_forward_backward_equals_enumeration(steps, states):
    draw = np.random.default_rng(0).random
    scores, empty, jumps = draw((steps, states)), draw(steps), draw(FAR + 1)

    def jump(start, end):
        return REACH + end - start if abs(end - start) <= REACH else FAR

    def chance(start, end):
        return jumps[jump(start, end)] / sum(jumps[jump(start, other)] for other in range(states + 1))

    posteriors, counts, total = np.zeros_like(scores), np.zeros_like(jumps), 0
    for path in itertools.product([None, *range(states)], repeat=steps):
        visited = [-1, *(state for state in path if state is not None), states]
        weight = np.prod([chance(*move) for move in itertools.pairwise(visited)])
        weight *= np.prod([empty[step] if state is None else scores[step, state] for step, state in enumerate(path)])
        total += weight
        posteriors += weight * np.equal.outer(path, range(states))
        np.add.at(counts, [jump(*move) for move in itertools.pairwise(visited)], weight)
    found = np.zeros_like(jumps)
    to_posteriors(scores, empty, jumps, found)
    assert scores == pytest.approx(posteriors / total)
    assert found == pytest.approx(counts / total)


def joined(by_source, by_target, method):
    links = symmetrize(Ragged.from_rows([[], by_source]), Ragged.from_rows([[-1], by_target]), method)
    return set(map(tuple, links.row(1).tolist()))


def test_growing_takes_neighbours_and_then_links_between_free_words():
    by_source, by_target = [0, 0, -1, 4, 0], [0, -1, 0, -1, -1]
    assert joined(by_source, by_target, "grow-diag-final-and") == {(0, 0), (1, 0), (3, 4)}


@given(*[st.lists(st.integers(-1, 4), min_size=5, max_size=5)] * 2)
def test_symmetrisations_are_the_sets_that_they_name(by_source, by_target):
    reverse = {(i, j) for i, j in enumerate(by_source) if j >= 0}
    forward = {(i, j) for j, i in enumerate(by_target) if i >= 0}
    sets = {"forward": forward, "reverse": reverse, "union": forward | reverse, "intersection": forward & reverse}
    assert {method: joined(by_source, by_target, method) for method in sets} == sets
    grown = joined(by_source, by_target, "grow-diag-final-and")
    assert sets["intersection"] <= grown <= sets["union"]
    assert all(any(i == row or j == column for row, column in grown) for i, j in sets["union"])


def test_training_finds_the_links_and_skips_empty_sides():
    _, links = train_aligner([*SOURCE, [], ["s1"]], [*TARGET, ["t1"], []], AlignSettings())
    assert as_lines(links) == [ROTATION] * len(SOURCE) + ["", ""]


@pytest.mark.parametrize("text", [[], [[]]])
def test_nothing_to_align(text):
    assert as_lines(train_aligner(text, text, AlignSettings())[1]) == [""] * len(text)


def test_a_saved_aligner_links_new_pairs_and_new_names(aligner, tmp_path):
    aligner.save(tmp_path / "aligner")
    source, target = [["S1", "Zorro", "<s>", "s2"], ["s3", "s4"]], [["zorro", "<s>", "t2", "t1"], ["t3", "t4"]]
    assert as_lines(Aligner.load(tmp_path / "aligner").align(source, target)) == [ROTATION, "0-0 1-1"]


def test_long_pairs_are_aligned_up_to_the_limit(aligner, caplog):
    words = [str(number) for number in range(1000)]
    links = aligner.align([words, ["s1"] * (MAX_SENTENCE_TOKENS + 1)], [words, ["t1"]])
    assert as_lines(links) == [format_links(enumerate(range(1000))), ""]
    assert "first pair 2" in caplog.text


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("keys", lambda keys: keys + 10**6),
        ("keys", lambda keys: -keys),
        ("pairs", lambda counts: counts[1:]),
        ("pairs", lambda counts: counts * np.nan),
        ("jumps", lambda counts: counts[:, 1:]),
        ("words", lambda text: text[:-9]),
    ],
)
def test_a_damaged_aligner_is_refused(aligner, tmp_path, name, damage):
    aligner.save(tmp_path / "whole")
    arrays, metadata = load_arrays(tmp_path / "whole")
    save_arrays(tmp_path / "damaged", arrays | {name: damage(arrays[name])}, metadata)
    with pytest.raises(InputError, match="not an aligner"):
        Aligner.load(tmp_path / "damaged")


def test_the_command_trains_saves_and_aligns_again(neureo, tmp_path):
    source, target, gold, model = (tmp_path / name for name in ("source", "target", "gold", "aligner"))
    for path, sentences in ((source, SOURCE), (target, TARGET)):
        path.write_text("".join(" ".join(words) + "\n" for words in sentences))
    gold.write_text(ROTATION)
    trained = neureo("align", source, target, "iterations=4", "--save", model, "--gold", gold)
    assert trained.stdout.splitlines() == [ROTATION] * len(SOURCE)
    assert "AER 0.0" in trained.stderr
    assert neureo("align", source, target, "--model", model, "--symmetrization", "union").stdout == trained.stdout
    assert "line 2" in neureo("align", source, gold, code=2).stderr


def test_real_links_are_close_to_human_ones(data):
    folder = data / "de-en"
    sides = [
        read_tokens(folder / f"gold.{side}.gz") + read_tokens(folder / f"train.{side}.gz")[-4000:]
        for side in ("de", "en")
    ]
    links = train_aligner(*sides, AlignSettings())[1]
    assert alignment_error(links, *read_gold(folder / "gold.links.gz", *sides, folder / "gold.de.gz"))["aer"] < 21.5
