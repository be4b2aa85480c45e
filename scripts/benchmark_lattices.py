"""Measure how fast POS rules are learned and lattices are built, in CPU time on one thread.

    python scripts/benchmark_lattices.py DATA [--model MODEL]

DATA is the folder that holds de-en and ar-en. A de-en model with a WaW model adds the WaW lattices.
"""

import argparse
import time
from collections.abc import Sequence
from pathlib import Path

from neureo.core.errors import MAX_SENTENCE_TOKENS
from neureo.data.alignments import read_alignments
from neureo.data.conllu import read_conllu
from neureo.data.tokenized import read_sentences
from neureo.lattice.builder import LatticeBuilder, learn_builder
from neureo.lattice.pos_rules import KINDS
from neureo.lattice.settings import LatticeSettings
from neureo.text.sentence import Sentence
from neureo.waw.loading import load_waw
from neureo.waw.pairs import WawModel

RULES = {
    "all kinds, the paper's thresholds": {"kinds": KINDS},
    "Left kinds, thresholds 0.05 and 0.01": {"short_threshold": 0.05, "long_threshold": 0.01},
}


def report(name: str, builder: LatticeBuilder, sentences: Sequence[Sentence], waw: WawModel | None = None) -> None:
    def count_edges(some: Sequence[Sentence]) -> int:
        matrices = waw.pair_scores(some, MAX_SENTENCE_TOKENS) if waw else [None] * len(some)
        return sum(len(lattice.words) for lattice in map(builder.build, some, matrices))

    count_edges(sentences[:3])  # loads the kernels
    start = time.process_time()
    edges = count_edges(sentences)
    speed = len(sentences) / (time.process_time() - start)
    print(f"{name}: {speed:,.0f} sentences/s, {edges:,} edges for {sum(map(len, sentences)):,} words")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("data", type=Path)
    parser.add_argument("--model", type=Path)
    arguments = parser.parse_args()
    folder = arguments.data / "de-en"
    train, test = (read_sentences(folder / f"{part}.de.gz", folder / f"{part}.tags.gz") for part in ("train", "test"))
    links = read_alignments(folder / "train.links.gz", train)
    for name, rules in RULES.items():
        start = time.process_time()
        builder = learn_builder(LatticeSettings.model_validate({"method": "pos-rules", "rules": rules}), train, links)
        print(f"{name}: {len(builder.rules):,} rules learned in {time.process_time() - start:.0f} s")
        report(name, builder, test)
    if arguments.model:
        waw = load_waw(arguments.model)
        weighted = LatticeBuilder(builder.settings.model_copy(update={"weights": "waw"}), builder.rules)
        report("the last rules with WaW weights, scoring included", weighted, test, waw)
        report("waw, scoring included", LatticeBuilder(LatticeSettings(method="waw")), test, waw)
    arabic = list(read_conllu(arguments.data / "ar-en" / "test.ar.conllu.gz"))
    for method in ("verb-chunks", "subjects"):
        report(method, LatticeBuilder(LatticeSettings(method=method)), arabic)


if __name__ == "__main__":
    main()
