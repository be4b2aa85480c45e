from collections import Counter, defaultdict
from itertools import combinations, islice, product
from math import log, prod
from pathlib import Path
from statistics import mean
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import fisher_exact

from neureo.core.errors import NeureoError
from neureo.core.resources import limited_to
from neureo.data.alignments import format_links, links_from_rows
from neureo.data.corpus import Corpus
from neureo.data.reader import read_lines
from neureo.moses.tables import read_moses_table
from neureo.phrases import build, extraction, pruning
from neureo.phrases.build import write_pairs
from neureo.phrases.settings import LARGE_CORPUS, PhraseSettings
from neureo.phrases.table import PhraseTable
from neureo.text.sentence import Sentence
from tests.phrases.examples import aligned_corpora, assert_same_entries, build_table, entries, pair_counts, table_of


def blocks(source, target, links):
    """Every (source start, source end, target start, target end) that is consistent with the links."""
    return [
        (a, b, c, d)
        for (a, b), (c, d) in product(combinations(range(len(source) + 1), 2), combinations(range(len(target) + 1), 2))
        if any(a <= i < b for i, _ in links) and all((a <= i < b) == (c <= j < d) for i, j in links)
    ]


def orientations(block, links, neighbours):
    a, b, c, d = block
    kinds = []
    for row, straight, crossed in ((c - 1, (a - 1, 1), (b, 0)), (d, (b, 0), (a - 1, 1))):
        corners = {corner for e, f, _, h in neighbours if h - 1 == row for corner in ((e, 0), (f - 1, 1))}
        linked = ((straight[0], row) in links, (crossed[0], row) in links)
        is_monotone, is_swap = (
            linked == (True, False) or straight in corners,
            linked == (False, True) or crossed in corners,
        )
        kinds.append(0 if is_monotone else 1 if is_swap else 2)
    return kinds[0], 3 + kinds[1]


def lexical_scorer(rows):
    """The log lexical weight of a target phrase given a source phrase."""
    counts = defaultdict(Counter)
    for source, target, links in rows:
        for j, word in enumerate(target):
            for given_word in [source[i] for i, k in links if k == j] or [None]:
                counts[given_word][word] += 1
        for i in set(range(len(source))) - {i for i, _ in links}:
            counts[source[i]][None] += 1

    def score(source, target, alignments):
        partners = max(
            (count, [sorted(i for i, k in links if k == j) for j in range(len(target))])
            for links, count in alignments.items()
        )[1]
        givens = [[counts[source[i]] for i in row] or [counts[None]] for row in partners]
        weight = prod(mean(row[word] / row.total() for row in rows) for word, rows in zip(target, givens, strict=True))
        return log(weight), sorted((i, j) for j, row in enumerate(partners) for i in row)

    return score


def plain_table(rows, max_length, orientation):
    """The table by the definitions, with no regard for speed."""
    alignments, kinds = defaultdict(Counter), defaultdict(Counter)
    for source, target, links in rows:
        found, edges = blocks(source, target, links), {(-1, -1), (len(source), len(target))}
        for a, b, c, d in found:
            if max(b - a, d - c) <= max_length:
                pair = tuple(source[a:b]), tuple(target[c:d])
                alignments[pair][frozenset((i - a, j - c) for i, j in links if a <= i < b)] += 1
                kinds[pair].update(orientations((a, b, c, d), links | edges, found if orientation != "word" else []))
    direct = lexical_scorer(rows)
    inverse = lexical_scorer([(target, source, {(j, i) for i, j in links}) for source, target, links in rows])
    table = {}
    for (source, target), seen in alignments.items():
        count = seen.total()
        of_source, of_target = (
            sum(other.total() for pair, other in alignments.items() if pair[side] == phrase)
            for side, phrase in enumerate((source, target))
        )
        direct_weight, links = direct(source, target, seen)
        inverse_weight, _ = inverse(target, source, {frozenset((j, i) for i, j in row): n for row, n in seen.items()})
        table[" ".join(source), " ".join(target)] = (
            [log(count / of_target), inverse_weight, log(count / of_source), direct_weight],
            format_links(links),
            orientation and [log((kinds[source, target][kind] + 0.5) / (count + 1.5)) for kind in range(6)],
        )
    return table


@given(aligned_corpora(), st.sampled_from([1, 3, 15]), st.sampled_from(["word", "hierarchical", None]), st.booleans())
def test_table_follows_the_definitions_in_shards_of_any_size(tmp_path, rows, max_length, orientation, tiny_shards):
    with (
        mock.patch.multiple(build, SHARD_WORDS=12 if tiny_shards else 1000, BRANCH_WORDS=3 if tiny_shards else 1000),
        mock.patch.object(extraction, "_USUAL_OCCURRENCES", 0 if tiny_shards else 1000),
    ):
        table_of(rows, max_length=max_length, orientation=orientation).save(tmp_path / "table")
    assert_same_entries(entries(PhraseTable.load(tmp_path / "table")), plain_table(rows, max_length, orientation))


def one_word_pairs(counts):
    return [([source], [target], {(0, 0)}) for (source, target), count in counts.items() for _ in range(count)]


def test_counts_are_kept_up_to_255():
    table = table_of(one_word_pairs({("a", "x"): 1, ("b", "x"): 256, ("a", "y"): 3}))
    assert pair_counts(table) == {("a", "x"): 1, ("b", "x"): 255, ("a", "y"): 3}


@pytest.mark.parametrize("shard_tokens", [50, 1000])
def test_smoothing_follows_the_formula(monkeypatch, shard_tokens):
    monkeypatch.setattr(build, "SHARD_WORDS", shard_tokens)
    monkeypatch.setattr(build, "BRANCH_WORDS", shard_tokens)
    counts = Counter((f"f{f}", f"e{e}") for f, e in np.random.default_rng(0).zipf(1.5, (600, 2)).tolist())
    seen = Counter(counts.values())
    ratio = seen[1] / (seen[1] + 2 * seen[2])
    discounts = {count: count - (count + 1) * ratio * seen[count + 1] / seen[count] for count in (1, 2, 3)}

    def smoothed(pair, given):
        rivals = [count for other, count in counts.items() if other[given] == pair[given]]
        share = sum(other[1 - given] == pair[1 - given] for other in counts) / len(counts)
        freed = sum(discounts[min(count, 3)] for count in rivals)
        return log((counts[pair] - discounts[min(counts[pair], 3)] + freed * share) / sum(rivals))

    expected = entries(table_of(one_word_pairs(counts)))
    for pair, (scores, *_) in expected.items():
        scores[0], scores[2] = smoothed(pair, given=1), smoothed(pair, given=0)
    assert_same_entries(entries(table_of(one_word_pairs(counts), smoothing="kneser-ney")), expected)


def test_smoothing_a_tiny_corpus_uses_the_fallback_discounts_and_says_so(caplog):
    table = table_of(one_word_pairs({("a", "x"): 1, ("b", "y"): 1}), smoothing="kneser-ney")
    assert np.exp(table.scores[:, [0, 2]]) == pytest.approx(0.5 + 0.5 / 2)
    assert "0.5, 1 and 1.5" in caplog.text


def test_longest_phrases_beside_links_that_spread_wider():
    words = [f"w{position}" for position in range(18)]
    reversed_links = {(i, 17 - i) for i in range(18)}
    rows = [(words, words, reversed_links), (words, words, {(0, 0), (0, 17), (1, 1), (1, 15), (2, 16)})]
    assert_same_entries(entries(table_of(rows, max_length=15)), plain_table(rows, 15, "hierarchical"))


@pytest.fixture(scope="module")
def sample(data):
    source, target, links = (
        [line.split() for line in islice(read_lines(data / f"de-en/train.{part}.gz"), 500)]
        for part in ("de", "en", "links")
    )
    return source, target, links_from_rows([tuple(map(int, link.split("-"))) for link in row] for row in links)


@pytest.mark.parametrize(("orientation", "name"), [("word", "wbe"), ("hierarchical", "hier")])
def test_tables_equal_those_of_moses(data, sample, orientation, name):
    folder = data.parent / "moses/training"
    moses = read_moses_table(folder / "phrase-table.gz", folder / f"reordering-table.{name}-msd-bidirectional-fe.gz")
    assert len(moses) == 60_045
    assert_same_entries(entries(build_table(*sample, PhraseSettings(orientation=orientation))), entries(moses))


def test_pruning_keeps_the_pairs_that_pass_fishers_test_with_their_scores(monkeypatch):
    monkeypatch.setattr(build, "SHARD_WORDS", 70)
    monkeypatch.setattr(build, "BRANCH_WORDS", 30)
    generator = np.random.default_rng(0)
    sources = [[f"w{word}" for word in generator.zipf(1.4, 4)] for _ in range(60)]
    rows = [
        (words, [w if generator.random() < 0.7 else "x" for w in words], {(0, 0), (1, 1), (3, 3)}) for words in sources
    ]
    whole = entries(table_of(rows, max_length=2))

    def is_significant(source, target):
        cells = Counter((f" {source} " in f" {' '.join(s)} ", f" {target} " in f" {' '.join(t)} ") for s, t, _ in rows)
        counts = [[cells[True, True], cells[True, False]], [cells[False, True], cells[False, False]]]
        return fisher_exact(counts, alternative="greater").pvalue < 0.999 / len(rows)

    expected = {pair: entry for pair, entry in whole.items() if is_significant(*pair)}
    assert 5 < len(expected) < len(whole) / 2
    assert_same_entries(entries(table_of(rows, max_length=2, significance_pruning=True)), expected)


@pytest.mark.parametrize(
    ("rows", "significance", "message"),
    [
        ([(["a"], ["b"], [])], False, "no phrase pairs. Check the word alignment"),
        ([([], [], [])], False, "no phrase pairs"),
        ([(["a"], ["b"], [(0, 0)])], True, "Turn significance pruning off"),
        ([(["a"], ["b"], []), (["a"], ["b"], [(0, 1)]), (["a"], ["b"], [])], False, "pair 2 is out of range"),
        ([(["a"], ["b"], [(-1, 0)])], False, "pair 1 is out of range"),
    ],
)
def test_unusable_corpus_is_refused(rows, significance, message):
    with pytest.raises(NeureoError, match=message):
        table_of(rows, significance_pruning=significance)


@pytest.fixture
def stored(sample, tmp_path, monkeypatch):
    """100 real pairs, in several shards and branches."""
    monkeypatch.setattr(build, "SHARD_WORDS", 900)
    monkeypatch.setattr(build, "BRANCH_WORDS", 300)
    Corpus(map(Sentence, sample[0][:100]), sample[1][:100], sample[2].select(np.arange(100))).save(tmp_path / "corpus")
    return Corpus.load(tmp_path / "corpus")


def test_a_stopped_build_goes_on_and_neither_threads_nor_memory_change_a_byte(stored, tmp_path):
    settings = PhraseSettings(smoothing="kneser-ney")
    with limited_to("64M", threads=1):
        build.write_table(tmp_path / "one", stored, settings, tmp_path / "alone")
    calls = []

    def stopping(*arguments):
        calls.append(arguments)
        if len(calls) == 3:
            raise KeyboardInterrupt
        write_pairs(*arguments)

    with mock.patch.object(build, "write_pairs", stopping):
        with limited_to(threads=1), pytest.raises(KeyboardInterrupt):
            build.write_table(tmp_path / "two", stored, settings, tmp_path / "work")
        with limited_to("8G", threads=3), mock.patch.object(build, "write_occurrences", None):
            build.write_table(tmp_path / "two", stored, settings, tmp_path / "work")
    assert len(calls) == len(list((tmp_path / "alone/pairs").iterdir())) + 1
    assert (tmp_path / "one").read_bytes() == (tmp_path / "two").read_bytes()


@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="needs Linux")
def test_no_file_of_the_work_stays_mapped(stored, tmp_path):
    build.write_table(tmp_path / "table", stored, PhraseSettings(significance_pruning=True), tmp_path / "work")
    assert str(tmp_path / "work") not in Path("/proc/self/maps").read_text()


def test_pruning_drops_long_single_pairs_and_rare_translations_and_changes_no_score(monkeypatch):
    monkeypatch.setattr(pruning, "MOST_TRANSLATIONS", 2)
    rows = one_word_pairs({("a", "x"): 3, ("a", "y"): 1, ("a", "z"): 2})
    rows += [(words, words.upper(), {(0, 0), (1, 1)}) for words in ("bc", "bc", "bd")]
    whole, kept = entries(table_of(rows)), [("a", "x"), ("a", "z"), ("b", "B"), ("c", "C"), ("d", "D"), ("b c", "B C")]
    assert whole.keys() - kept == {("a", "y"), ("b d", "B D")}
    assert entries(table_of(rows, prune=True, longest_single=1)) == {pair: whole[pair] for pair in kept}
    assert whole.keys() - entries(table_of(rows, prune=True)).keys() == {("a", "y")}


def test_of_equally_frequent_translations_pruning_keeps_the_best_by_lexical_weight(monkeypatch):
    monkeypatch.setattr(pruning, "MOST_TRANSLATIONS", 1)
    rows = one_word_pairs({("a", "x"): 1, ("a", "y"): 1, ("a", "z"): 1, ("b", "x"): 5, ("c", "z"): 2})
    assert entries(table_of(rows, prune=True)).keys() == {("a", "y"), ("b", "x"), ("c", "z")}


@pytest.mark.parametrize("bits", [8, 16])
def test_quantised_scores_are_within_half_a_step(sample, bits):
    few = sample[0][:20], sample[1][:20], sample[2].select(np.arange(20))
    exact, small = (build_table(*few, PhraseSettings(bits=size)) for size in (32, bits))
    assert small.scores.itemsize * 8 == bits and small.pair_offsets.dtype == np.int32
    steps = -exact.scores.min(axis=0) / (2**bits - 1)
    assert (np.abs(small.log_scores(slice(None)) - exact.scores) <= steps / 2 + 1e-5).all()


def test_only_a_large_corpus_is_pruned_and_quantised_by_default():
    def chosen(words, **settings):
        return PhraseSettings(**settings).for_corpus(words).model_dump(include={"prune", "bits"})

    assert chosen(LARGE_CORPUS) == {"prune": False, "bits": 32}
    assert chosen(LARGE_CORPUS + 1) == {"prune": True, "bits": 8}
    assert chosen(LARGE_CORPUS + 1, prune=False, bits=16) == {"prune": False, "bits": 16}
