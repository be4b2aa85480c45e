"""From a file of tokenised text to an ARPA file that spells each word as the text does."""

from collections import Counter
from itertools import chain
from pathlib import Path
from sys import intern

from neureo.console import notice
from neureo.errors import InputError
from neureo.files.markers import strip_markers
from neureo.files.reader import read_lines
from neureo.files.sources import name_of
from neureo.lm.arpa import RESERVED, write_arpa
from neureo.lm.kneser_ney import estimate
from neureo.lm.ngrams import NgramModel
from neureo.text.escapes import escape, unescape, unescape_words
from neureo.text.prepared import split_tokens


def estimate_to_arpa(text: Path, order: int, out: Path) -> NgramModel:
    sentences = [list(map(intern, split_tokens(line))) for line in strip_markers(list(read_lines(text)), text)]
    if not any(sentences):
        raise InputError(text, None, "holds no words", "Give tokenised text, one sentence per line")
    counts = Counter(chain.from_iterable(sentences))
    spellings = {unescape(spelling): spelling for spelling, _ in reversed(counts.most_common())}
    if repeats := len(counts) - len(spellings):
        notice(f"{name_of(text)}: {repeats} words occur with and without escapes; writing their commoner spellings.")
    if any(word != spelling for word, spelling in spellings.items()) or repeats:
        sentences = list(map(unescape_words, sentences))
    model = estimate(sentences, order)
    write_arpa(model, out, lambda word: escape(word) if word in RESERVED else spellings[word])
    return model
