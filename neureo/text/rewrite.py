"""The rules for noun phrases: NP, PP and "the"."""

from neureo.text.draft import ARTICLE, Draft

_NAME_PARTS = ("flat", "fixed", "goeswith")
_PREMODIFIERS = ("amod", "compound")


def invert_noun_phrases(draft: Draft) -> None:
    """NP: a noun's adjectives and compound nouns follow it in reverse order, and an adjective's adverbs follow that."""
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


def join_of_phrases(draft: Draft) -> list[int]:
    """PP: `N1 of N2 ... of Nn` becomes `N1 N2 ... the Nn`, with N1's adjectives last.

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


def repeat_articles(draft: Draft, also_definite: list[int]) -> None:
    """The article goes before every adjective and common noun of a definite noun phrase."""
    tree, present = draft.tree, set(draft.order)
    definite = [word for word in range(len(tree.words)) if not present.isdisjoint(_articles(draft, word))]
    definite += also_definite
    for word in definite:
        definite += tree.dependents(word, *_PREMODIFIERS, *(("conj",) if tree.relation(word) in _PREMODIFIERS else ()))
    marked = {word for word in definite if _takes_article(draft, word)}
    for previous, word in list(zip([None, *draft.order], draft.order, strict=False)):
        if word in marked and (previous is None or draft.spelling(previous) not in (ARTICLE, "-")):
            draft.insert_article(word, word)


def _is_name(draft: Draft, word: int) -> bool:
    return draft.has_tag(word, "PROPN", "NNP", "NNPS")


def _is_noun(draft: Draft, word: int) -> bool:
    return draft.has_tag(word, "NOUN", "PROPN", "NN", "NNS", "NNP", "NNPS") and not draft.has_tag(word, "PRON")


def _takes_article(draft: Draft, word: int) -> bool:
    is_adjective = draft.tree.relation(word) == "amod" or draft.has_tag(word, "ADJ", "JJ", "JJR", "JJS")
    return (is_adjective or _is_noun(draft, word)) and not _is_name(draft, word)


def _subtree(draft: Draft, word: int) -> list[int]:
    return draft.in_order(draft.tree.descendants(word))


def _phrase(draft: Draft, head: int, *relations: str) -> list[int]:
    """A word and what hangs from it by these relations alone, as they now stand."""
    words = [head]
    for word in words:
        words += draft.tree.dependents(word, *relations)
    return draft.in_order(words)


def _determiners(draft: Draft, noun: int) -> list[int]:
    tree = draft.tree
    return [word for word in tree.children[noun] if tree.relation(word) == "det" or tree.relations[word] == "nmod:poss"]


def _articles(draft: Draft, noun: int) -> list[int]:
    return _function_words(draft, noun, "det", ARTICLE)


def _of_marks(draft: Draft, noun: int) -> list[int]:
    return _function_words(draft, noun, "case", "of")


def _function_words(draft: Draft, noun: int, relation: str, spelling: str) -> list[int]:
    """Words with dependents of their own are parse errors or idioms, and are left alone."""
    tree = draft.tree
    return [
        word
        for word in tree.dependents(noun, relation)
        if draft.spelling(word) == spelling and not tree.children[word] and not _is_noun(draft, word)
    ]


def _of_chains(draft: Draft) -> list[list[int]]:
    """Nouns joined by "of", inner chains first."""
    tree = draft.tree
    chain_ending_in: dict[int, list[int]] = {}
    for head in tree.descendants(*tree.roots):
        later = (word for word in tree.dependents(head, "nmod") if word > head and _is_noun(draft, word))
        if _is_noun(draft, head) and (noun := next((word for word in later if _of_marks(draft, word)), None)):
            chain_ending_in[noun] = [*chain_ending_in.pop(head, [head]), noun]
    return list(reversed(chain_ending_in.values()))
