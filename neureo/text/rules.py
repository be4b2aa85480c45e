"""The rules, alone or combined."""

from collections.abc import Iterable
from typing import NamedTuple, get_args

from neureo.core.errors import NeureoError
from neureo.text.draft import Draft
from neureo.text.rewrite import invert_noun_phrases, join_of_phrases, repeat_articles
from neureo.text.sentence import Sentence
from neureo.text.settings_settings import RewriteRule
from neureo.text.verbs import front_verbs

RULES: tuple[str, ...] = get_args(RewriteRule)


class Rewritten(NamedTuple):
    sentence: Sentence
    positions: list[int | None]  # of each word in the source; None for an inserted word


def checked_rules(names: Iterable[str]) -> set[str]:
    rules = set(names)
    if unknown := rules.difference(RULES):
        raise NeureoError(f"There is no rule {min(unknown)!r}. Choose from {', '.join(RULES)}.")
    return rules


def rewrite(sentence: Sentence, rules: Iterable[str]) -> Rewritten:
    """However they are listed, the noun rules apply in the order NP, PP, the. VP is independent of them."""
    rules, draft = checked_rules(rules), Draft(sentence)
    if "vp" in rules:
        front_verbs(draft)
    if "np" in rules:
        invert_noun_phrases(draft)
    made_definite = join_of_phrases(draft) if "pp" in rules else []
    if "the" in rules:
        repeat_articles(draft, made_definite)
    return Rewritten(draft.result(), [word if word < len(sentence) else None for word in draft.order])
