"""Links for lists of words, by the way that a stored corpus takes."""

import tempfile
from pathlib import Path

from neureo.align.aligner import Aligner
from neureo.align.shards import joined_links, stored_links
from neureo.align.similarities import compare_words
from neureo.core.arrays import Ragged
from neureo.data.alignments import format_links
from neureo.data.corpus import Corpus
from neureo.text.sentence import Sentence


def as_lines(links):
    return [format_links(row) for row in links.rows()]


def linked(aligner, source, target, similarities=None):
    """An encoder reads all the pairs, unless `similarities` brings what it has read."""
    if aligner.settings.encoder and similarities is None:
        similarities = compare_words(source, target, aligner.settings, False)
    corpus = Corpus(map(Sentence, source), target)
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        work = Path(folder)
        aligner.save(work / "aligner")
        if similarities is None:
            links = stored_links(work / "aligner", corpus, work)
        else:
            similarities.save(work / "similarities")
            links = joined_links(work / "aligner", corpus, work / "similarities", lambda: "cpu", work)
        return Ragged(*(part.copy() for part in links))


def train_aligner(source, target, settings, similarities=None):
    aligner = Aligner.learn(source, target, settings)
    return aligner, linked(aligner, source, target, similarities)
