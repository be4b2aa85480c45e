"""Compares a Neureo model with the pretrained T5-small, from English into German, French or Romanian.

    pip install ctranslate2 transformers
    python scripts/benchmark_pretrained.py MODEL test.en test.de [--language German]

Both translate raw text on one thread, and loading is not timed. T5 runs in CTranslate2, in 8 bits and greedily, and
is not fine-tuned. BLEU is cased, with sacreBLEU's own tokenising.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import sacrebleu

import neureo
from neureo.data.reader import read_lines

PEER = "google-t5/t5-small"
Translate = Callable[[list[str]], list[str]]


def pretrained(language: str) -> Translate:
    import ctranslate2
    from transformers import AutoTokenizer

    tokenizer = AutoTokenizer.from_pretrained(PEER)
    with tempfile.TemporaryDirectory() as folder:
        ctranslate2.converters.TransformersConverter(PEER).convert(folder, quantization="int8", force=True)
        engine = ctranslate2.Translator(folder, compute_type="int8", intra_threads=1)

    def translate(lines: list[str]) -> list[str]:
        prompts = tokenizer([f"translate English to {language}: {line}" for line in lines]).input_ids
        found = engine.translate_batch(
            list(map(tokenizer.convert_ids_to_tokens, prompts)), max_batch_size=32, beam_size=1
        )
        return [
            tokenizer.decode(tokenizer.convert_tokens_to_ids(it.hypotheses[0]), skip_special_tokens=True)
            for it in found
        ]

    return translate


def measure(name: str, translate: Translate, sources: list[str], references: list[str]) -> None:
    translate(["The first call loads what it needs."])
    start = time.process_time()
    output = translate(sources)
    speed = sum(len(line.split()) for line in sources) / (time.process_time() - start)
    bleu, chrf = sacrebleu.corpus_bleu(output, [references]), sacrebleu.corpus_chrf(output, [references])
    print(f"{name}: BLEU {bleu.score:.1f}, chrF {chrf.score:.1f}, length ratio {bleu.ratio:.2f}, {speed:,.0f} words/s")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    for argument in ("model", "source", "reference"):
        parser.add_argument(argument, type=Path)
    parser.add_argument("--language", default="German", choices=["German", "French", "Romanian"])
    given = parser.parse_args()
    texts = list(read_lines(given.source)), list(read_lines(given.reference))
    measure("Neureo", neureo.load(given.model, device="cpu", threads=1).translate, *texts)
    measure("T5-small", pretrained(given.language), *texts)
