"""From what search found to the line that the user gets."""

from typing import NamedTuple

from neureo.lattice.graph import Lattice
from neureo.model.model import Model
from neureo.model.source import SourceSentence
from neureo.search.lists.results import Derivation
from neureo.text.sentence import Sentence


class Answer(NamedTuple):
    text: str
    derivation: Derivation


class Writer:
    def __init__(self, model: Model) -> None:
        self._target = model.target_text

    def answer(self, source: Sentence | Lattice, found: Derivation, tokenized: bool) -> Answer:
        """The user's own translations are spelled as they were given."""
        if tokenized or not isinstance(source, SourceSentence):
            return Answer(self._target.decode(found.words, tokenized), found)
        spellings = {(offer.start, offer.end - 1, offer.words): text for offer, text in source.spellings.items()}
        fixed = {
            (start, end): spellings[key]
            for _, positions, start, end, _ in found.phrases
            if positions and (key := (positions[0], positions[-1], tuple(found.words[start:end]))) in spellings
        }
        return Answer(self._target.decode(found.words, False, source.original, fixed), found)
