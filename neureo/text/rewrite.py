"""Rewrites parsed English into the word order of Arabic (Badr, Zbib and Glass 2009)."""

from collections.abc import Iterable
from typing import NamedTuple, get_args

from neureo.core.errors import NeureoError
from neureo.text.sentence import ROOT, Sentence
from neureo.text.settings import RewriteRule
from neureo.text.syntax import Tree

RULES: tuple[str, ...] = get_args(RewriteRule)
ARTICLE = "the"

_NAME_PARTS = ("flat", "fixed", "goeswith")
_PREMODIFIERS = ("amod", "compound")
_NEGATIONS = frozenset({"not", "n't", "n’t", "never"})
_RELATIVE_PRONOUNS = frozenset({"that", "which", "who", "what", "whoever", "whatever"})
_OBJECT_PRONOUNS = frozenset(
    "me you him her it us them myself yourself himself herself itself ourselves yourselves themselves".split()  # noqa: SIM905
)
# After these a verb is a participle, even in a tree that has no Penn tags or features to say so.
_PARTICIPLE_AUXILIARIES = frozenset(
    "be am is are was were been being 'm 're have has had having 've".split()  # noqa: SIM905
)


class Rewriting:
    """A sentence while it is being rewritten.

    The tree never changes. A word is known by its source position, and an inserted article by a number past those.
    """

    def __init__(self, sentence: Sentence) -> None:
        self.sentence = sentence
        self.tree = Tree(sentence)
        self.order = list(range(len(sentence)))
        self._article_heads: list[int] = []

    def spelling(self, word: int) -> str:
        return self.sentence.words[word].lower() if word < len(self.sentence) else ARTICLE

    def has_tag(self, word: int, *tags: str) -> bool:
        """Say whether the word's universal or Penn tag is one of these."""
        return any(layer[word] in tags for layer in (self.sentence.tags, self.sentence.fine_tags) if layer)

    def has_feature(self, word: int, *features: str) -> bool:
        morphology = self.sentence.morphology
        return morphology is not None and not set(features).isdisjoint(morphology[word].split("|"))

    def in_order(self, words: Iterable[int]) -> list[int]:
        """List those of the words that are still there, as they now stand."""
        wanted = set(words)
        return [word for word in self.order if word in wanted]

    def drop(self, words: Iterable[int]) -> None:
        dropped = set(words)
        self.order = [word for word in self.order if word not in dropped]

    def move(self, words: list[int], anchor: int, after: bool) -> None:
        self.drop(words)
        place = self.order.index(anchor) + after
        self.order[place:place] = words

    def insert_article(self, before: int, head: int) -> None:
        self.order.insert(self.order.index(before), len(self.sentence) + len(self._article_heads))
        self._article_heads.append(head)

    def result(self) -> Sentence:
        """Build the rewritten sentence, with every layer but chunks, which the moves have torn apart."""
        penn = any(tag.startswith("NN") for tag in self.tree.tags)
        article = {"words": ARTICLE, "lemmas": ARTICLE, "tags": "DT" if penn else "DET", "fine_tags": "DT"}
        article |= {"relations": "det", "morphology": "Definite=Def|PronType=Art"}
        layers: dict[str, list] = {"heads": self._heads()}
        for name in article:
            if (layer := getattr(self.sentence, name)) is not None:
                layers[name] = [layer[word] if word < len(layer) else article[name] for word in self.order]
        return Sentence(**layers)

    def _heads(self) -> list[int]:
        """Renumber the heads. None is missing, since the rules drop only words without dependents."""
        heads = [*self.tree.heads, *self._article_heads]
        place = {word: index for index, word in enumerate(self.order)} | {ROOT: ROOT}
        return [place[heads[word]] for word in self.order]


def invert_noun_phrases(draft: Rewriting) -> None:
    """Apply the NP rule: adjectives and compound nouns follow their noun in reverse, and adverbs follow those."""
    tree = draft.tree
    heads = {word for word in range(len(tree.words)) if _is_noun(draft, word)}
    for head in tree.descendants(*tree.roots):
        if head not in heads:
            continue
        relations = _PREMODIFIERS if _is_noun(draft, head) else (*_PREMODIFIERS, "advmod")
        modifiers = [word for word in tree.dependents(head, *relations) if word < head]
        heads.update(modifiers, tree.dependents(head, "conj") if not _is_noun(draft, head) else ())
        if modifiers:
            # Hyphens and commas between the modifiers stay between them.
            marks = [word for word in tree.dependents(head, "punct") if modifiers[0] < word < head]
            moved = [word for root in sorted(modifiers + marks, reverse=True) for word in _subtree(draft, root)]
            draft.move(moved, _phrase(draft, head, *_NAME_PARTS)[-1], after=True)


def join_of_phrases(draft: Rewriting) -> list[int]:
    """Apply the PP rule: `N1 of N2 ... of Nn` becomes `N1 N2 ... the Nn`, with N1's adjectives last.

    Returns the nouns and adjectives that are definite now, though they have no article of their own in the source.
    """
    tree, definite = draft.tree, []
    for chain in _of_chains(draft):
        top, last = chain[0], chain[-1]
        draft.drop(word for noun in chain[1:] for word in _of_marks(draft, noun))
        draft.drop(word for noun in chain[:-1] for word in _articles(draft, noun))
        is_determined = _is_name(draft, last) or _determiners(draft, last)
        if not is_determined:
            draft.insert_article(_phrase(draft, last, *_PREMODIFIERS, "advmod", "nummod")[0], last)
            definite.append(last)
        adjectives = tree.dependents(top, "amod")
        end = _phrase(draft, last, *_PREMODIFIERS, *_NAME_PARTS, "advmod", "nummod", "conj")[-1]
        draft.move(draft.in_order(tree.descendants(*adjectives)), end, after=True)
        if not any(draft.spelling(word) in ("a", "an") for word in _determiners(draft, last)):
            definite += adjectives
    return definite


def repeat_articles(draft: Rewriting, also_definite: list[int]) -> None:
    """Apply the "the" rule: the article goes before every adjective and common noun of a definite noun phrase."""
    tree, present = draft.tree, set(draft.order)
    definite = [word for word in range(len(tree.words)) if not present.isdisjoint(_articles(draft, word))]
    definite += also_definite
    for word in definite:
        definite += tree.dependents(word, *_PREMODIFIERS, *(("conj",) if tree.relation(word) in _PREMODIFIERS else ()))
    marked = {word for word in definite if _takes_article(draft, word)}
    for previous, word in list(zip([None, *draft.order], draft.order, strict=False)):
        if word in marked and (previous is None or draft.spelling(previous) not in (ARTICLE, "-")):
            draft.insert_article(word, word)


def _is_name(draft: Rewriting, word: int) -> bool:
    return draft.has_tag(word, "PROPN", "NNP", "NNPS")


def _is_noun(draft: Rewriting, word: int) -> bool:
    return draft.has_tag(word, "NOUN", "PROPN", "NN", "NNS", "NNP", "NNPS") and not draft.has_tag(word, "PRON")


def _takes_article(draft: Rewriting, word: int) -> bool:
    is_adjective = draft.tree.relation(word) == "amod" or draft.has_tag(word, "ADJ", "JJ", "JJR", "JJS")
    return (is_adjective or _is_noun(draft, word)) and not _is_name(draft, word)


def _subtree(draft: Rewriting, word: int) -> list[int]:
    return draft.in_order(draft.tree.descendants(word))


def _phrase(draft: Rewriting, head: int, *relations: str) -> list[int]:
    """List a word and what hangs from it by these relations alone, as they now stand."""
    words = [head]
    for word in words:
        words += draft.tree.dependents(word, *relations)
    return draft.in_order(words)


def _determiners(draft: Rewriting, noun: int) -> list[int]:
    tree = draft.tree
    return [word for word in tree.children[noun] if tree.relation(word) == "det" or tree.relations[word] == "nmod:poss"]


def _articles(draft: Rewriting, noun: int) -> list[int]:
    return _function_words(draft, noun, "det", ARTICLE)


def _of_marks(draft: Rewriting, noun: int) -> list[int]:
    return _function_words(draft, noun, "case", "of")


def _function_words(draft: Rewriting, noun: int, relation: str, spelling: str) -> list[int]:
    """Find a noun's `the` or `of`. One with dependents of its own is a parse error or an idiom, and is left out."""
    tree = draft.tree
    return [
        word
        for word in tree.dependents(noun, relation)
        if draft.spelling(word) == spelling and not tree.children[word] and not _is_noun(draft, word)
    ]


def _of_chains(draft: Rewriting) -> list[list[int]]:
    """Find the chains of nouns that "of" joins, inner chains first."""
    tree = draft.tree
    chain_ending_in: dict[int, list[int]] = {}
    for head in tree.descendants(*tree.roots):
        later = (word for word in tree.dependents(head, "nmod") if word > head and _is_noun(draft, word))
        if _is_noun(draft, head) and (noun := next((word for word in later if _of_marks(draft, word)), None)):
            chain_ending_in[noun] = [*chain_ending_in.pop(head, [head]), noun]
    return list(reversed(chain_ending_in.values()))


def front_verbs(draft: Rewriting) -> None:
    """Apply the VP rule: a finite verb moves before its subject, with its auxiliaries, negation and object pronouns."""
    tree = draft.tree
    for verb in range(len(tree.words)):
        subjects = [word for word in tree.dependents(verb, "nsubj") if word < verb]
        if subjects and _is_finite(draft, verb) and not _must_follow(draft, verb, subjects[-1]):
            first_of_subject = draft.in_order(tree.descendants(subjects[-1]))[0]
            draft.move(draft.in_order(_verb_group(draft, verb)), first_of_subject, after=False)


def _is_finite(draft: Rewriting, verb: int) -> bool:
    """Say whether the verb, or its auxiliary, is finite, and the verb is no participle."""
    tree = draft.tree
    auxiliaries = tree.dependents(verb, "aux")
    if not draft.has_tag(verb, "VERB", "VB", "VBD", "VBP", "VBZ") or tree.dependents(verb, "cop"):
        return False
    if draft.has_tag(verb, "VBN", "VBG") or draft.has_feature(verb, "VerbForm=Part", "VerbForm=Ger"):
        return False
    if any(
        tree.relations[word] == "aux:pass" or draft.spelling(word) in _PARTICIPLE_AUXILIARIES for word in auxiliaries
    ):
        return False
    is_infinitive = draft.has_feature(verb, "VerbForm=Inf") and not auxiliaries
    return not is_infinitive and "to" not in map(draft.spelling, tree.dependents(verb, "mark"))


def _must_follow(draft: Rewriting, verb: int, subject: int) -> bool:
    """Say whether the verb stays after its subject: after "that", as in Arabic, or after a relative pronoun."""
    tree = draft.tree
    openers = tree.descendants(*tree.dependents(verb, "mark"))
    is_relative = tree.relation(verb) == "acl" or tree.relations[verb].endswith(":relcl")
    if is_relative:
        openers += [word for word in tree.children[verb] if word < subject]
    return "that" in map(draft.spelling, openers) or (is_relative and draft.spelling(subject) in _RELATIVE_PRONOUNS)


def _verb_group(draft: Rewriting, verb: int) -> list[int]:
    tree = draft.tree
    group = [verb, *tree.dependents(verb, "aux")]
    group += [
        word for head in group for word in tree.dependents(head, "advmod", "neg") if draft.spelling(word) in _NEGATIONS
    ]
    objects = [word for word in tree.dependents(verb, "obj", "iobj") if word > verb and not tree.children[word]]
    return group + [word for word in objects if draft.spelling(word) in _OBJECT_PRONOUNS]


class Rewritten(NamedTuple):
    sentence: Sentence
    positions: list[int | None]  # of each word in the source; None for an inserted word


def checked_rules(names: Iterable[str]) -> set[str]:
    rules = set(names)
    if unknown := rules.difference(RULES):
        raise NeureoError(f"There is no rule {min(unknown)!r}. Choose from {', '.join(RULES)}.")
    return rules


def rewrite(sentence: Sentence, rules: Iterable[str]) -> Rewritten:
    """Apply rules to a parsed sentence. However they are listed, the noun rules run in the order NP, PP, the."""
    rules, draft = checked_rules(rules), Rewriting(sentence)
    if "vp" in rules:
        front_verbs(draft)
    if "np" in rules:
        invert_noun_phrases(draft)
    made_definite = join_of_phrases(draft) if "pp" in rules else []
    if "the" in rules:
        repeat_articles(draft, made_definite)
    return Rewritten(draft.result(), [word if word < len(sentence) else None for word in draft.order])
