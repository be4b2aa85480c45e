from neureo.experiment.stages.translating import _as_scored
from neureo.text.pipeline import TextPipeline
from neureo.text.settings import TextSettings


def test_tuning_counts_characters_only_where_the_model_has_divided_the_text_itself():
    words = ["これは", "CD", "です", "。"]
    raw = TextPipeline.learn(["".join(words)] * 3, "ja", TextSettings())
    tokenized = TextPipeline.learn([" ".join(words)] * 3, "ja", TextSettings(), tokenized=True)
    assert _as_scored(raw, words) == ["こ", "れ", "は", "CD", "で", "す", "。"]
    assert _as_scored(tokenized, words) == words
