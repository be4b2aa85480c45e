"""`neureo learn`: from files to a saved model."""

from pathlib import Path

from neureo.core.console import notice, status, tracked
from neureo.core.errors import InputError
from neureo.data.parallel import stream_pairs, with_ranges_joined
from neureo.text.settings import CorpusSettings
from neureo.translator.learning import PairError
from neureo.translator.translator import Translator


def learn_files(
    translator: Translator, source: Path, target: Path | None, tokenized: bool, out: Path, keep_going: bool
) -> int:
    """Teach a translator the pairs in some files, and save it. Without a target, the source holds both sides.

    Returns the number of bad pairs that `keep_going` has skipped.
    """
    files = CorpusSettings(file=source) if target is None else CorpusSettings(source=source, target=target)
    languages = translator.model.source_text.steps.language, translator.model.target_text.steps.language
    pairs, one_sided = [], []
    for line, *sides in with_ranges_joined(stream_pairs(files, languages, keeps_lines=True, raw=not tokenized), source):
        if all(sides):
            pairs.append((line, *sides))
        elif any(sides):
            one_sided.append(line)
    if not pairs:
        raise InputError(source, None, "holds no sentence with a translation", "Give a sentence per line")
    lines, sources, targets = zip(*pairs, strict=True)
    start = skipped = 0
    while start < len(pairs):
        try:
            translator.learn(tracked(sources[start:], "Learning", unit="pair"), targets[start:], tokenized=tokenized)
            break
        except PairError as error:
            bad = start + error.number - 1
            fault = InputError(source, lines[bad], error.fault.cause, error.fault.remedy)
        if not keep_going:
            raise InputError(source, fault.line, fault.cause, f"{fault.remedy}, or give --keep-going")
        notice(f"{fault} The pair is skipped.")
        translator.learn(sources[start:bad], targets[start:bad], tokenized=tokenized)  # a call learns all or none
        start, skipped = bad + 1, skipped + 1
    if one_sided:
        notice(f"{source}: pairs with an empty side are skipped: {len(one_sided):,}, from line {one_sided[0]}.")
    translator.save(out)
    status(f"Learned {len(pairs) - skipped:,} sentence pairs. The model is in {out}.")
    return skipped
