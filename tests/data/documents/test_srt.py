import pytest

from neureo.core.errors import InputError
from neureo.data.documents import translate_document
from tests.data.documents.translators import shout, texts, translated_as

TIMES = "00:02:07,250 --> 00:02:09,875"


def cue(text, number=1):
    return f"{number}\n{TIMES}\n{text}\n\n"


def test_numbers_times_and_style_codes_stay():
    def film(a, b):
        styled = f'{{\\an8}}<font color="red">{a} <i>{b}</i></font>'
        return f"\ufeff{cue(styled)}{cue('', 2)}3\n{TIMES} X1:4 X2:9\n1984\n- {{\\i1}}{a}{{\\i0}} & {b}".replace(
            "\n", "\r\n"
        )

    assert translate_document(film("a", "b"), "srt", shout) == film("A", "B")


def test_a_wrapped_sentence_is_one_segment_and_each_speaker_another():
    film = cue("<i>We sold\nthe lamp.</i>") + cue("- Who\n- Me") + cue("Go.\nNow, Tom & Jerry")
    assert texts(film, "srt") == ["We sold the lamp.", "Who", "Me", "Go.", "Now, Tom & Jerry"]


@pytest.mark.parametrize(
    ("translation", "written"),
    [
        ("Wir haben die Lampe verkauft.", "Wir haben die\nLampe verkauft."),
        ("Verkauft.", "Verkauft."),
        ("a\n\nb", "a\nb"),
        ("我们把灯卖掉了。", "我们把灯\n卖掉了。"),
    ],
)
def test_a_cue_keeps_its_number_of_lines(translation, written):
    styled = '<font face="a b">{}</font>'
    assert translated_as(cue(styled.format("We sold\nit")), "srt", translation) == cue(styled.format(written))


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (cue("a") + "2\n00:02:10,000 -> 00:02:11,000\nb\n", "line 6: cue 2 has no times"),
        (cue("a") + "2\nb\n", "line 6: cue 2 has no times"),
        (cue("a") + "00:02:10,000 --> 00:02\n", "line 5: has times that cannot be read"),
        ("Hello\n", "line 1: has text before the first cue"),
    ],
)
def test_damage_is_named_with_its_line(text, fault):
    with pytest.raises(InputError, match=fault):
        texts(text, "srt")
