import pytest

from neureo.corpus.reading import read_parts
from neureo.corpus.settings import AnnotatedCorpus


@pytest.mark.parametrize(
    ("links", "source", "target"),
    [
        ("0-0 1-1 2-2", ["nur", "10\xa0000", "."], ["only", "10\u202f000", "."]),
        ("0-0 1-1 3-2", ["nur", "10", "000", "."], ["only", "10\u202f000", "."]),
        ("0-0 1-1 2-3", ["nur", "10\xa0000", "."], ["only", "10", "000", "."]),
    ],
)
def test_links_say_whether_a_no_break_space_parts_two_words(tmp_path, links, source, target):
    texts = {"source": "nur 10\xa0000 .", "target": "only 10\u202f000 .", "links": links}
    for name, text in texts.items():
        (tmp_path / name).write_text(f"{text}\n", "utf-8")
    [corpus] = read_parts(AnnotatedCorpus(**{name: tmp_path / name for name in texts}), (None, None))
    assert (list(corpus.words), list(corpus.target)) == ([source], [target])
