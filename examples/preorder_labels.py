"""Put a data set of semantic roles into English word order, and keep its labels. Run `neureo run demo` first.

A tagger that is trained on the result meets its roles where English has them. `preorder_batch` also suits
`datasets.Dataset.map(..., batched=True)`. The three sentences are synthetic.
"""

import json

import neureo

DATA = [
    ("der alte Richter hat den Brief gelesen .", "B-AGENT I-AGENT I-AGENT O B-THEME I-THEME B-VERB O"),
    ("den König hat die Dichterin gelobt .", "B-THEME I-THEME O B-AGENT I-AGENT B-VERB O"),
    ("die Pilotin wird den Vertrag prüfen .", "B-AGENT I-AGENT O B-THEME I-THEME B-VERB O"),
]

Batch = dict[str, list[list[str]]]


def labelled_spans(labels: list[str]) -> list[tuple[int, int]]:
    """Find the start and the end of each span in BIO labels."""
    spans: list[tuple[int, int]] = []
    for at, label in enumerate(labels):
        if label != "O":
            spans.append((spans.pop()[0] if label.startswith("I-") else at, at + 1))
    return spans


def preorder_batch(batch: Batch, translator: neureo.Translator) -> Batch:
    """Permute every column alike. A span moves as a whole, so its B still comes before its I."""
    orders = translator.orders(batch["tokens"], spans=list(map(labelled_spans, batch["labels"])))
    return {
        name: [[row[position] for position in order] for row, order in zip(column, orders, strict=True)]
        for name, column in batch.items()
    }


def main() -> None:
    batch = {"tokens": [text.split() for text, _ in DATA], "labels": [labels.split() for _, labels in DATA]}
    preordered = preorder_batch(batch, neureo.load("runs/demo/systems/waw/model"))
    for tokens, labels in zip(preordered["tokens"], preordered["labels"], strict=True):
        print(json.dumps({"tokens": tokens, "labels": labels}, ensure_ascii=False))


if __name__ == "__main__":
    main()
