"""A small model of the synthetic language as raw text, which can learn and stores its training sentences."""

import neureo
from neureo.experiment.synthetic import write_corpus

STORED = {
    "Der Maler hat 12 Briefe gelesen.": "Twelve? No: 12 letters, the PAINTER read.",
    "Der Maler hat den Wagen gelesen.": "The painter has read the carriage.",
    "Der Maler hat %s gelesen.": "The painter has read it.",
    "Hallo": "A whole long sentence that slipped into this line of the file.",
}


def train(folder):
    write_corpus(folder)
    for ending, own in (("de", STORED), ("en", STORED.values())):
        lines = (folder / f"train.{ending}").read_text().splitlines()[:600]
        raw = [line[0].upper() + line[1:].replace(" .", ".").replace(" ,", ",") for line in lines]
        (folder / f"raw.{ending}").write_text("".join(f"{line}\n" for line in [*raw, *own]))
    features = {"operations": None, "class_lm": None, "low_counts": None, "learning": {"training_sentences": True}}
    small = {"features": features, "waw_feature": False, "search": {"early_pruning": False}, "lm": {"order": 3}}
    sides = (iter((folder / f"raw.{ending}").read_text().splitlines()) for ending in ("de", "en"))
    small |= {"languages": {"source": "de", "target": "en"}}  # which only files' names would tell
    neureo.train(*sides, folder / "model", threads=1, tune={"iterations": 1}, **small)
