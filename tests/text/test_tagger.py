import pytest

from neureo.core.errors import InputError, NeureoError
from neureo.lm.counting import learn_tagger
from neureo.text.sentence import Sentence
from neureo.text.tagger import Tagger

TEXT = "run/V run/N run/V slowly/R badly/R kindly/R cat/N dog/N hen/N cow/N ox/N 12/C 47/C 90/C"


def test_known_words_suffixes_numbers_and_the_last_resort_survive_saving(tmp_path):
    learn_tagger([Sentence(*zip(*(token.split("/") for token in TEXT.split()), strict=True))]).save(tmp_path / "tagger")
    tags = Tagger.load(tmp_path / "tagger").tag(["run", "Run", "gladly", "2025", "語", ""])
    assert tags == ["V", "V", "R", "C", "N", "N"]


def test_text_without_tags_is_refused():
    with pytest.raises(NeureoError, match="without tags"):
        learn_tagger([Sentence(["a"])])


@pytest.mark.parametrize(
    "content", ["[]", '{"words": {}, "suffixes": {}}', '{"words": {"a": 1}, "suffixes": {"": "N"}}']
)
def test_a_damaged_file_is_refused(content, tmp_path):
    (tmp_path / "tagger").write_text(content)
    with pytest.raises(InputError, match="is not a tagger"):
        Tagger.load(tmp_path / "tagger")


def test_only_tags_of_its_own_set_are_kept_and_it_says_so_once(tmp_path, caplog):
    words = ["die", "die", "die", "hier", "Katze"]
    learn_tagger([Sentence(words, ["ART", "ART", "PRELS", "ADV", "NN"])]).save(tmp_path / "tagger")
    tagger = Tagger.load(tmp_path / "tagger")

    def tags(*given, fine=None):
        return tagger.with_own_tags(Sentence(words[2 : 2 + len(given)], given, fine_tags=fine)).tags

    assert tags("PRELS") == ("PRELS",)  # which is no word's most frequent tag
    assert tags("PRON", "ADV", fine=("PRELS", "ADV")) == ("PRELS", "ADV")
    assert not caplog.messages
    assert tags("PRON", "ADV", "NOUN") == tags("DT", "ADV", "ADV") == ["ART", "ADV", "NN"]
    (message,) = caplog.messages
    assert "PRON, NOUN" in message
