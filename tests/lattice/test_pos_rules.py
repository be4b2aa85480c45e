import math
from collections import Counter
from contextlib import suppress
from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.align.order import reference_order
from neureo.core.errors import InputError, NeureoError
from neureo.data.alignments import links_from_rows
from neureo.data.corpus import Corpus
from neureo.lattice import builder as training
from neureo.lattice.builder import LatticeBuilder, learn_builder, load_builder
from neureo.lattice.moves import smallest_moves
from neureo.lattice.pos_rules import KINDS, learn_rules, parse_rule, read_rules, tag_symbol, write_rules
from neureo.lattice.settings import LatticeSettings, PosRuleSettings
from neureo.text.sentence import Sentence
from tests.lattice.examples import tagged, texts, weighted_orders

EVERYTHING = PosRuleSettings(kinds=KINDS, min_count=1, short_threshold=0, long_threshold=0)
EXAMPLE = tagged("er/PPER hat/VAFIN das/ART buch/NN lesen/VVINF wollen/VMINF ./$.")
# he has wanted-to read the book . The two infinitives share their target words here.
EXAMPLE_LINKS = [(0, 0), (1, 1), (2, 3), (3, 4), (4, 2), (5, 2), (6, 5)]


def learned(sentences, links, **settings):
    rules = learn_rules(sentences, links_from_rows(links), EVERYTHING.model_copy(update=settings))
    return [" ".join(str(rule).split()) for rule in rules]


def builder(*rules, **settings):
    return LatticeBuilder(LatticeSettings(method="pos-rules", rules=settings), map(parse_rule, rules))


def test_the_worked_example_gives_all_four_long_kinds():
    assert learned([EXAMPLE], [EXAMPLE_LINKS], kinds=KINDS[2:]) == [
        "left-all 1.0 VAFIN * VVINF VMINF -> 0 2 3 1",
        "left-part 1.0 VAFIN ART * VVINF VMINF -> 0 3 4 1 2",
        "right-all 1.0 ART NN * $. -> 2 0 1 3",
        "right-part 1.0 ART NN * VMINF $. -> 2 3 0 1 4",
    ]


def test_a_learned_rule_spans_a_gap_of_any_length():
    settings = LatticeSettings(method="pos-rules", rules={"min_count": 1})
    learner = learn_builder(settings, [EXAMPLE], links_from_rows([EXAMPLE_LINKS]))
    lattice = learner.build(tagged("sie/PPER hat/VAFIN ihn/PPER heute/ADV dort/ADV sehen/VVINF können/VMINF"))
    assert texts(lattice) == ["sie hat ihn heute dort sehen können", "sie hat sehen können ihn heute dort"]


def test_a_large_corpus_teaches_its_rules_by_a_sample(monkeypatch):
    corpus = Corpus([EXAMPLE] * 9, [EXAMPLE.words] * 9, links_from_rows([EXAMPLE_LINKS] * 9))
    monkeypatch.setattr(training, "_SAMPLE_WORDS", 4 * len(EXAMPLE))
    for least, is_learned in ((4, True), (5, False)):
        settings = LatticeSettings(method="pos-rules", rules={"min_count": least})
        assert bool(training.builder_for(corpus, settings).rules) == is_learned


@pytest.mark.parametrize("method", ["pos-rules", "verb-chunks"])
def test_a_sentence_without_tags_is_found_outside_the_sample_too(method, monkeypatch):
    places = np.column_stack([np.zeros(10, int), np.arange(31, 41)])
    source = [*[EXAMPLE] * 9, Sentence(EXAMPLE.words)]
    corpus = Corpus(source, [EXAMPLE.words] * 10, links_from_rows([EXAMPLE_LINKS] * 10), places, ["more.de"])
    monkeypatch.setattr(training, "_SAMPLE_WORDS", len(EXAMPLE))
    assert corpus.sample(len(EXAMPLE), seed=0).source[0].tags
    with pytest.raises(NeureoError, match=f"line 40 of more.de has no tags for `{method}`"):
        training.builder_for(corpus, LatticeSettings(method=method))


def test_the_papers_example_with_sentence_edges_as_tags():
    sentence = tagged("a/VAFIN b/PPOSAT c/NN d/APPART e/NN f/VVPP")
    assert learned([sentence], [enumerate([0, 2, 3, 4, 5, 1])], kinds=KINDS[2:]) == [
        "left-all 1.0 VAFIN * VVPP -> 0 2 1",
        "left-part 1.0 VAFIN PPOSAT * VVPP -> 0 3 1 2",
        "right-all 1.0 PPOSAT NN APPART NN * </s> -> 4 0 1 2 3 5",
    ]


def test_unaligned_words_at_the_outer_edge_stay_out_of_the_written_part():
    sentence = tagged("a/J u/U b/L c/R v/W d/K")
    assert learned([sentence], [[(0, 0), (2, 2), (3, 1), (5, 3)]], kinds=KINDS[2:]) == [
        "left-all 1.0 J * R -> 0 2 1",
        "left-part 1.0 J U * R -> 0 3 1 2",
        "right-all 1.0 L * K -> 1 0 2",
        "right-part 1.0 L * W K -> 1 2 0 3",
    ]


def test_scores_thresholds_and_the_least_count():
    sentences, swap, straight = [tagged("x/N y/A")] * 7 + [tagged("z/N y/A")] * 21, [(0, 1), (1, 0)], [(0, 0), (1, 1)]
    links = [swap] * 7 + [straight] * 21
    assert {"short 0.25 N A -> 1 0", "lexical 1.0 =x A -> 1 0"} < set(learned(sentences, links, min_count=7))
    assert learned(sentences, links, min_count=8) == []
    assert learned(sentences, links, kinds=KINDS[:2], short_threshold=0.25) == ["lexical 1.0 =x A -> 1 0"]


@st.composite
def corpora(draw):
    tokens = st.tuples(st.sampled_from(["a", "=b", "*"]), st.sampled_from(["A", "B", "*", "<s>"]))
    rows = draw(st.lists(st.lists(tokens, max_size=7), min_size=1, max_size=4))
    sentences = [Sentence([word for word, _ in row], [tag for _, tag in row]) for row in rows]
    links = [[(word, draw(st.integers(0, 7))) for word in range(len(row)) if draw(st.integers(0, 5))] for row in rows]
    return sentences, links


def naive_matches(rule, sentence):
    """Each match as one list of positions for each symbol of the pattern."""
    symbols = [
        {"<s>"},
        *({tag_symbol(tag), "=" + word} for word, tag in zip(sentence.words, sentence.tags, strict=True)),
        {"</s>"},
    ]
    for start, end in combinations(range(len(symbols) + 1), 2):
        gap = end - start - len(rule.pattern) + 1
        if gap == 1 or (gap > 1 and "*" in rule.pattern):
            places = iter(range(start, end))
            match = [[next(places) for _ in range(gap if symbol == "*" else 1)] for symbol in rule.pattern]
            if all(symbol == "*" or symbol in symbols[run[0]] for symbol, run in zip(rule.pattern, match, strict=True)):
                yield match


@given(corpora())
def test_learned_rules_move_what_a_naive_matcher_moves(corpus):
    sentences, links = corpus
    settings = LatticeSettings(method="pos-rules", rules=EVERYTHING.model_copy(update={"max_matches": 2}))
    learner = learn_builder(settings, sentences, links_from_rows(links))
    for sentence in sentences:
        best = {}
        for rule in learner.rules:
            matches = list(naive_matches(rule, sentence))
            for match in matches if len(matches) <= 2 else []:
                order = [place - 1 for index in rule.order for place in match[index]]
                (move,) = smallest_moves(order, min(order))
                best[move.order] = max(best.get(move.order, 0), rule.score)
        assert {move.order: math.exp(move.log_weight) for move in learner.moves(sentence)[0]} == pytest.approx(best)


@given(corpora())
def test_scores_are_whole_counts_over_naive_matches(corpus):
    sentences, links = corpus
    runs = Counter()
    for sentence, row in zip(sentences, links, strict=True):
        order = reference_order(row, len(sentence)).tolist()
        for start, end in combinations(range(len(order) + 1), 2):
            run, first = order[start:end], min(order[start:end])
            if max(run) - first == len(run) - 1 and [move.order for move in smallest_moves(run, first)] == [tuple(run)]:
                runs[
                    tuple(map(tag_symbol, sentence.tags[first : first + len(run)])), tuple(word - first for word in run)
                ] += 1
    rules = learn_rules(sentences, links_from_rows(links), EVERYTHING)
    assert runs.keys() <= {(rule.pattern, rule.order) for rule in rules}
    for rule in rules:
        count = rule.score * sum(len(list(naive_matches(rule, sentence))) for sentence in sentences)
        assert count == pytest.approx(max(1, round(count)), rel=1e-3)
        if rule.kind == "short" and rule.order[0] != 0 and rule.order[-1] != len(rule.order) - 1:
            assert round(count) == runs[rule.pattern, rule.order]


def test_a_rule_that_matches_too_often_is_skipped():
    swap = builder("short 0.5 N A -> 1 0")
    assert len(texts(swap.build(tagged("n/N a/A " * 5)))) == 2**5
    assert len(texts(swap.build(tagged("n/N a/A " * 6)))) == 1


def test_no_rule_applies_to_anothers_output_and_the_cap_keeps_the_best():
    rules, sentence = ("short 0.5 A B -> 1 0", "short 0.9 A C -> 1 0", "short 0.75 B C -> 1 0"), tagged("a/A b/B c/C")
    assert weighted_orders(builder(*rules).build(sentence)) == [
        ((0, 1, 2), 0),
        ((0, 2, 1), pytest.approx(math.log(0.75))),
        ((1, 0, 2), pytest.approx(math.log(0.5))),
    ]
    capped = LatticeBuilder(LatticeSettings(method="pos-rules", max_new_nodes=1), map(parse_rule, rules))
    assert texts(capped.build(sentence)) == ["a b c", "a c b"]


@given(corpus=corpora())
def test_written_rules_read_back_the_same(corpus, tmp_path):
    rules = learn_rules(corpus[0], links_from_rows(corpus[1]), EVERYTHING)
    write_rules(rules, tmp_path / "rules.txt")
    assert read_rules(tmp_path / "rules.txt") == rules


def test_a_saved_builder_holds_its_rules_and_no_path(tmp_path):
    (tmp_path / "edited.txt").write_text("# mine\n\nlexical  0.5  =nicht V  ->  1 0\nright-all 0.5 A * B -> 1 0 2\n")
    settings = LatticeSettings(method="pos-rules", rules={"file": tmp_path / "edited.txt"})
    training.builder_for(Corpus([], []), settings).save(tmp_path / "saved")
    loaded = load_builder(tmp_path / "saved")
    assert loaded.settings.rules.file is None
    assert len(loaded.rules) == 1  # Right rules are off by default
    assert texts(loaded.build(tagged("nicht/PTK geht/V"))) == ["nicht geht", "geht nicht"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("A B -> 1 0", "is not a rule"),
        ("medium 0.5 A B -> 1 0", "kind"),
        ("short nan A B -> 1 0", "score"),
        ("short 0.5 A B -> 1 1", "positions once"),
        ("short 0.5 A B -> 0 1", "moves nothing"),
        ("left-all 0.5 * B -> 1 0", "between other symbols"),
        ("short 0.5 A * B -> 0 2 1", "short rule has none"),
        ("short 0.5 <s> B -> 1 0", "edge"),
    ],
)
def test_a_wrong_rule_is_refused_with_its_line(line, cause):
    with pytest.raises(InputError, match=f"line 7: .*{cause}"):
        parse_rule(line, None, 7)


@given(
    st.sampled_from(KINDS), st.lists(st.sampled_from(["A", "=a", "*", "<s>", "</s>", "->", "é"]), max_size=5), st.data()
)
def test_any_rule_is_refused_or_makes_permutations(kind, pattern, data):
    order = data.draw(st.permutations(range(len(pattern))) | st.lists(st.text("-0123 x", max_size=2), max_size=5))
    score = data.draw(st.sampled_from(["1", "0.5", "0", "x"]))
    with suppress(InputError):
        line = f"{kind} {score} {' '.join(pattern)} -> {' '.join(map(str, order))}"
        lattice = builder(line, kinds=KINDS).build(tagged("a/A b/A c/A"))
        assert all(sorted(order) == [0, 1, 2] for order, _ in weighted_orders(lattice))
