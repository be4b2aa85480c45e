import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from neureo.data.alignments import links_from_rows
from neureo.lattice.moves import lattice_from_moves, lattice_from_order
from neureo.lattice.waw_weights import weighted_by_waw
from neureo.lm.table import LmTable
from neureo.moses.plf import format_plf
from neureo.phrases.settings import PhraseSettings
from neureo.search.decoder import Decoder
from neureo.search.problem.inputs import SearchInput, SearchModels
from neureo.search.settings import SearchSettings
from neureo.search.weights import Features
from neureo.text.sentence import Sentence
from tests.lattice.examples import LENGTH, random_scores, some_moves, weighted_orders
from tests.lattice.plf import parse_plf
from tests.lm.examples import estimate
from tests.phrases.examples import build_table

FEATURES = Features.default(4, 1, "orientation", "waw", "lattice")
(LATTICE_WEIGHT,) = FEATURES.named(FEATURES.weights)["InputFeature0"]
NOTHING_PRUNED = {"beam": 2000, "beam_threshold": 1e6, "table_limit": 0}
SENTENCES = st.lists(st.sampled_from("abcd?"), min_size=LENGTH, max_size=LENGTH).map(Sentence)
FEW = settings(max_examples=max(10, settings().max_examples // 5))


@pytest.fixture(scope="module")
def models():
    random = np.random.default_rng(0)
    source, target = ([random.choice(list(letters), 3).tolist() for _ in range(12)] for letters in ("abcd", "ABCD"))
    links = links_from_rows(enumerate(random.permutation(3)) for _ in source)
    table = build_table(source, target, links, PhraseSettings(orientation="hierarchical"))
    return SearchModels(table, [LmTable.from_ngrams(estimate(target, 2))], "hierarchical", with_waw=True)


def best_scores(decoder, lattices, pair_scores):
    inputs = [SearchInput(lattice, pair_scores) for lattice in lattices]
    return np.array([best.scores[0] for best in decoder.decode(inputs, FEATURES)])


@pytest.mark.parametrize("engine", ["compiled", "batched"])
@FEW
@given(sentence=SENTENCES, moves=some_moves, waw_weights=st.booleans())
def test_monotone_decoding_of_a_lattice_is_the_best_of_its_paths(models, engine, sentence, moves, waw_weights):
    decoder = Decoder(models, SearchSettings(distortion_limit=0, **NOTHING_PRUNED), engine)
    lattice, scores = lattice_from_moves(sentence, moves), random_scores(LENGTH, 0)
    lattice = weighted_by_waw(lattice, scores) if waw_weights else lattice
    orders, log_weights = zip(*weighted_orders(lattice), strict=True)
    paths = [lattice_from_order(sentence, order) for order in orders]
    for whole, pair_scores in ((lattice, scores), (parse_plf(format_plf(lattice)), None)):
        each = best_scores(decoder, paths, pair_scores) + LATTICE_WEIGHT * np.array(log_weights)
        assert best_scores(decoder, [whole], pair_scores)[0] == pytest.approx(each.max(), abs=1e-3)


@pytest.mark.parametrize("engine", ["compiled", "batched"])
@FEW
@given(sentence=SENTENCES, moves=some_moves)
def test_further_reordering_under_early_pruning_translates_each_word_once(models, engine, sentence, moves):
    decoder = Decoder(models, SearchSettings(distortion_limit=4, early_pruning=True, pruning_zone=1), engine)
    (best,) = decoder.decode([SearchInput(lattice_from_moves(sentence, moves), random_scores(LENGTH, 1))], FEATURES)
    assert sorted(best.translation().order) == list(range(LENGTH))
