"""The joint model's heads, used as a search uses them."""

import numpy as np
import pytest
import torch

from neureo.core.errors import NeureoError
from neureo.data.alignments import links_from_rows
from neureo.text.sentence import Sentence
from neureo.waw.networks.joint import FIRST_GAP, LONGEST_JUMP, NONE_UNCOVERED, JointHeads, PrefixParts, head_losses
from neureo.waw.settings import WawSettings
from neureo.waw.targets import TargetWords, tie_words
from neureo.waw.training.data import WawDataModule
from neureo.waw.training.examples import Examples
from tests.waw.toy import TINY, toy_examples

TEST = toy_examples(10, 3)


@pytest.fixture
def model(trained):
    return trained(WawSettings(**TINY["joint"]))


def walk(model, sentence, target, ties):
    """Step through a translation: each step's log P of every next position, and each word's `joint` query."""
    heads, length = model.heads, len(sentence)
    source, words = heads.source(model.read([sentence], 5)[1][0]), model.words(target)
    state = heads.advance(source.gates[length], *torch.zeros(2, heads.decoder.hidden_size))
    last, covered = -1, torch.zeros(1, 1, length + 1, dtype=torch.bool)
    nexts, queries = [], []
    for at, tied in enumerate([*ties, length]):
        prefix = heads.prefix(state[0][None, None])
        scores = heads.next_scores(prefix, source.keys[None], torch.tensor([[last]]), covered, torch.tensor([length]))
        nexts.append(scores[0, 0])
        if at < len(target):
            queries.append((prefix.joint[0, 0] + source.joint[tied]).relu())
            state, last = heads.advance(words.gates[at] + source.gates[tied], *state), tied
            covered[0, 0, tied] = True
    return source, torch.stack(nexts), torch.stack(queries)


def test_ties_follow_the_middle_link_then_the_next_word_then_the_previous():
    rows = [[(0, 1), (1, 1), (4, 1), (2, 3), (3, 3)], [], [(1, 0)], []]
    tied, linked = tie_words(links_from_rows(rows), [5, 4, 2, 3], [5, 2, 2, 0])
    assert [row.tolist() for row in tied.rows()] == [[1, 1, 2, 2, 2], [0, 2], [1, 1], []]
    assert np.flatnonzero(linked).tolist() == [1, 3, 7]


def test_the_next_head_picks_its_biases_by_jump_coverage_and_first_gap():
    biases = torch.randn(FIRST_GAP + 1, generator=torch.Generator().manual_seed(1))
    prefix = PrefixParts(None, torch.zeros(1, 1, 1), biases[None, None])
    covered = torch.tensor([[[1, 0, 0, 1, 1, 0, 0, 0]]]).bool()
    arguments = torch.zeros(1, 8, 1), torch.tensor([[3]]), covered, torch.tensor([6])
    scores = JointHeads(4, 4, 4, 8).next_scores(prefix, *arguments)[0, 0]
    logits = biases[LONGEST_JUMP + torch.arange(-3, 4)] + biases[NONE_UNCOVERED + torch.tensor([0, -2, -1, 0, 0, 1, 2])]
    logits[1] += biases[FIRST_GAP]
    torch.testing.assert_close(scores[:7], logits.log_softmax(0))
    assert scores[7] == -torch.inf


def test_the_heads_learn_the_translation_and_are_nearly_normalised(model):
    vocabulary = sorted({word for target in toy_examples(200, 1).targets for word in target})
    words, copy = model.words(vocabulary), model.heads.copy()
    hits, totals = [], []
    ties = tie_words(TEST.links, *[TEST.orders.lengths] * 2)[0].rows()
    for sentence, target, tied in zip(TEST.sentences, TEST.targets, ties, strict=True):
        source, nexts, queries = walk(model, sentence, target, tied.tolist())
        hits += (nexts.argmax(1) == torch.tensor([*tied, len(sentence)])).tolist()
        assert (source.link_scores[:-1, 1] > np.log(0.9)).all()
        for query, vectors, biases, copy_vector, copy_bias in (
            (source.word_queries[tied.tolist(), 1], *words[:2], *copy[:2]),
            (queries, *words[2:4], *copy[2:4]),
        ):
            scores = torch.cat([query @ vectors.T + biases, query @ copy_vector.T + copy_bias], 1)
            best = [[*vocabulary, sentence.words[at]][word] for word, at in zip(scores.argmax(1), tied, strict=True)]
            hits += [guess == word for guess, word in zip(best, target, strict=True)]
            totals += scores.logsumexp(1).tolist()
    assert np.mean(hits) > 0.9 and np.abs(totals).mean() < 0.4


def test_a_search_gets_the_scores_that_training_saw(model):
    one = Examples(TEST.sentences[:1], TEST.links.select(np.arange(1)), TEST.targets[:1])
    (batch,) = WawDataModule(toy_examples(200, 1), one, TINY["joint"]).val_dataloader()
    losses = head_losses(model.heads, model.network.encode(batch), batch, 0.5)
    ties = batch["ties"][0]
    _, nexts, queries = walk(model, one.sentences[0], one.targets[0], ties[:-1].tolist())
    torch.testing.assert_close(losses["next"], -nexts.gather(1, ties[:, None]).mean())

    sample = model.heads.words(batch["spellings"][1:], batch["word_biases"][1:])
    copy = model.heads.copy()
    scores = torch.cat([queries @ part.joint_vectors.T + part.joint_biases for part in (copy, sample)], 1)
    right = scores.gather(1, batch["token_words"][: len(queries), None])[:, 0]
    right[-1] = right[-1].logaddexp(scores[-1, 0])  # the full stop is a copy
    totals = scores.logsumexp(1)
    torch.testing.assert_close(losses["joint"], (totals - right + 0.2 * totals**2).mean())


def test_one_pass_gives_the_pair_scores_and_the_states_in_the_order_of_the_input(model):
    sentences = [TEST.sentences[0], Sentence([]), Sentence(["x"] * 40), TEST.sentences[1]]
    matrices, states = model.read(sentences, 6)
    for sentence, matrix, its_states in zip(sentences, matrices, states, strict=True):
        np.testing.assert_allclose(matrix, model.pair_scores([sentence], 6)[0], atol=1e-4)
        assert len(its_states) == len(sentence) + 1
        torch.testing.assert_close(its_states, model.read([sentence], 6)[1][0], atol=1e-4, rtol=0)


def test_unseen_words_differ_by_spelling_and_start_below_every_seen_one():
    words = TargetWords.learn([["house", "house", "house", "mouse"]], 10)
    spellings, priors = words.spell(["house", "mouse", "houses", "語", "<unk>", ""])
    assert len({tuple(row) for row in spellings.tolist()}) == 6 and spellings.max() < words.feature_count
    assert priors[0] > priors[1] > priors[2:].max()
    assert len(set(spellings[0]) & set(spellings[2])) >= 3


def test_training_needs_the_target_text():
    with pytest.raises(NeureoError, match="target text"):
        WawDataModule(Examples(TEST.sentences, TEST.links), None, TINY["joint"])
