"""The built-in splitter. It knows the closed word classes, and takes every other stem from the user's text."""

import re
from collections.abc import Iterator, Mapping

from neureo.text.arabic.clitics import ARTICLE, ENDINGS_BEFORE_SUFFIX, Analysis
from neureo.text.arabic.spelling import unify_letters

_WORD = re.compile("[ء-ؿف-ي]{2,30}")
_PREFIX_CHAINS = [(*conjunction, *particle) for conjunction in ("", "و", "ف") for particle in ("", "ب", "ل", "ك", "س")]
_THIRD_PERSON = ("ه", "ها", "هم", "هما", "هن")
_PRONOUNS = (*_THIRD_PERSON, "ك", "كم", "كما", "نا", "ني", "ي")
_IMPERFECT_INITIALS = "يتنا"
# Prepositions and particles that take any pronoun, and other function words, which take none.
_HOSTS = frozenset(
    ["ب", "ل", "في", "من", "عن", "علي", "الي", "مع", "لدي", "عند", "بين", "بعد", "قبل", "ضد", "حول", "دون", "فوق", "تحت", "امام", "خلال", "ان", "لكن", "لعل", "نفس", "بعض", "كل", "غير"]
)
_PARTICLES = frozenset(
    ["لا", "لم", "لن", "ما", "قد", "لقد", "لو", "لولا", "هل", "بل", "او", "اذ", "اذا", "ثم", "هو", "هي", "هم", "هما", "هن", "نحن", "انا", "انت", "هذا", "هذه", "ذلك", "تلك", "هناك", "هنا", "الذي", "التي", "الذين", "كان", "كانت", "ليس", "ليست", "سوف", "كما", "بما", "فيما", "مما", "بينما", "لماذا", "كيف", "كم", "كي", "لكي", "كذلك", "لذلك", "لذا", "فقط", "سوي", "كلا", "وفق", "وفقا"]
)
_FUNCTION_WORDS = _HOSTS | _PARTICLES
_NEVER_SPLIT = _FUNCTION_WORDS | {"الله", "والد", "والدة"}

# A split needs its stem to be this frequent, relative to the whole word. Letters that often belong to stems need more.
_NEEDED_RATIO = {"و": 0.1, "ف": 2.0, "ب": 0.1, "ل": 0.1, "ك": 3.0, "س": 0.2}
_SUFFIX_RATIO = {"ك": 2.0, "نا": 1.0, "ني": 2.0}
_DEFAULT_SUFFIX_RATIO = 0.05
# A word is a stem if its definite form is at least this frequent, relative to itself.
_STEM_EVIDENCE = 0.05


class Analyzer:
    def __init__(self, counts: Mapping[str, int]) -> None:
        """`counts` are those of unsplit words, with their letters unified."""
        self._counts = counts

    def analyze(self, word: str) -> Analysis:
        whole = Analysis((), word)
        if not _WORD.fullmatch(word):
            return whole
        scored = [(self._score(word, analysis), analysis) for analysis in _analyses(word)]
        score, best = max(scored, key=lambda entry: entry[0], default=(0, whole))
        return best if score > 0 else whole

    def _score(self, word: str, analysis: Analysis) -> float:
        """How well the text supports an analysis; 0 if leaving the word whole is the better bet."""
        word, stem = unify_letters(word), unify_letters(analysis.stem)
        if word in _NEVER_SPLIT or not _is_grammatical(analysis, stem):
            return 0
        if stem in _FUNCTION_WORDS and (len(stem) > 1 or not analysis.prefixes or len(word) > 3 or word[0] == "و"):
            return 0 if self._is_stem(word) else 1e9 + len(stem)
        if self._is_stem(word):
            return 0
        support = self._support(stem)
        if stem.startswith(ARTICLE):
            return support + (len(stem) > 4) / (1 + len(analysis.prefixes))
        ratio = max(
            *(_NEEDED_RATIO[prefix] for prefix in analysis.prefixes),
            _SUFFIX_RATIO.get(analysis.suffix, _DEFAULT_SUFFIX_RATIO),
            0,
        )
        if len(stem) == 2:
            ratio *= 10
        if self._hides_stem(analysis, word):
            return 0
        if support < ratio * max(self._count(word), 1) or support == 0:
            return _guess(analysis, stem)
        return support * 4 ** (len(analysis.prefixes) + bool(analysis.suffix))

    def _hides_stem(self, analysis: Analysis, word: str) -> bool:
        """Whether the last prefix or the suffix belongs to a noun, as in و+وزير or ب+اتجاه."""
        start = len(analysis.prefixes)
        with_prefix = start > 0 and self._is_stem(word[start - 1] + unify_letters(analysis.stem))
        return with_prefix or (bool(analysis.suffix) and self._is_stem(word[start:]))

    def _is_stem(self, word: str) -> bool:
        """The article stands neither before a clitic nor together with a pronoun."""
        definite = self._definite_count(word)
        return definite > 0 and definite >= _STEM_EVIDENCE * self._count(word)

    def _support(self, stem: str) -> int:
        return self._count(stem) + self._definite_count(stem)

    def _definite_count(self, stem: str) -> int:
        return sum(self._count(article + stem) for article in ("ال", "وال", "بال", "لل"))

    def _count(self, word: str) -> int:
        return self._counts.get(word, 0)


def _analyses(word: str) -> Iterator[Analysis]:
    for prefixes in _PREFIX_CHAINS:
        if word.startswith("".join(prefixes)):
            for rest in _with_article_restored(prefixes, word[len(prefixes) :]):
                if prefixes and rest:
                    yield Analysis(prefixes, rest)
                for suffix in _PRONOUNS:
                    if rest.endswith(suffix) and rest != suffix:
                        yield from (Analysis(prefixes, stem, suffix) for stem in _free_forms(rest[: -len(suffix)]))


def _with_article_restored(prefixes: tuple[str, ...], rest: str) -> list[str]:
    return [rest, "ا" + rest, ARTICLE + rest] if prefixes[-1:] == ("ل",) and rest.startswith("ل") else [rest]


def _free_forms(bound: str) -> list[str]:
    """How a stem that is written so before a pronoun may be written alone."""
    forms = [bound, *(bound[:-1] + free for free, written in ENDINGS_BEFORE_SUFFIX.items() if bound[-1] in written)]
    return [*forms, bound + "ا"] if bound.endswith("و") and len(bound) > 2 else forms


def _is_grammatical(analysis: Analysis, stem: str) -> bool:
    if analysis.prefixes[-1:] == ("س",) and (
        stem[0] not in _IMPERFECT_INITIALS or stem.startswith(ARTICLE) or len(stem) < 3 or stem.endswith("ة")
    ):
        return False
    if len(stem) == 1:
        return (
            bool(analysis.suffix)
            and stem in _HOSTS
            and set(analysis.prefixes) <= {"و", "ف"}
            and analysis.suffix != "ني"
        )
    if stem in _HOSTS or not analysis.suffix:
        return True
    # Most words that end in ya are adjectives, and no count tells them from "my".
    return (
        (analysis.suffix != "ي"
        and stem not in _PARTICLES
        and not stem.startswith(ARTICLE))
        or (stem.startswith("الت") and analysis.suffix in _THIRD_PERSON)
    )


def _guess(analysis: Analysis, stem: str) -> float:
    """For a stem that the text lacks: a long word's first و, and its long pronoun, are clitics nearly always."""
    likely = analysis.prefixes in ((), ("و",)) and analysis.suffix in ("", "ها", "هم", "هما")
    return (len(analysis.prefixes) + bool(analysis.suffix)) / 10 if likely and len(stem) >= 4 else 0
