import pytest

from neureo.data.reader import TextDecoder, read_lines

RUSSIAN = (
    "Вчера вечером мы долго гуляли по старому городу и говорили о будущем.\n"
    "Министр подписал новый закон, который вступит в силу в начале следующего года.\n"
    "Дети вернулись из школы и сразу сели делать уроки, потому что завтра экзамен.\n"
    "Погода была холодная, но никто не хотел оставаться дома.\n"
)
JAPANESE = "大臣は昨日、新しい法律に署名しました。\n子供たちは学校から帰って、すぐに宿題を始めた。\n"
TEXTS = [
    ("cp1251", RUSSIAN),
    ("koi8-r", RUSSIAN),
    ("gbk", "部长昨天签署了新的法律。\n孩子们放学回家以后，马上开始做作业。\n"),
    ("big5", "部長昨天簽署了新的法律。\n孩子們放學回家以後，馬上開始做作業。\n"),
    ("shift-jis", JAPANESE),
    ("cp949", "장관은 어제 새 법률에 서명했습니다.\n아이들은 학교에서 돌아와 바로 숙제를 시작했다.\n"),
    ("cp1250", "Wczoraj minister podpisał nową ustawę.\nDzieci wróciły ze szkoły i zaczęły się śmiać.\n"),
    ("cp1254", "Bakan dün yeni yasayı imzaladı.\nÇocuklar okuldan döndü ve ödevlerine başladı.\n"),
    ("cp1253", "Ο υπουργός υπέγραψε χθες τον νέο νόμο.\nΤα παιδιά γύρισαν από το σχολείο.\n"),
    ("cp1252", "¿Cuándo firmó el señor la ley?\nLos niños volverán mañana.\n"),
    ("cp1252", "Mañana\n"),
    ("cp1252", "5 €\n"),
    ("cp1251", "plain\nдом\n"),
    ("cp1252", "Perché la città è così vuota?\nNon lo so più.\n"),
    ("cp1252", "The talks went on for a week.\n" * 20 + "Mr Müller met Señor Ibáñez and Søren at the café.\n"),
]


@pytest.mark.parametrize(("encoding", "text"), TEXTS, ids=[encoding for encoding, _ in TEXTS])
def test_a_legacy_encoding_is_read_with_a_notice(tmp_path, caplog, encoding, text):
    (tmp_path / "text").write_bytes(text.encode(encoding))
    assert list(read_lines(tmp_path / "text")) == text.splitlines()
    assert "since it is not UTF-8" in caplog.text


def test_a_few_accents_far_into_a_file_are_enough(tmp_path):
    text = "plain\n" * 50_000 + "Дети вернулись из школы.\n"
    (tmp_path / "text").write_bytes(text.encode("cp1251"))
    assert list(read_lines(tmp_path / "text"))[-1] == "Дети вернулись из школы."


def test_a_short_first_line_of_a_pipe_does_not_fix_the_code_page():
    decoder, lines = TextDecoder(None, None), ["Köln\n", "Voilà, il est déjà là, près de la fenêtre.\n"]
    assert [decoder.decode(line.encode("cp1252")) for line in lines] == lines
