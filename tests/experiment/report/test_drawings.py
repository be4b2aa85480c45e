import numpy as np

from neureo.experiment.report.browser import Trace, describe_search
from neureo.lattice.graph import Lattice
from neureo.lattice.moves import lattice_from_moves, move_of
from neureo.search.problem.inputs import SearchInput
from neureo.search.settings import SearchSettings
from neureo.text.sentence import Sentence

SENTENCE = Sentence(list("abcdefg"))


def rows(probabilities, order, **search):
    scores = np.log(np.tile(np.float32(probabilities), (8, 1)))
    trace = Trace(SearchInput(Lattice.from_sentence(SENTENCE), scores), order, SearchSettings(**search))
    return describe_search(trace, SENTENCE.words)["matrix"]["rows"]


def test_a_row_marks_what_is_translated_and_what_is_out_of_reach():
    # A word is also out of reach if the jump from it back to the first gap would be too long.
    assert rows([1] * 7, [1, 2, 0, 3, 4, 5, 6], distortion_limit=3)[:4] == ["AAA----", "A.A----", "A..----", "...AA--"]
    assert rows([1, np.exp(-0.6), 1e-9, 1, 1, 1, 1], list(range(7)), distortion_limit=-1)[0] == "ACZAAAA"


def test_pruning_keeps_the_zone_and_the_best_words_above_the_threshold():
    def pruned(**search):
        first = rows(
            [0.01, 0.01, 0.02, 0.9, 0.05, 0.5, 0.2], list(range(7)), early_pruning=True, pruning_zone=1, **search
        )[0]
        return [word for word, code in enumerate(first) if code.islower()]

    assert pruned() == [2, 4]
    assert pruned(pruning_keep=2) == pruned(pruning_threshold=0.5) == [2, 4, 6]
    assert pruned(pruning_keep=4, pruning_threshold=0) == [2]


def test_in_a_lattice_jumps_follow_the_paths():
    lattice = lattice_from_moves(SENTENCE, [move_of([1, 2, 3, 0], log_weight=np.log(0.25))])
    path = next(path for path in lattice.paths() if lattice.positions[path[0]] == 1)
    trace = Trace(SearchInput(lattice, np.zeros((8, 7), np.float32)), path, SearchSettings(distortion_limit=0))
    described = describe_search(trace, SENTENCE.words)
    assert described["matrix"]["rows"][:4] == ["AA-----", "-.A----", "-..A---", "A...---"]
    assert described["lattice"]["weights"] == {path[0]: 0.25}
