"""Normalises Arabic spelling, splits clitics off their words, and recombines them (Badr, Zbib and Glass 2009).

Split clitics carry a plus sign on the side of their stem: `و+ كتاب +ه`.
"""

import re
import shlex
import subprocess
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

from pydantic import PositiveInt

from neureo.core.console import notice, status
from neureo.core.errors import NeureoError
from neureo.core.settings import Settings
from neureo.text.characters import normalize

_ORNAMENTS = re.compile("[\u0610-\u061a\u064b-\u065f\u0670\u0640]")  # diacritics and tatweel
_PRESENTATION_FORMS = re.compile("[\ufb50-\ufdef\ufe70-\ufefc]+")
_DIGITS = str.maketrans("٠١٢٣٤٥٦٧٨٩۰۱۲۳۴۵۶۷۸۹٫٬", "01234567890123456789.,")
_LETTERS = str.maketrans("أإآٱىیک", "ااااييك")


MARK = "+"
ARTICLE = "ال"

_PREFIX = re.compile(r"[ء-ي][ء-ْ]*\+")
_SUFFIX = re.compile(r"\+[ء-ي][ء-ْ]*")
_HOST_START = re.compile(r"\+?[ء-ي]|\d")
# How a stem's end is usually written before a pronoun. The plural verb loses its silent alif.
_BOUND_ENDINGS = {"ة": "ت", "ى": "ا", "ء": "ئ", "وا": "و"}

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

_REMEDY = "It must answer each line with one line of the same words, their clitics marked as in `و+ كتاب +ه`"
# CAMeL Tools' way to write the marks.
_UNDERSCORE = re.compile(r"(?<=[ء-ْ]\+)_|_(?=\+[ء-ي])")


def plain(text: str) -> str:
    """Drop diacritics and tatweel, and write typeset letter shapes as plain letters and digits in ASCII."""
    text = _PRESENTATION_FORMS.sub(lambda forms: unicodedata.normalize("NFKC", forms[0]), text)
    return _ORNAMENTS.sub("", text).translate(_DIGITS)


def unify_letters(text: str) -> str:
    """Write bare alif for its variants, and ya for alif maqsura. The length stays the same."""
    return text.translate(_LETTERS)


def normalize_word(word: str) -> str:
    """Apply `plain` and `unify_letters` to a token, which stays one token."""
    return unify_letters(plain(word).replace(" ", "") or word)


def usual_spellings(words: Iterable[str]) -> dict[str, str]:
    """Map each word with unified letters to its most frequent spelling, where that is another."""
    usual = {unify_letters(word): word for word, _ in reversed(Counter(words).most_common())}
    return {unified: word for unified, word in usual.items() if unified != word}


class Analysis(NamedTuple):
    prefixes: tuple[str, ...]
    stem: str
    suffix: str = ""

    def marked(self) -> list[str]:
        return [*(prefix + MARK for prefix in self.prefixes), self.stem, *([MARK + self.suffix] if self.suffix else [])]


def group_parts(parts: Sequence[str]) -> Iterator[list[str]]:
    """Group split parts by their word. A prefix binds to what follows it, and a suffix to what precedes it."""
    group: list[str] = []
    for part in parts:
        if group and not (MARK in (group[-1][-1], part[0]) and _binds(group[-1], part)):
            yield group
            group = []
        group.append(part)
    if group:
        yield group


@lru_cache(2**16)  # tuning recombines the same words in every candidate
def spell(*parts: str) -> str:
    """Join marked parts into one word, by the spelling rules alone."""
    word = previous = ""
    for part in parts:
        if _SUFFIX.fullmatch(part):
            word = _before_suffix(word) + part[1:]
        else:
            letters = part[:-1] if _PREFIX.fullmatch(part) else part
            word += _after_li(letters) if previous.endswith("ل" + MARK) else letters
        previous = part
    return word


def _after_li(stem: str) -> str:
    """Spell a stem after ل, where the article loses its alif, and its lam too if a third one would follow."""
    if stem.startswith(ARTICLE + "ل"):
        return stem[2:]
    return stem[1:] if stem.startswith(ARTICLE) else stem


def _before_suffix(word: str) -> str:
    if word.endswith(("على", "إلى", "لدى")):  # prepositions turn to ya
        return word[:-1] + "ي"
    return next(
        (word.removesuffix(free) + bound for free, bound in _BOUND_ENDINGS.items() if word.endswith(free)), word
    )


@lru_cache(2**16)
def _binds(left: str, right: str) -> bool:
    """Say whether two parts are of one word. Clitics attach to Arabic letters, and prefixes to digits too."""
    return bool(
        (_PREFIX.fullmatch(left) and _HOST_START.match(right)) or (_SUFFIX.fullmatch(right) and "ء" <= left[-1] <= "ْ")
    )


class _Analyzer:
    """The built-in splitter. It knows the closed word classes, and takes every other stem from the user's text."""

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
        """Score how well the text supports an analysis; 0 if leaving the word whole is the better bet."""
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
        """Say whether the letters take the article, which stands neither before a clitic nor with a pronoun."""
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
    """Score a stem that the text lacks. A long, rare word's first و and its long pronoun are nearly always clitics."""
    prefixes, stem, suffix = analysis
    likely = prefixes in ((), ("و",)) and suffix in ("", "ها", "هم", "هما") and not stem.startswith(ARTICLE)
    return (len(prefixes) + bool(suffix)) / 10 if likely and len(stem) >= 4 else 0


def segment(command: str, sentences: Sequence[Sequence[str]]) -> Counter[tuple[str, str]]:
    """Run the user's segmenter, and count each pair of a word and its parts, which are separated by spaces.

    It runs in training only, so a model never holds or runs a command.
    """
    lines = _run(command, [" ".join(words) for words in sentences])
    if len(lines) != len(sentences):
        raise NeureoError(f"The segmenter `{command}` wrote {len(lines)} lines for {len(sentences)}. {_REMEDY}.")
    seen: Counter[tuple[str, str]] = Counter()
    misfits = []
    for number, (words, line) in enumerate(zip(sentences, lines, strict=True), 1):
        groups = [" ".join(group) for group in group_parts(_UNDERSCORE.sub(" ", line).split())]
        if len(groups) == len(words):
            seen.update(zip(words, groups, strict=True))
        else:
            misfits.append(number)
    if misfits:
        fault = (
            f"The segmenter `{command}` changed the number of words in {len(misfits)} lines, first in line {misfits[0]}"
        )
        if 2 * len(misfits) > len(lines):
            raise NeureoError(f"{fault}. {_REMEDY}.")
        notice(f"{fault}; learning from the other lines.")
    if not any(" " in parts for _, parts in seen):
        raise NeureoError(f"The segmenter `{command}` split no word. {_REMEDY}.")
    return seen


def _run(command: str, lines: list[str]) -> list[str]:
    status(f"Running the segmenter `{command}`")
    try:
        text = "".join(f"{line}\n" for line in lines).encode()
        output = subprocess.run(shlex.split(command) or [""], input=text, stdout=subprocess.PIPE, check=True).stdout
        return normalize(output.decode()).removesuffix("\n").split("\n")
    except (OSError, ValueError, subprocess.CalledProcessError) as error:
        raise NeureoError(f"The segmenter `{command}` failed ({error}). Try it alone on some UTF-8 text.") from None


class CliticSplitter(Settings):
    """Splits clitics off, and recombines them by a table or else by spelling rules.

    Both tables hold only what the built-in splitter and the spelling rules would get wrong.
    """

    kind: Literal["clitics"] = "clitics"
    counts: dict[str, PositiveInt]
    segmentations: dict[str, str]  # word -> parts, as the user's segmenter has them
    recombinations: dict[str, str]  # parts -> word

    @classmethod
    def learn(
        cls, word_counts: Mapping[str, int], segmented: Counter[tuple[str, str]] | None = None
    ) -> "CliticSplitter":
        """Learn from a text's word counts. `segmented` counts the (word, parts) that another segmenter gave."""
        counts: Counter[str] = Counter()
        for word, count in word_counts.items():
            counts[unify_letters(word)] += count
        built_in = cls(counts=counts, segmentations={}, recombinations={})
        # The most frequent comes last, and so stays.
        chosen = dict(pair for pair, _ in reversed(Counter(segmented).most_common()))
        own = {word: " ".join(built_in.split(word)) for word in word_counts}
        segmentations = {word: parts for word, parts in chosen.items() if parts != own[word]}
        words = {segmentations.get(word, own[word]): word for word in sorted(own, key=word_counts.__getitem__)}
        recombinations = {parts: word for parts, word in words.items() if spell(*parts.split()) != word}
        return cls(counts=counts, segmentations=segmentations, recombinations=recombinations)

    def split(self, word: str) -> list[str]:
        return self.segmentations.get(word, "").split() or self._analyzer.analyze(word).marked()

    def join(self, parts: Sequence[str]) -> list[str]:
        return [self.recombinations.get(" ".join(group)) or spell(*group) for group in group_parts(parts)]

    @cached_property
    def _analyzer(self) -> _Analyzer:
        return _Analyzer(self.counts)
