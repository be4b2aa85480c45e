"""Counts the translations that lose or add a negation, or change a name, and judges the model's confidence.

    python scripts/benchmark_meaning.py MODEL test.de test.en de en

Negation is judged by short word lists, in the lines where source and reference agree on having one. A name is a
capitalised source word that the reference has too, that starts neither line, and that no reference has in lower case.
"""

import argparse
import re
from pathlib import Path

import sacrebleu
from scipy.stats import spearmanr

import neureo
from neureo.data.reader import read_lines

NEGATIONS = {
    "de": r"\b(nicht|nichts|kein\w*|nie|niemals|niemand\w*|weder)\b",
    "en": r"\b(not|cannot|no|nothing|none|never|nobody|neither|nor|unable)\b|n['’]t\b",
}


def names_of(line: str) -> set[str]:
    return {word for word in re.findall(r"\w+", line)[1:] if word.istitle() and word.isalpha() and len(word) > 2}


def report(sources: list[str], references: list[str], found: list[neureo.Translation], languages: list[str]) -> None:
    output = [best.text for best in found]
    bleu, chrf = sacrebleu.corpus_bleu(output, [references]), sacrebleu.corpus_chrf(output, [references])
    print(f"BLEU {bleu.score:.2f}, chrF {chrf.score:.2f}, length ratio {bleu.ratio:.2f}")
    source, reference, own = (
        [re.search(NEGATIONS[language], line, re.IGNORECASE) is not None for line in lines]
        for language, lines in ((languages[0], sources), (languages[1], references), (languages[1], output))
    )
    for verb, is_negated in (("lose", True), ("add", False)):
        judged = [
            got for given, wanted, got in zip(source, reference, own, strict=True) if given == wanted == is_negated
        ]
        print(f"{judged.count(not is_negated)} of {len(judged):,} lines {verb} a negation")
    names = [names_of(line) & names_of(wanted) for line, wanted in zip(sources, references, strict=True)]
    common = set(re.findall(r"\w+", " ".join(references)))
    names = [set(map(str.lower, its)) - common for its in names]
    changed = [any(name not in line.lower() for name in its) for its, line in zip(names, output, strict=True)]
    print(f"{sum(changed)} of {sum(map(bool, names)):,} lines change a name")
    if found[0].confidence is not None:
        scores = [
            sacrebleu.sentence_chrf(line, [wanted]).score for line, wanted in zip(output, references, strict=True)
        ]
        correlation = spearmanr([best.confidence for best in found], scores).statistic
        print(f"confidence has a rank correlation of {correlation:.3f} with sentence chrF")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for argument in ("model", "source", "reference"):
        parser.add_argument(argument, type=Path)
    parser.add_argument("languages", nargs=2, choices=NEGATIONS)
    given = parser.parse_args()
    texts = list(read_lines(given.source)), list(read_lines(given.reference))
    report(*texts, [best for (best,) in neureo.load(given.model).nbest(texts[0], 1)], given.languages)
