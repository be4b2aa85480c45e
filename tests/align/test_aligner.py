import itertools
import random
import tarfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.align import shards
from neureo.align.aligner import Aligner
from neureo.align.error_rate import alignment_error, long_jump_accuracy, read_gold
from neureo.align.hmm import JUMPS, REACH, STAY, Jumps, to_posteriors
from neureo.align.settings import AlignSettings
from neureo.align.symmetrize import symmetrize
from neureo.core.arrays import Ragged
from neureo.core.errors import MAX_SENTENCE_TOKENS, InputError
from neureo.core.resources import limited_to
from neureo.core.storage import load_arrays, save_arrays
from neureo.data.alignments import format_links, links_from_rows
from neureo.data.corpus import Corpus
from neureo.text.sentence import Sentence
from tests.align.linking import as_lines, linked, train_aligner
from tests.lm.examples import read_tokens

# A synthetic language pair: word for word, but the first word goes last.
NUMBERS = [random.Random(seed).sample(range(20), 4) for seed in range(150)]
SOURCE = [[f"s{number}" for number in numbers] for numbers in NUMBERS]
TARGET = [[f"t{number}" for number in numbers[1:] + numbers[:1]] for numbers in NUMBERS]
ROTATION = "0-3 1-0 2-1 3-2"


@pytest.fixture(scope="module")
def aligner():
    return train_aligner(SOURCE, TARGET, AlignSettings())[0]


@pytest.mark.parametrize(("steps", "states"), [(1, 1), (4, 2), (3, REACH + 3)])
def test_forward_backward_equals_enumeration(steps, states):
    draw = np.random.default_rng(0).random
    scores, empty, weights = draw((steps, states)), draw(steps), Jumps(draw((JUMPS, states + 1)), draw((JUMPS, steps)))

    def jump(start, end):
        return STAY + np.clip(end - start, -STAY, STAY)

    def chance(start, end):
        leaving = weights.leaving[:, start + 1]
        return leaving[jump(start, end)] / sum(leaving[jump(start, other)] for other in range(states + 1))

    posteriors, counts, total = np.zeros_like(scores), Jumps(*map(np.zeros_like, weights)), 0
    for path in itertools.product([None, *range(states)], repeat=steps):
        linked = [step for step, state in enumerate(path) if state is not None]
        moves = list(itertools.pairwise([-1, *(path[step] for step in linked), states]))
        taken = [(jump(*move), step) for move, step in zip(moves, linked, strict=False)]
        weight = np.prod([chance(*move) for move in moves] + [weights.taking[cell] for cell in taken])
        weight *= np.prod([empty[step] if state is None else scores[step, state] for step, state in enumerate(path)])
        total += weight
        posteriors += weight * np.equal.outer(path, range(states))
        for move in moves:
            counts.leaving[jump(*move), move[0] + 1] += weight
        for cell in taken:
            counts.taking[cell] += weight
    found = Jumps(*map(np.zeros_like, weights))
    to_posteriors(scores, empty, weights, found)
    assert scores == pytest.approx(posteriors / total)
    assert found.leaving == pytest.approx(counts.leaving / total)
    assert found.taking == pytest.approx(counts.taking / total)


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
    assert as_lines(linked(Aligner.load(tmp_path / "aligner"), source, target)) == [ROTATION, "0-0 1-1"]


def test_long_pairs_are_aligned_up_to_the_limit(aligner, caplog):
    words = [str(number) for number in range(1000)]
    links = linked(aligner, [words, ["s1"] * (MAX_SENTENCE_TOKENS + 1)], [words, ["t1"]])
    assert as_lines(links) == [format_links(enumerate(range(1000))), ""]
    assert "first pair 2" in caplog.text


@pytest.mark.parametrize(
    ("name", "damage"),
    [
        ("keys", lambda keys: keys + 10**6),
        ("keys", lambda keys: -keys),
        ("pairs", lambda counts: counts[1:]),
        ("pairs", lambda counts: counts * np.nan),
        ("leaving", lambda weights: weights[:, 1:]),
        ("classes", lambda classes: classes + 1000),
        ("words", lambda text: text[:-9]),
    ],
)
def test_a_damaged_aligner_is_refused(aligner, tmp_path, name, damage):
    aligner.save(tmp_path / "whole")
    arrays, metadata = load_arrays(tmp_path / "whole")
    save_arrays(tmp_path / "damaged", arrays | {name: damage(arrays[name])}, metadata)
    with pytest.raises(InputError, match="not an aligner"):
        Aligner.load(tmp_path / "damaged")


def test_threads_change_nothing(monkeypatch, tmp_path):
    monkeypatch.setattr("neureo.align.training._BLOCK_CELLS", 100)
    for threads in (1, 3):
        with limited_to(threads=threads):
            train_aligner(SOURCE, TARGET, AlignSettings())[0].save(tmp_path / str(threads))
    assert (tmp_path / "1").read_bytes() == (tmp_path / "3").read_bytes()


def test_one_thread_learns_alone(monkeypatch):
    monkeypatch.setattr("neureo.core.parallel.ThreadPoolExecutor", None)
    with limited_to(threads=1):
        assert format_links(Aligner.learn(SOURCE, TARGET, AlignSettings()).link(SOURCE[0], TARGET[0])) == ROTATION


def test_one_pair_gets_the_links_that_it_gets_among_others(aligner):
    many = [[f"new{number}" for number in range(start, start + 900)] for start in range(0, 4500, 900)]
    source, target = ["s1", "Zorro", "s3", "s2"], ["zorro", "t3", "t2", "t1"]
    assert format_links(aligner.link(source, target)) == ROTATION
    assert aligner.link([], target).shape == (0, 2)
    many = [[word[::-1] for word in words] for words in many]  # more new stems than the model has room for
    assert as_lines(linked(aligner, [*many, source], [["t1"]] * len(many) + [target]))[-1] == ROTATION


def test_shards_give_the_links_of_the_whole_and_are_not_done_twice(aligner, tmp_path, monkeypatch):
    source, target = [*SOURCE, [], ["s7", "s1"]], [*TARGET, ["t1"], ["t7", "t1"]]
    Corpus(map(Sentence, source), target).save(tmp_path / "text")
    corpus, expected = Corpus.load(tmp_path / "text"), as_lines(train_aligner(source, target, AlignSettings())[1])
    monkeypatch.setattr(shards, "SHARD_WORDS", 200)
    for _ in range(2):
        file = shards.learned_aligner(corpus, AlignSettings(), tmp_path / "work")
        assert as_lines(shards.stored_links(file, corpus, tmp_path / "work")) == expected
        monkeypatch.setattr(Aligner, "learn", None)
        monkeypatch.setattr(Aligner, "links_of", None)
    assert len(list((tmp_path / "work/shards").iterdir())) > 2


def test_an_aligner_that_learns_from_a_sample_links_all_pairs(caplog):
    with caplog.at_level("INFO", "neureo"):
        links = train_aligner(SOURCE, TARGET, AlignSettings(training_words=807))[1]
    assert "learns from 100 of 150 pairs" in caplog.text
    assert as_lines(links) == [ROTATION] * len(SOURCE)


def test_text_without_spaces_gets_a_notice(neureo, tmp_path):
    def said(japanese):
        return neureo("align", "-", stdin=f"{japanese} ||| the cat drinks water\n").stderr

    assert "not to be tokenised" in said("猫は水を飲む")
    assert "tokenised" not in said("猫 は 水 を 飲む")


def test_new_words_are_linked_by_their_spelling(aligner):
    source, target = ["s1", "Kommission", "Präsident", "s2"], ["commission", "president", "t2", "t1"]
    unlike = ["board", "chair", "t2", "t1"]
    by_spelling, by_position = as_lines(linked(aligner, [source] * 2, [target, unlike]))
    assert by_spelling == ROTATION != by_position


def test_long_jumps_are_steps_of_the_reference_order_over_three_words():
    def in_order(*order):
        return links_from_rows([[(word, place) for place, word in enumerate(order)]])

    people, ours = in_order(0, 5, 1, 2, 3, 4, 6), in_order(0, 5, 6, 1, 2, 3, 4)  # 0>5 and 5>1; 0>5 and 6>1
    assert long_jump_accuracy(ours, people, [7]) == {"right": 1, "wanted": 2, "precision": 50, "recall": 50}
    assert long_jump_accuracy(ours, in_order(0, 4, 5, 6, 3, 2, 1), [7])["wanted"] == 1  # 6>3 counts, 0>4 does not


def test_the_command_trains_saves_and_aligns_again(neureo, tmp_path):
    source, target, gold, model = (tmp_path / name for name in ("source", "target", "gold", "aligner"))
    for path, sentences in ((source, SOURCE), (target, TARGET)):
        path.write_text("".join(" ".join(words) + "\n" for words in sentences))
    gold.write_text(ROTATION)
    trained = neureo("align", source, target, "iterations=4", "--save", model, "--gold", gold)
    assert trained.stdout.splitlines() == [ROTATION] * len(SOURCE)
    assert "AER 0.0" in trained.stderr
    assert "Long jumps: 1 of 1" in trained.stderr
    bars = "".join(f"{' '.join(one)} ||| {' '.join(other)}\n" for one, other in zip(SOURCE, TARGET, strict=True))
    assert neureo("align", "-", "symmetrization=union", "--model", model, stdin=bars).stdout == trained.stdout
    assert "line 2" in neureo("align", source, gold, code=2).stderr


def test_real_links_are_close_to_human_ones(data):
    folder = data / "de-en"
    sides = [
        read_tokens(folder / f"gold.{side}.gz") + read_tokens(folder / f"train.{side}.gz")[-4000:]
        for side in ("de", "en")
    ]
    links = train_aligner(*sides, AlignSettings())[1]
    assert alignment_error(links, *read_gold(folder / "gold.links.gz", *sides, folder / "gold.de.gz"))["aer"] < 19


def test_a_released_aligner_gives_the_links_that_it_gave(neureo, data, tmp_path):
    with tarfile.open(data.parent / "released" / "fe32f02.tar.xz") as archive:
        for name in ("saved.aligner", "t.de", "t.en", "aligned.txt"):
            (tmp_path / name).write_bytes(archive.extractfile(name).read())
    result = neureo("align", tmp_path / "t.de", tmp_path / "t.en", "--model", tmp_path / "saved.aligner")
    assert result.stdout == (tmp_path / "aligned.txt").read_text()
