"""The built-in splitter. It knows the closed word classes, and takes every other stem from the user's text."""

import re
from collections.abc import Iterator, Mapping

from neureo.text.clitics import ARTICLE, Analysis, spell
from neureo.text.spelling import unify_letters

_WORD = re.compile("[ء-ؿف-ي]{2,30}")
_PREFIX_CHAINS = [(*conjunction, *particle) for conjunction in ("", "و", "ف") for particle in ("", "ب", "ل", "ك", "س")]
_PRONOUNS = ("ه", "ها", "هم", "هما", "هن", "ك", "كم", "كما", "نا", "ني", "ي")
_IMPERFECT = re.compile(f"(?!{ARTICLE})[يتنا].+[^ة]")
# The last letter of a stem before a pronoun, and what it may stand for.
_FREE_ENDINGS = {"ت": ["ة"], "ئ": ["ء"], "ؤ": ["ء"], "ي": ["ء"], "و": ["ء", "وا"]}

# Function words, with their letters unified. Hosts take a pronoun, and particles take none.
_HOST_LIST = "ب ل في من عن علي الي مع لدي عند بين بعد قبل ضد حول دون فوق تحت امام خلال ان لكن لعل نفس بعض كل غير"
_PARTICLE_LIST = """لا لم لن ما قد لقد لو لولا هل بل او اذ اذا ثم هو هي هم هما هن نحن انا انت هذا هذه ذلك تلك اولئك
    اوليك هناك هنا الذي التي الذين كان كانت ليس ليست سوف كما كلما بما فيما مما بينما لماذا كيف كم كي لكي كذلك لذلك لذا
    فقط سوي كلا وفق وفقا الله"""
_HOSTS, _PARTICLES = frozenset(_HOST_LIST.split()), frozenset(_PARTICLE_LIST.split())
_FUNCTION_WORDS = _HOSTS | _PARTICLES
_HOSTS_OF_NI = ("ان", "لكن")

# A split needs a stem that is this frequent, relative to the whole word: more where the letters often belong to stems.
_PREFIX_RATIOS = {"و": 0.1, "ب": 0.1, "ل": 0.1, "س": 0.2, "ف": 2.0, "ك": 3.0}
_SUFFIX_RATIOS = {"نا": 1.0, "ك": 2.0, "ني": 2.0}
_LEAST_RATIO = 0.05
_SHORT_STEM_FACTOR = 10
_CERTAIN = 1e12


class Analyzer:
    def __init__(self, counts: Mapping[str, int]) -> None:
        """`counts` are those of unsplit words, with their letters unified."""
        self._counts = counts

    def analyze(self, word: str) -> Analysis:
        best, best_score, unified = Analysis((), word), 0.0, unify_letters(word)
        if word.startswith("و") and word[1:2].isdecimal():
            return Analysis(("و",), word[1:])
        if not _WORD.fullmatch(word) or unified in _FUNCTION_WORDS:
            return best
        for analysis in _analyses(word):
            score = self._score(unified, analysis._replace(stem=unify_letters(analysis.stem)))
            # The recombination table knows seen words only, so a new one must come back by the spelling rules.
            if score > best_score and (self._count(unified) or spell(*analysis.marked()) == word):
                best, best_score = analysis, score
        return best

    def _score(self, word: str, analysis: Analysis) -> float:
        """How well the text supports an analysis; 0 if leaving the word whole is the better bet."""
        prefixes, stem, suffix = analysis
        if not _is_grammatical(analysis):
            return 0
        if stem in _FUNCTION_WORDS:
            is_plain_case = prefixes in ((), ("و",)) and suffix != "ي"
            return _CERTAIN + len(stem) if is_plain_case or not self._is_noun(word) else 0
        # The clitics' letters may belong to a noun, as in وزير, و+وزير or ب+اتجاه.
        if any(self._is_noun(word[start:]) for start in range(len(prefixes) + bool(suffix))):
            return 0
        if prefixes and suffix and self._is_noun(prefixes[-1] + stem):
            return 0
        support = self._count(stem) + self._definite_count(stem)
        if stem.startswith(ARTICLE) and not suffix:
            return support + (len(stem) > 4) / len(stem)
        if support >= _needed_ratio(analysis) * max(self._count(word), 1):
            return support * 4 ** (len(prefixes) + bool(suffix))
        return _guess(analysis) if self._count(word) <= 2 else 0

    def _is_noun(self, letters: str) -> bool:
        """Whether they take the article, which stands neither before a clitic nor together with a pronoun."""
        return self._definite_count(letters) > _LEAST_RATIO * self._count(letters)

    def _definite_count(self, stem: str) -> int:
        return sum(self._count(article + stem) for article in ("ال", "وال", "بال", "لل"))

    def _count(self, word: str) -> int:
        return self._counts.get(word, 0)


def _analyses(word: str) -> Iterator[Analysis]:
    for prefixes in _PREFIX_CHAINS:
        rest = word[len(prefixes) :]
        if not rest or not word.startswith("".join(prefixes)):
            continue
        if prefixes[-1:] == ("ل",) and rest.startswith("ل"):
            yield from (Analysis(prefixes, lost + rest) for lost in ("ا", ARTICLE))
        elif prefixes:
            yield Analysis(prefixes, rest)
        for suffix in _PRONOUNS:
            if rest.endswith(suffix) and (bound := rest[: -len(suffix)]):
                endings = [bound[-1], *_FREE_ENDINGS.get(bound[-1], [])]
                yield from (Analysis(prefixes, bound[:-1] + ending, suffix) for ending in endings)


def _is_grammatical(analysis: Analysis) -> bool:
    prefixes, stem, suffix = analysis
    if "س" in prefixes and (stem in _FUNCTION_WORDS or not _IMPERFECT.fullmatch(stem)):
        return False
    if len(stem) == 1:
        return stem in _HOSTS and suffix not in ("", "ني") and set(prefixes) <= {"و", "ف"}
    if stem in _HOSTS:
        return suffix != "ني" or stem in _HOSTS_OF_NI
    # Most words that end in ya are adjectives, and no count tells them from "my". الت may start a verb or its noun.
    is_definite = stem.startswith(ARTICLE) and not stem.startswith("الت")
    return not suffix or not (suffix == "ي" or stem in _PARTICLES or is_definite)


def _needed_ratio(analysis: Analysis) -> float:
    ratio = max(
        [_SUFFIX_RATIOS.get(analysis.suffix, _LEAST_RATIO), *map(_PREFIX_RATIOS.__getitem__, analysis.prefixes)]
    )
    # Two letters, or the alif of the first person after س, match by chance too easily.
    is_weak = len(analysis.stem) == 2 or ("س" in analysis.prefixes and analysis.stem[0] == "ا")
    return ratio * _SHORT_STEM_FACTOR if is_weak else ratio


def _guess(analysis: Analysis) -> float:
    """For a stem that the text lacks: a long, rare word's first و and its long pronoun are nearly always clitics."""
    prefixes, stem, suffix = analysis
    likely = prefixes in ((), ("و",)) and suffix in ("", "ها", "هم", "هما") and not stem.startswith(ARTICLE)
    return (len(prefixes) + bool(suffix)) / 10 if likely and len(stem) >= 4 else 0
