import numpy as np
import pytest

from neureo.tuning.mert import expected_log_score
from neureo.tuning.pool import Pool


@pytest.mark.parametrize("padding", ["", " longer than any output"])
def test_the_gradient_is_that_of_the_value(toy_decoder, padding):
    decoder, weights = toy_decoder(20), np.array([0.1, 0.08, -0.05, 2.0])
    decoder.spaces = [
        own._replace(words=[words[n % 3 :] for n, words in enumerate(own.words)]) for own in decoder.spaces
    ]
    pool = Pool([[text + padding if padding else text[:20]] for (text,) in decoder.references], 4)
    pool.add(decoder(weights), range(20))

    def value(point):
        return expected_log_score(pool, pool.statistics.astype(np.float32), point)

    slopes = [(value(weights + step)[0] - value(weights - step)[0]) / 2e-3 for step in np.eye(4) * 1e-3]
    assert value(weights)[1] == pytest.approx(slopes, rel=0.02, abs=1e-3)
