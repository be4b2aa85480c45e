"""Finds the classes of words that almost never appear in a sentence unless its translation has one of them too.

A class starts as a frequent pair of aligned words, such as `nicht` and `not`, and takes in the words that stand in for
them: `kein` and `nie`, `no` and `never`. Words count by the sentence, not by their alignment. Most such classes are
safe as it is, since their words are aligned and so stay together in phrase pairs. The one to guard is that whose
words move so far that the aligner loses them. That is negation, which is thus known without a word list.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csc_array

from neureo.core.arrays import Ragged
from neureo.data.layers import Layer
from neureo.features.counterparts.feature import ClassSide, GuardedWords
from neureo.features.kinds import Training

_MOST_PAIRS = 60_000
_SEED_SHARES = 0.02, 0.35  # of the sentences, the least and most that have a class's first word
_LEAST_SENTENCES = 30
_CLASS_SHARES = 0.05, 0.4
_MOST_STEPS = 30
# Cohen's kappa, of the two sides having a word of the class.
_SEED_AGREEMENT, _AGREEMENT = 0.15, 0.76
_DOUBT = 3  # sentences without a counterpart that are added to each word's own
# How often, beyond chance, a word has a counterpart if it is to join alone; with a partner; or only to excuse one.
_JOINS, _JOINS_IN_PAIR, _EXCUSES = 0.5, 0.15, 0.4
_LINKED, _LINKED_IN_PAIR = 0.15, 0.02  # the share of its occurrences that must be aligned to the class
_REQUIRED = 0.6
_OFTEN_MISSED = 0.02  # of a class's sentences, those in which the aligner has not joined its words
_DROPPABLE = 0.15  # a word that is unaligned this often may go without a translation

_Members = tuple[list[int], list[int]]


class _Text(NamedTuple):
    """One side of the corpus, in lower case."""

    words: list[str]
    counts: csc_array  # [sentence, word]
    links: csc_array  # [word, word of the other side]
    link_words: np.ndarray  # [link]
    link_sentences: np.ndarray  # [link]

    def in_sentences(self, words: list[int]) -> np.ndarray:
        """Count these words in each sentence."""
        return self.counts[:, words].sum(axis=1)

    def sentences(self, words: np.ndarray | list[int], among: np.ndarray) -> np.ndarray:
        """Count for each word the sentences that have it, among those of a mask."""
        return among @ self.counts[:, words].sign()


_Texts = tuple[_Text, _Text]


def find_guarded_words(training: Training) -> GuardedWords:
    """Find the class whose words the aligner most often fails to join. A text without any class guards no word."""
    sample = np.sort(np.random.default_rng(training.seed).permutation(len(training.words))[:_MOST_PAIRS])
    source, target = (side.select(sample) for side in (training.words, Layer.of(training.target)))
    links = training.links.select(sample)
    texts = _texts(source, target, links)
    missed, members = max(((_missed(texts, members), members) for members in _classes(texts)), default=(0, ([], [])))
    is_negation = missed > _OFTEN_MISSED * int(np.logical_and(*_presence(texts, members)).sum())
    sides = _side(texts, members, 0), _side(texts, members, 1)
    return GuardedWords(*sides, is_negation, _droppable(source, links))


def _texts(source: Layer, target: Layer, links: Ragged) -> _Texts:
    """Count the words and their links. Tokens without a letter are left out, as the markup checks keep those."""
    sides = []
    for side, layer in enumerate((source, target)):
        numbers: dict[str, int] = {"": 0}
        folded = [word.lower() if any(map(str.isalpha, word)) else "" for word in layer.values]
        ids = np.array([numbers.setdefault(word, len(numbers)) for word in folded], np.int64)[layer.ids.values]
        sentences = np.repeat(np.arange(len(layer)), layer.lengths)
        linked = ids[np.repeat(layer.ids.offsets[:-1], links.lengths) + links.values[:, side]]
        sides.append((list(numbers), _counted(sentences, ids, ids > 0, (len(layer), len(numbers))), linked))
    (source_words, source_counts, starts), (target_words, target_counts, ends) = sides
    pairs = _counted(starts, ends, (starts > 0) & (ends > 0), (len(source_words), len(target_words)))
    owners = np.repeat(np.arange(len(source)), links.lengths)
    return (
        _Text(source_words, source_counts, pairs, starts, owners),
        _Text(target_words, target_counts, pairs.T.tocsc(), ends, owners),
    )


def _counted(rows: np.ndarray, columns: np.ndarray, keep: np.ndarray, shape: tuple[int, int]) -> csc_array:
    return coo_array((np.ones(keep.sum(), np.float32), (rows[keep], columns[keep])), shape=shape).tocsc()


def _classes(texts: _Texts) -> list[_Members]:
    """Grow a class from each frequent word that none has yet, and keep those on which the two sides agree best."""
    grown: list[tuple[float, _Members]] = []
    totals, count = texts[0].counts.sign().sum(axis=0), texts[0].counts.shape[0]
    seeds = np.flatnonzero(
        (totals >= max(_SEED_SHARES[0] * count, _LEAST_SENTENCES)) & (totals <= _SEED_SHARES[1] * count)
    )
    for word in seeds[np.argsort(-totals[seeds], kind="stable")].tolist():
        seed = [word], [int(texts[1].links[:, [word]].toarray().argmax())]
        if not any(word in members[0] for _, members in grown) and _agreement(texts, seed) >= _SEED_AGREEMENT:
            members = _grown(texts, seed)
            agreement, share = _agreement(texts, members), _presence(texts, members)[0].mean()
            if agreement >= _AGREEMENT and _CLASS_SHARES[0] <= share <= _CLASS_SHARES[1]:
                grown.append((agreement, members))
    return [
        members
        for agreement, members in grown
        if not any(better > agreement and members[1][0] in others[1] for better, others in grown)
    ]


def _presence(texts: _Texts, members: _Members) -> list[np.ndarray]:
    return [text.in_sentences(words) > 0 for text, words in zip(texts, members, strict=True)]


def _agreement(texts: _Texts, members: _Members) -> float:
    one, other = _presence(texts, members)
    by_chance = one.mean() * other.mean()
    return float(2 * ((one & other).mean() - by_chance) / max(one.mean() + other.mean() - 2 * by_chance, 1e-9))


def _missed(texts: _Texts, members: _Members) -> int:
    """Count the sentences with the class on both sides in which no link joins its words."""
    joins = np.isin(texts[0].link_words, members[0]) & np.isin(texts[1].link_words, members[1])
    return int(np.logical_and(*_presence(texts, members)).sum()) - len(np.unique(texts[0].link_sentences[joins]))


def _rates(text: _Text, words: np.ndarray | list[int], own: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Say how often, beyond chance, the `other` side has the class where a word is and its `own` side has not."""
    chance = (other & ~own).sum() / ((~own).sum() + 1)
    return (text.sentences(words, other & ~own) / (text.sentences(words, ~own) + _DOUBT) - chance) / (1 - chance)


def _grown(texts: _Texts, members: _Members) -> _Members:
    """Add words for as long as any can join, and then drop those that the others have made needless."""
    for _ in range(_MOST_STEPS):
        before = members
        for side in (0, 1):
            own, partners = _joining(texts, members, side)
            new = (partners, own) if side else (own, partners)
            members = members[0] + new[0], members[1] + new[1]
        if members == before or _presence(texts, members)[0].mean() > _CLASS_SHARES[1]:
            break
    for side, words in enumerate(members):
        other = _presence(texts, members)[1 - side]
        for word in words[:0:-1]:
            rest = texts[side].in_sentences([its for its in words if its != word]) > 0
            if _rates(texts[side], [word], rest, other)[0] < _JOINS:
                words.remove(word)
    return members


def _joining(texts: _Texts, members: _Members, side: int) -> tuple[list[int], list[int]]:
    """Find the words of one side that join next, and any word of the other that comes with them.

    `kein` is sometimes `not` but mostly `no`, so that `kein` and `no` can only join together.
    """
    text, other_text = texts[side], texts[1 - side]
    own, other = _presence(texts, members)[:: -1 if side else 1]
    links = text.links[:, members[1 - side]].sum(axis=1)
    words = np.flatnonzero(links > 1)
    linked, rates = links[words] / text.counts[:, words].sum(axis=0), _rates(text, words, own, other)
    if len(alone := words[(rates >= _JOINS) & (linked >= _LINKED)]):
        return alone.tolist(), []
    for word in words[(rates >= _JOINS_IN_PAIR) & (linked >= _LINKED_IN_PAIR)].tolist():
        translations = other_text.links[:, [word]].toarray().ravel()
        translations[members[1 - side]] = 0
        partner = int(translations.argmax())
        with_word = own | (text.in_sentences([word]) > 0)
        with_partner = other | (other_text.in_sentences([partner]) > 0)
        # Where `no` stands for many forms, `kein` alone explains too few of them. But then `no` is near the class too.
        fits = _rates(other_text, [partner], other, with_word) >= _JOINS
        is_near = _rates(other_text, [partner], other, own) >= _JOINS_IN_PAIR
        if (fits or is_near) and _rates(text, [word], own, with_partner) >= _JOINS:
            return [word], [partner]
    return [], []


def _side(texts: _Texts, members: _Members, side: int) -> ClassSide:
    """Decide which members need a counterpart of their own. Where French has `ne` and `rien`, only one does."""
    text, words = texts[side], members[side]
    available, required = texts[1 - side].in_sentences(members[1 - side]), list[int]()
    for word in sorted(words, key=lambda word: -text.counts[:, [word]].sum()):
        has = text.in_sentences([word]) > 0
        if (text.in_sentences([*required, word]) <= available)[has].sum() >= _REQUIRED * (has.sum() + _DOUBT):
            required.append(word)
    # A rare word gets the benefit of the doubt: to bar `nicht schreibbar` for `unwritable` would reverse its meaning.
    present, unexplained = text.counts.sign(), (available > 0) & (text.in_sentences(words) == 0)
    excusing = np.flatnonzero(unexplained @ present > _EXCUSES * (present.sum(axis=0) + 1))
    optional = sorted({*words, *excusing.tolist()} - set(required))
    return ClassSide([text.words[word] for word in required], [text.words[word] for word in optional])


def _droppable(source: Layer, links: Ragged) -> list[str]:
    is_unaligned = np.ones(source.token_count, bool)
    is_unaligned[np.repeat(source.ids.offsets[:-1], links.lengths) + links.values[:, 0]] = False
    counts, unaligned = np.bincount(source.ids.values), np.bincount(source.ids.values, is_unaligned)
    often = np.flatnonzero(unaligned >= _DROPPABLE * counts + _DOUBT)
    return sorted({source.values[word].lower() for word in often.tolist()})
