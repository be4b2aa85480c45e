"""The stages that give held-out pairs back to the training text, once tuning is done with them."""

from pathlib import Path

import numpy as np

from neureo.data.cleaning_cleaning import clean
from neureo.data.corpus import Corpus, save_joined
from neureo.experiment.stages.corpus import held_out_pairs
from neureo.text.settings import CleanSettings


def withheld_pairs(out: Path, pairs: Path, dev: Path) -> None:
    """The dev set, and the pairs that were left out for repeating one of its sentences."""
    Corpus.load(pairs).select(np.sort(np.concatenate(held_out_pairs(dev)))).save(out)


def whole_text(out: Path, training: Path, withheld: Path, settings: CleanSettings) -> None:
    more = Corpus.load(withheld)
    keep = clean(more.words.lengths, more.target.lengths, settings).keep
    save_joined(out, [*Corpus.load(training).parts(), *more.parts(keep)])
