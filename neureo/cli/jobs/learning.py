"""`neureo learn`: from files to a saved model."""

from pathlib import Path

from neureo.core.console import notice, status, tracked
from neureo.core.errors import InputError
from neureo.data.parallel import stream_pairs, with_ranges_joined
from neureo.text.settings import CorpusSettings
from neureo.translator.learning import PairError
from neureo.translator.translator import Translator


def learn_files(translator: Translator, source: Path, target: Path | None, tokenized: bool, out: Path) -> None:
    """Teach a translator the pairs in some files, and save it. Without a target, the source holds both sides."""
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
    try:
        translator.learn(tracked(sources, "Learning", unit="pair"), targets, tokenized=tokenized)
    except PairError as error:
        raise InputError(source, lines[error.number - 1], error.fault.cause, error.fault.remedy) from None
    if one_sided:
        notice(f"{source}: pairs with an empty side are skipped: {len(one_sided):,}, from line {one_sided[0]}.")
    translator.save(out)
    status(f"Learned {len(pairs):,} sentence pairs. The model is in {out}.")
