"""What the tests of tables and their text formats share."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from hypothesis import strategies as st

from neureo.data.alignments import format_links, links_from_rows
from neureo.data.corpus import Corpus
from neureo.phrases.build import write_table
from neureo.phrases.settings import PhraseSettings
from neureo.phrases.table import PhraseTable
from neureo.text.sentence import Sentence

ODD_WORDS = [
    "|", "|||", "a|b", "<s>", "</s>", "<unk>", "<UNK>", "[x]", "[X]", "&", "&amp;", "&amp;lt;", "&#124;", "'", '"',
    "\\", "\\end\\", "\\data\\", "\\2-grams:", "-1.5", "nan", "#", "ü", "كتاب", "1\u00a0000",
]  # fmt: skip
_DAMAGE = [
    b"", b"\n", b"\r", b" ", b"\t", b"|||", b"-", b"0", b"9", b"99999999999999999999", b"nan", b"inf", b"1e999", b"=",
    b"[", b"]", b"\\", b"#", b"~", b"{}", b"\xff", b"\0", "\u00a0".encode(), "\u200e".encode(), "²".encode(),
]  # fmt: skip


@st.composite
def damaged(draw, content):
    """A file's bytes after a few edits, and perhaps cut short."""
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        patch = draw(st.sampled_from(_DAMAGE) | st.binary(max_size=3))
        content = content[:start] + patch + content[start + draw(st.sampled_from([0, 1, 2, 8, 30, 10_000])) :]
    return content


@st.composite
def aligned_corpora(draw, words="abc", longest=6):
    """Rows of (source, target, links), with at least one phrase pair among them."""
    sentences = st.lists(st.sampled_from(words), max_size=longest)
    rows = [([words[0]], [words[0]], {(0, 0)})]
    for source, target in draw(st.lists(st.tuples(sentences, sentences), max_size=6)):
        cells = [(i, j) for i in range(len(source)) for j in range(len(target))]
        # One pair with several sets of links makes ties.
        for _ in range(draw(st.integers(1, 3))):
            rows.append((source, target, draw(st.sets(st.sampled_from(cells), max_size=longest)) if cells else set()))
    return rows


def build_table(source, target, links, settings):
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as name:
        folder = Path(name)
        Corpus(map(Sentence, source), target, links).save(folder / "corpus")
        write_table(folder / "table", Corpus.load(folder / "corpus"), settings, folder)
        return PhraseTable.load(folder / "table")


def table_of(rows, **settings):
    source, target, links = zip(*rows, strict=True)
    return build_table(source, target, links_from_rows(links), PhraseSettings(**settings))


def entries(table):
    """(source, target) to (scores, links, orientation scores or None), read the way the decoder reads them."""
    alignments = [format_links(links.tolist()) for links in table.alignments.rows()]
    found, pending = {}, [(0, ())]
    while pending:
        node, source = pending.pop()
        children = range(table.child_offsets[node], table.child_offsets[node + 1])
        assert all(table.node_words[child] < table.node_words[child + 1] for child in children[:-1])
        pending += [(child, (*source, table.source_vocabulary.words[table.node_words[child]])) for child in children]
        for pair in range(table.pair_offsets[node], table.pair_offsets[node + 1]):
            alignment, orientation = table.alignment_ids[pair], table.orientation_ids[pair]
            assert table.alignment_lengths[alignment] == len(source)
            found[" ".join(source), " ".join(table.target_vocabulary.decode(table.targets.row(pair).tolist()))] = (
                table.log_scores(pair).tolist(),
                alignments[alignment],
                table.orientations[orientation].tolist() if orientation else None,
            )
    return found


def pair_counts(table):
    """(source, target) to its count."""
    return {
        pair: int(count)
        for pair, ([count], *_) in entries(replace(table, scores=table.counts[:, None], score_steps=None)).items()
    }


def assert_same_entries(found, expected):
    assert found.keys() == expected.keys()
    scores, links, orientations = zip(*(found[pair] for pair in expected), strict=True)
    expected_scores, expected_links, expected_orientations = zip(*expected.values(), strict=True)
    assert links == expected_links
    np.testing.assert_allclose(scores, expected_scores, atol=1e-4)
    np.testing.assert_allclose(
        [row or [0] * 6 for row in orientations], [row or [0] * 6 for row in expected_orientations], atol=1e-4
    )
