from itertools import permutations, product

import numpy as np
import pytest
from sacrebleu.metrics import BLEU, CHRF
from sacrebleu.significance import PairedTest

from neureo.data.alignments import links_from_rows
from neureo.evaluation.comparison import (
    approximate_randomization,
    confidence_interval,
    paired_bootstrap,
    randomization_over_seeds,
)
from neureo.evaluation.measurement import Measurement, mean_of
from neureo.evaluation.testset import Benchmark, Output
from neureo.text.sentence import Sentence

SIZE, LENGTH = 150, 8
METRICS = ["bleu", "chrf", "meteor", "krs", "krs_v"]


@pytest.fixture(scope="module")
def benchmark():
    random = np.random.default_rng(0)
    references = [[" ".join(f"w{word}" for word in random.permutation(60)[:LENGTH])] for _ in range(SIZE)]
    source = [Sentence(["s"] * LENGTH, ["V"] + ["N"] * (LENGTH - 1))] * SIZE
    return Benchmark(references, source, [links_from_rows([[(word, word) for word in range(LENGTH)]] * SIZE)])


def noisy_output(benchmark, noise, seed):
    random, texts, links = np.random.default_rng(seed), [], []
    for (reference,) in benchmark.references:
        order = np.argsort(np.arange(LENGTH) + random.normal(size=LENGTH) * noise * 4)
        texts.append(" ".join("x" if random.random() < noise else reference.split()[word] for word in order))
        links.append(list(zip(order, range(LENGTH), strict=True)))
    return Output(texts, links)


@pytest.fixture(scope="module")
def pair(benchmark):
    return [benchmark.measure(noisy_output(benchmark, noise, seed)) for noise, seed in ((0.1, 1), (0.25, 2))]


@pytest.mark.parametrize("kind", ["ar", "bs"])
def test_agrees_with_sacrebleu(benchmark, kind):
    outputs = [noisy_output(benchmark, 0.2, 1), noisy_output(benchmark, 0.2, 2)]
    systems = [(str(number), output.texts) for number, output in enumerate(outputs)]
    references = list(zip(*benchmark.references, strict=True))
    metrics = {"bleu": BLEU(tokenize="none", references=references), "chrf": CHRF(references=references)}
    _, theirs = PairedTest(systems, metrics, None, kind, n_samples=3000)()
    baseline, system = map(benchmark.measure, outputs)
    for metric, their_name in (("bleu", "BLEU"), ("chrf", "chrF2")):
        arguments = system[metric], baseline[metric], 1, 5000
        ours = approximate_randomization(*arguments) if kind == "ar" else paired_bootstrap(*arguments).as_in_sacrebleu
        assert 0.02 < ours < 0.9  # where a wrong method would show
        assert ours == pytest.approx(theirs[their_name][1].p_value, abs=0.025)


@pytest.mark.parametrize("metric", METRICS)
def test_a_reshuffle_is_significant_about_one_time_in_twenty(pair, metric):
    better, worse = (measures[metric] for measures in pair)
    random, p_values = np.random.default_rng(0), []
    for seed in range(300):
        swapped = random.random((SIZE, 1)) < 0.5
        first = Measurement(np.where(swapped, better.statistics, worse.statistics), better.formula, "")
        second = Measurement(np.where(swapped, worse.statistics, better.statistics), better.formula, "")
        p_values.append(
            [approximate_randomization(first, second, seed, 199), *paired_bootstrap(first, second, seed, 199)[:2]]
        )
    randomization, as_in_sacrebleu, two_sided = (np.array(p_values) <= 0.05).mean(axis=0)
    print(f"{metric}: {randomization=:.1%} {as_in_sacrebleu=:.1%} {two_sided=:.1%}")
    assert [randomization, two_sided] == pytest.approx([0.05, 0.05], abs=0.03)
    assert two_sided < as_in_sacrebleu < 0.16


@pytest.mark.parametrize("metric", METRICS)
def test_a_real_gap_is_found_and_none_is_not(pair, metric):
    better, worse = (measures[metric] for measures in pair)
    assert max(approximate_randomization(better, worse, 1), *paired_bootstrap(better, worse, 1)[:2]) < 0.01
    assert min(approximate_randomization(better, better, 1), *paired_bootstrap(better, better, 1)[:2]) == 1


def test_the_test_over_seeds_agrees_with_trying_every_deal():
    values = np.array([[0.9, 0.7, 0.2], [0.8, 0.3, 0.4], [0.5, 0.5, 0.5], [0.6, 0.9, 0.5]])  # [sentence, run]
    deals = np.array(list(product(*map(permutations, values))))
    gaps = np.abs(deals[..., :2].mean(axis=(1, 2)) - deals[..., 2].mean(axis=1))
    runs = [mean_of(column, "") for column in values.T]
    assert randomization_over_seeds(runs[:2], runs[2:], 1) == pytest.approx(np.mean(gaps >= gaps[0] - 1e-9), abs=0.015)
    assert randomization_over_seeds(runs[:2], runs[:2], 1) == 1


def test_confidence_intervals_are_those_of_the_textbook_for_a_mean():
    random = np.random.default_rng(0)
    values = random.normal(0.5, 0.1, 400)
    better = values + random.normal(0.02, 0.01, 400)
    ours, theirs = mean_of(better, ""), mean_of(values, "")
    for found, sample in (
        (confidence_interval(theirs, 1), values),
        (paired_bootstrap(ours, theirs, 1).interval, better - values),
    ):
        reach = 1.96 * sample.std() / 20
        assert np.array(found) / 100 == pytest.approx([sample.mean() - reach, sample.mean() + reach], abs=reach / 8)
