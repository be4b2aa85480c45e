"""A synthetic verb-first language. Its translation puts the verb after the subject, whose last word is a noun."""

import random

from neureo.data.alignments import format_links, links_from_rows
from neureo.text.sentence import Sentence
from neureo.waw.training.examples import Examples

_ON_CPU = {"trainer": {"accelerator": "cpu"}, "min_count": 2}
_CONTEXTUAL = _ON_CPU | {"model": "contextual", "epochs": 3, "learning_rate": 0.02}
_ENCODER = {"width": 32, "layers": 2, "pieces": 40, "window": 16}
_JOINT = {"model": "joint", "joint": {"width": 32, "word_size": 16}, "word_dropout": 0.02, "epochs": 4}
TINY = {
    "logistic": _ON_CPU | {"epochs": 2, "learning_rate": 0.2, "templates": "W+P+C"},
    "embedding": _ON_CPU | {"model": "embedding", "epochs": 2, "learning_rate": 0.1, "embedding_size": 4},
    "lstm": _CONTEXTUAL | {"encoder": _ENCODER},
    "transformer": _CONTEXTUAL | {"encoder": _ENCODER | {"kind": "transformer"}},
    "joint": _CONTEXTUAL | _JOINT | {"encoder": _ENCODER | {"layers": 1, "dropout": 0.02}},
    "pretrained": _CONTEXTUAL | {"encoder": _ENCODER | {"layers": 1, "frozen": False}},
}


def toy_corpus(count, seed):
    generator = random.Random(seed)
    sentences, rows = [], []
    for _ in range(count):
        subject = ["ADJ"] * generator.randint(0, 5) + ["NOUN"]
        tags = ["VERB", *subject, *["ADV"] * generator.randint(0, 3), "PUNCT"]
        words = [f"{generator.randint(0, 5)}{tag.lower()[-3:]}" for tag in tags[:-1]] + ["."]
        order = [*range(1, len(subject) + 1), 0, *range(len(subject) + 1, len(tags))]
        sentences.append(Sentence(words, tags))
        rows.append([(source, target) for target, source in enumerate(order)])
    return sentences, links_from_rows(rows)


def toy_examples(count, seed):
    """With translations: a word's is its capitals, so the full stop is a copy."""
    sentences, links = toy_corpus(count, seed)
    orders = [row[row[:, 1].argsort(), 0] for row in links.rows()]
    targets = [[each.words[at].upper() for at in order] for each, order in zip(sentences, orders, strict=True)]
    return Examples(sentences, links, targets)


def write_toy_corpus(folder, count, seed):
    """The paths of the source, links and tags."""
    sentences, links = toy_corpus(count, seed)
    files = {
        "toy.src": [sentence.text for sentence in sentences],
        "toy.links": map(format_links, links.rows()),
        "toy.tags": [" ".join(sentence.tags) for sentence in sentences],
    }
    for name, lines in files.items():
        (folder / name).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    return [folder / name for name in files]
