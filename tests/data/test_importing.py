import pytest

from neureo.core.errors import InputError
from neureo.data import importing
from neureo.data.importing import read_parts
from neureo.data.settings import AnnotatedCorpus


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


WHOLE = {"source": ["a b"] * 4, "target": ["x"] * 4, "tags": ["A B"] * 4, "links": ["0-0 1-0"] * 4}


def read_in_twos(folder, monkeypatch, **changed):
    monkeypatch.setattr(importing, "_PART_PAIRS", 2)
    for name, lines in (WHOLE | changed).items():
        (folder / name).write_text("".join(f"{line}\n" for line in lines))
    return list(read_parts(AnnotatedCorpus(**{name: folder / name for name in WHOLE}), (None, None)))


def test_parts_keep_their_annotation_and_their_lines(tmp_path, monkeypatch):
    parts = read_in_twos(tmp_path, monkeypatch, tags=["A B"] * 3 + ["C D", "", " "], links=["", "", "", "1-0"])
    assert [len(part) for part in parts if len(part)] == [2, 2]
    assert (parts[1].source[1].tags, parts[1].links.row(1).tolist(), parts[1].place(1).line) == (
        ["C", "D"],
        [[1, 0]],
        4,
    )


@pytest.mark.parametrize(
    ("changed", "message"),
    [
        ({"tags": ["A B"]}, "tags, line 2: has 1 lines, but .*source has 4"),
        ({"links": ["0-0"] * 6}, "links, line 5: has 6 lines, but .*source has 4"),
        ({"tags": ["A B"] * 3 + ["A"]}, "tags, line 4: has 1 tags for 2 tokens"),
        ({"links": ["0-0", "0-0", "0-5", "0-0"]}, "links, line 3: link 0-5 is out of range"),
    ],
)
def test_a_fault_in_a_later_part_has_the_line_of_the_file(tmp_path, monkeypatch, changed, message):
    with pytest.raises(InputError, match=message):
        read_in_twos(tmp_path, monkeypatch, **changed)
