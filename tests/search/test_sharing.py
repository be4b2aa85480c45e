"""How inputs are shared out among the decoder's threads."""

import threading

import pytest

from neureo.search.decoder import Decoder
from neureo.search.settings import SearchSettings
from neureo.text.sentence import Sentence
from neureo.translator.batching import shared_out
from tests.search.synthetic import make_world


@pytest.fixture(scope="module")
def decoder(tmp_path_factory):
    return Decoder(make_world(0, tmp_path_factory.mktemp("world")).models, SearchSettings(), threads=2)


@pytest.mark.parametrize("count", [10, 1000])
def test_threads_take_whole_batches_only_of_many_inputs(decoder, count):
    read, leads, callers = [], [], set()

    def sources():
        for number in range(count):
            read.append(number)
            yield Sentence([str(number)])

    def numbers(batch):
        callers.add(threading.current_thread())
        leads.append(len(read) - int(batch[0].words[0]))
        return list(decoder.map(lambda source: int(source.words[0]), batch))  # which must not wait for itself

    assert shared_out(numbers, sources(), decoder) == list(range(count))
    assert (threading.current_thread() in callers) == (count == 10)
    assert max(leads) <= 5 * decoder.share_sentences
