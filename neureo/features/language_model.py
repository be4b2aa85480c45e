"""A language model: the stream of the target words themselves."""

from neureo.core.ragged import Ragged
from neureo.features.kinds import Stream
from neureo.features.options import Options
from neureo.lm.table import LmTable
from neureo.text.vocabulary import Vocabulary


class LanguageModel(Stream):
    def __init__(self, ngrams: LmTable, target_vocabulary: Vocabulary) -> None:
        self.ngrams = ngrams
        self.word_ids = ngrams.vocabulary.encode(target_vocabulary.words)

    def encode(self, options: Options) -> Ragged:
        return options.by_target_word(self.word_ids, self.ngrams.vocabulary.encode(options.new_words))
