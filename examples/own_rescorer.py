"""Rescore the baseline's n-best lists, here by how a WaW model likes their orders. Run `neureo run demo` first."""

from pathlib import Path

import sacrebleu
import torch

import neureo

DEMO = Path("runs/demo")
WEIGHTS = (0, 0.1, 0.3, 1, 3)

Lists = list[list[tuple[neureo.Translation, float]]]


def lines(name: str) -> list[str]:
    return (DEMO / "data" / name).read_text("utf-8").splitlines()


def order_score(pair_scores: torch.Tensor, order: list[int]) -> float:
    rows = [0, *(position + 1 for position in order[:-1])]  # row 0 is the sentence start
    return float(pair_scores[rows, order].sum())


@torch.no_grad()
def rescored(translator: neureo.Translator, waw: torch.nn.Module, split: str) -> Lists:
    sources, tags = lines(f"{split}.de"), lines(f"{split}.tags")
    lists = translator.nbest(sources, 100, tokenized=True, distinct=True)
    return [
        [(entry, order_score(pair_scores, entry.order)) for entry in entries]
        for entries, pair_scores in zip(lists, waw(sources, tags), strict=True)
    ]


def bleu(lists: Lists, weight: float, split: str) -> float:
    texts = [max(entries, key=lambda pair: pair[0].score + weight * pair[1])[0].text for entries in lists]
    return sacrebleu.corpus_bleu(texts, [lines(f"{split}.en")], tokenize="none", force=True).score


def main() -> None:
    translator = neureo.load(DEMO / "systems/baseline/model", beam=200)  # the usual beam leaves few other orders
    waw = neureo.load_waw(DEMO / "systems/waw/model")
    dev, test = (rescored(translator, waw, split) for split in ("dev", "test"))
    weight = max(WEIGHTS, key=lambda weight: bleu(dev, weight, "dev"))
    print(f"baseline: BLEU {bleu(test, 0, 'test'):.1f}")
    print(f"rescored: BLEU {bleu(test, weight, 'test'):.1f}")


if __name__ == "__main__":
    main()
