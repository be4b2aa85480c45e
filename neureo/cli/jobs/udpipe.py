"""Tags and dependency trees from a UDPipe 1 model."""

from collections.abc import Sequence
from pathlib import Path

from neureo.core.errors import InputError, NeureoError
from neureo.data.reader import require_file
from neureo.text.sentence import Sentence


class UdpipeParser:
    """Tokenises, tags and parses sentences with one model file."""

    def __init__(self, path: Path) -> None:
        try:
            from ufal import udpipe
        except ImportError:
            raise NeureoError("Annotating needs UDPipe. Install it with `pip install ufal.udpipe`.") from None
        require_file(path)
        self._udpipe, self._path = udpipe, path
        self._model = udpipe.Model.load(str(path))
        if self._model is None:
            raise InputError(path, None, "is not a UDPipe 1 model, or is damaged", "Name a whole `.udpipe` file")
        self._tokenizer = self._model.newTokenizer(udpipe.Model.TOKENIZER_PRESEGMENTED)

    def tokenize(self, line: str) -> list[str]:
        """Split a line with the model's own tokeniser, which splits as its treebank does."""
        if self._tokenizer is None:
            raise InputError(self._path, None, "has no tokeniser", "Tokenise the text first, and pass --tokenized")
        self._tokenizer.setText(" ".join(line.split()))
        sentence, words = self._udpipe.Sentence(), []
        while self._tokenizer.nextSentence(sentence):
            words += ["_".join(word.form.split()) for word in sentence.words[1:]]
        return words

    def annotate(self, words: Sequence[str], parse: bool = True) -> Sentence:
        sentence, error = self._udpipe.Sentence(), self._udpipe.ProcessingError()
        for word in words:
            sentence.addWord(word)
        for step in (self._model.tag, self._model.parse)[: 1 + parse]:
            if not step(sentence, self._udpipe.Model.DEFAULT, error):
                remedy = "Use a model with a tagger and a parser; `--output-format tags` needs no parser"
                raise InputError(self._path, None, f"cannot annotate ({error.message.strip()})", remedy)
        rows = list(sentence.words)[1:]  # the first is the root

        def column(name: str) -> list[str]:
            return ["_".join(getattr(row, name).split()) or "_" for row in rows]

        return Sentence(
            list(words),
            tags=column("upostag"),
            heads=[row.head - 1 for row in rows] if parse else None,
            relations=column("deprel") if parse else None,
            lemmas=column("lemma"),
            fine_tags=column("xpostag"),
            morphology=column("feats"),
        )
