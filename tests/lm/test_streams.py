import random
from types import SimpleNamespace

import pytest

from neureo.core.arrays import Ragged
from neureo.data.corpus import Corpus
from neureo.features.count_models import ClassLm
from neureo.features.kinds import Host, Training
from neureo.features.operations import Operations
from neureo.features.options import LONGEST_JUMP, NO_TOKEN
from neureo.lm.settings import Compression
from neureo.text.sentence import Sentence
from neureo.text.vocabulary import UNKNOWN, Vocabulary
from tests.lm.examples import zipf_text

STREAMS = [(Operations(), "OpSequenceModel0"), (ClassLm(classes=8), "ClassLM0")]


def fitted(recipe, name, folder, **options):
    draw, source = random.Random(0), list(filter(None, zipf_text(300)))
    orders = [sorted(range(len(words)), key=lambda at: at + 6 * draw.random() ** 4) for words in source]
    target = [[words[at].upper() for at in order] for words, order in zip(source, orders, strict=True)]
    links = Ragged.from_rows(sorted((i, j) for j, i in enumerate(order)) for order in orders)
    stream = recipe.scorers()[name]
    folder.mkdir()
    stream.fit(Training(list(map(Sentence, source)), target, links, 0, **options), folder)
    stream.load(folder, Host(SimpleNamespace(target_vocabulary=Vocabulary())))
    return stream


def contents(folder):
    return {file.name: file.read_bytes() for file in folder.iterdir()}


@pytest.mark.parametrize(("recipe", "name"), STREAMS)
def test_a_stream_does_not_depend_on_its_shards(recipe, name, tmp_path, request, monkeypatch):
    fitted(recipe, name, tmp_path / "whole")
    request.getfixturevalue("small_shards")
    monkeypatch.setattr(Corpus.shards, "__defaults__", (200,))
    fitted(recipe, name, tmp_path / "sharded", work=tmp_path / "work")
    assert contents(tmp_path / "sharded") == contents(tmp_path / "whole")


@pytest.mark.parametrize(("recipe", "name"), STREAMS)
def test_a_stream_is_pruned_and_quantised(recipe, name, tmp_path):
    whole = fitted(recipe, name, tmp_path / "whole").ngrams.to_ngrams()
    small = fitted(recipe, name, tmp_path / "small", compression=Compression(prune=(0, 0, 1), bits=8)).ngrams
    assert small.to_ngrams().counts[:2] == whole.counts[:2]
    assert small.to_ngrams().counts[3] < whole.counts[3] / 2
    assert len(set(small.automaton()[1]["backoff"])) <= 256
    assert small.is_packed


def test_jumps_have_the_tokens_of_their_direction_and_length(tmp_path):
    stream = fitted(*STREAMS[0], tmp_path / "stream")
    ids = stream.jump_ids()[LONGEST_JUMP - 3 : LONGEST_JUMP + 5].tolist()
    assert ids.pop(3) == NO_TOKEN
    assert UNKNOWN not in ids
    assert stream.ngrams.vocabulary.decode(ids) == ["9", "8", "8", "5", "6", "6", "7"]


def test_a_word_that_is_mostly_translated_does_not_share_the_token_of_copies(tmp_path):
    pairs = [("Apply", "Anwenden")] * 3 + [("Apply", "Apply")] + [(name, name) for name in ("Ada", "Ada", "Ada", "Bo")]
    sources, targets = ([[word] for word in side] for side in zip(*pairs, strict=True))
    stream = Operations().scorers()["OpSequenceModel0"]
    stream.fit(Training(list(map(Sentence, sources)), targets, Ragged.from_rows([[(0, 0)]] * 8), 0), tmp_path)
    stream.load(tmp_path, Host(SimpleNamespace(target_vocabulary=Vocabulary())))
    words, each = ["Ada", "Eve", "Apply"], Ragged.from_rows([[0], [1], [2]])
    copies = SimpleNamespace(
        source_words=words,
        new_words=words,
        source=each,
        links=Ragged.from_rows([[(0, 0)]] * 3),
        by_target_word=lambda _, new: Ragged(new, each.offsets),
    )
    name, unknown, translated = stream.encode(copies).values
    assert name == unknown != translated != UNKNOWN
