"""Moses' tuned baselines, whose scores other programs computed."""

import pytest

from neureo.evaluation.comparison import score_output, scores_of
from neureo.evaluation.files import read_benchmark, read_output


def benchmark_of(data, pair):
    source, target, tags, links = (data / pair / f"test.{name}.gz" for name in (*pair.split("-"), "tags", "links"))
    return read_benchmark([target], source, tags, [links], tokenized=True)


@pytest.mark.parametrize(
    ("pair", "expected"),
    [("de-en", [22.77, 51.62, 78.16, 77.62, 1.02]), ("ar-en", [27.03, 55.18, 75.06, 75.35, 0.99])],
)
def test_translation_scores(data, pair, expected):
    benchmark, folder = benchmark_of(data, pair), data.parent / "moses" / "outputs"
    output = read_output(folder / f"{pair}.test.txt.gz", folder / f"{pair}.test.links.gz", benchmark.source)
    scores = score_output(benchmark, output)
    assert [round(scores[metric], 2) for metric in ("bleu", "chrf", "krs", "krs_v", "length_ratio")] == expected
    if pair == "de-en":
        assert round(scores["krs_no_bp"], 1) == 83.5


def test_scores_of_not_reordering(data):
    german, english = (scores_of(benchmark_of(data, pair).measure_monotone()) for pair in ("de-en", "en-ja"))
    assert [round(score, 1) for score in (german["krs_no_bp"], english["tau"], english["fuzzy"])] == [84.5, 72.8, 46.7]
