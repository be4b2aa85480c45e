import numpy as np
import pytest

from neureo.tuning.pool import Candidates


class ToyDecoder:
    """Each sentence has a fixed set of noisy copies of its reference, and the features hint at the noise."""

    def __init__(self, sentences, nbest=10, seed=0):
        random = np.random.default_rng(seed)
        self.references, self.spaces, self.calls, self.nbest = [], [], [], nbest
        self.decoded, self.widenings = 0, []
        for _ in range(sentences):
            reference = [f"w{word}" for word in random.integers(50, size=12)]
            wrong = random.random((80, 12)) < random.random((80, 1)) * 0.7
            words = [["x" if bad else word for bad, word in zip(row, reference, strict=True)] for row in wrong]
            noise = random.normal(size=(80, 3))
            # The errors are the sum of the first two features; the third misleads, and the last is always zero.
            features = np.column_stack(
                [-wrong.sum(axis=1) + 3 * noise[:, 0], -3 * noise[:, 0], noise[:, 1], np.zeros(80)]
            )
            self.references.append([" ".join(reference)])
            self.spaces.append(Candidates(words, features, -100.0 * (noise[:, 2] > 2)))

    def __call__(self, weights, sentences=None, widening=1):
        spaces = self.spaces if sentences is None else [self.spaces[sentence] for sentence in sentences]
        self.calls.append(weights)
        self.decoded += len(spaces)
        self.widenings += [widening] * len(spaces)
        lists = []
        for words, features, fixed in spaces:
            best = np.argsort(-(features @ weights + fixed), kind="stable")[: self.nbest]
            lists.append(Candidates([words[entry] for entry in best], features[best], fixed[best]))
        return lists


@pytest.fixture
def toy_decoder():
    return ToyDecoder
