"""A user's files as a corpus, checked against each other."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np

from neureo.console import tracked
from neureo.corpus.corpus import Corpus
from neureo.corpus.layer import Layer
from neureo.corpus.links import read_links
from neureo.corpus.sentences import Sentences
from neureo.corpus.settings import AnnotatedCorpus
from neureo.files.conllu import read_conllu
from neureo.files.corpora.units import Languages
from neureo.files.parallel import stream_pairs
from neureo.files.reader import read_lines
from neureo.files.sources import name_of
from neureo.files.tokenized import check_line_counts, drop_blank_tail, labelled_sentences, read_layer, split_linked
from neureo.text.prepared import split_at_plain_spaces, split_tokens
from neureo.text.sentence import Sentence

_PART_PAIRS = 2**13


def read_parts(files: AnnotatedCorpus, languages: Languages, tokenized: bool = True) -> Iterator[Corpus]:
    """In raw text, special spaces stay where they are, for the output is to be spaced as this text is."""
    if any(files.annotation):
        yield read_annotated(files, languages)
        return
    split = split_tokens if tokenized else split_at_plain_spaces
    pairs = tracked(stream_pairs(files, languages), "Reading", unit="pair")
    while part := list(islice(pairs, _PART_PAIRS)):
        lines, source, target = zip(*part, strict=True)
        words = Sentences({"words": Layer.of(map(split, source))})
        yield _placed(Corpus(words, map(split, target)), files, lines)


def _placed(corpus: Corpus, files: AnnotatedCorpus, lines: Sequence[int]) -> Corpus:
    places = np.column_stack([np.zeros(len(lines), np.int32), np.array(lines, np.int32)])
    return replace(corpus, places=places, files=[name_of(files.target if files.has_trees else files.paths[0])])


def read_annotated(files: AnnotatedCorpus, languages: Languages) -> Corpus:
    path = files.source or files.file
    if files.has_trees:
        source, target_lines = _with_labels(list(read_conllu(path)), files), list(read_lines(files.target))
        drop_blank_tail(target_lines, len(source))
        check_line_counts(files.target, len(target_lines), path, len(source))
        source_lines = [sentence.text for sentence in source]
        lines: Sequence[int] = range(1, len(source) + 1)
    else:
        pairs = list(stream_pairs(files, languages))
        lines = [line for line, _, _ in pairs]
        source_lines, target_lines = [line for _, line, _ in pairs], [line for _, _, line in pairs]
    # Links tell whether a no-break space parts two words, so they are first checked against the characters.
    is_plain = all(map(str.isprintable, chain(source_lines, target_lines)))
    counting = None if is_plain or files.links is None else read_links(files.links, source_lines, None, path)
    if not files.has_trees:
        source = labelled_sentences(source_lines, path, files.tags, files.chunks, counting)
    target = split_linked(target_lines, counting, side=1)
    links = None if files.links is None else read_links(files.links, source, target, path)
    return _placed(Corpus(source, target, links), files, lines)


def _with_labels(trees: list[Sentence], files: AnnotatedCorpus) -> list[Sentence]:
    words = [list(sentence.words) for sentence in trees]
    tags = read_layer(files.tags, "tags", words, files.source)
    chunks = read_layer(files.chunks, "chunk labels", words, files.source)
    return [
        replace(sentence, tags=its_tags or sentence.tags, chunks=its_chunks or sentence.chunks)
        for sentence, its_tags, its_chunks in zip(trees, tags, chunks, strict=True)
    ]
