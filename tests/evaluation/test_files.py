import pytest

from neureo.core.errors import InputError, NeureoError
from neureo.evaluation.files import read_benchmark, read_output, read_outputs, read_source
from neureo.text.sentence import Sentence


@pytest.fixture
def write(tmp_path):
    def file(name, text):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return file


def test_the_references_tell_language_and_tokenisation(write):
    raw, split = write("raw.de", "Ja, gut.\nNein!\n"), write("split.txt", "ja , gut .\nnein\n")
    assert [(own.language, own.tokenized) for own in map(read_benchmark, ([raw], [split]))] == [
        ("de", False),
        (None, True),
    ]
    assert read_benchmark([raw, split], tokenized=True).references == [("Ja, gut.", "ja , gut ."), ("Nein!", "nein")]


def test_records_are_known_by_their_content(write):
    output = read_output(write("out", '{"text": "b a", "score": -1, "links": [[0, 1], [1, 0]], "order": [1, 0]}\n'))
    assert (output.texts, output.links, output.orders) == (["b a"], [[(0, 1), (1, 0)]], [[1, 0]])


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ('{"text": "a"', "is not a translation record"),
        ('{"text": "a", "links": [[-1, 0]]}', "is not a translation record .links"),
        ('{"text": "a", "links": [[0, 99999999999]]}', "is not a translation record .links"),
        ('{"text": "a", "links": [[2, 0]]}', "names source position 2"),
        ('{"text": "a", "order": [0, 0]}', "has no links, and an order that"),
        ('{"text": "a", "links": []}', "has other fields than line 1"),
    ],
)
def test_a_faulty_record(write, line, cause):
    with pytest.raises(InputError, match=f"line 2: {cause}"):
        read_output(write("out.jsonl", f'{{"text": "a"}}\n{line}\n'), source=[Sentence(["x", "y"])] * 2)


def test_outputs_get_the_shortest_names_that_differ(write):
    first, second, third = write("a/test.txt", "x\n"), write("b/test.txt", "y\n"), write("b/other.txt", "z\nz\n")
    assert list(read_outputs([first, second])) == ["a", "b"]
    with pytest.raises(InputError, match=r"other\.txt, line 2: has 2 lines"):
        read_outputs([first, third])
    with pytest.raises(NeureoError, match="twice"):
        read_outputs([first, first])


def test_a_file_of_tags_overrides_those_of_a_tree(write):
    (sentence,) = read_source(write("s.conllu", "1\tgo\t_\tX\t_\t_\t0\troot\t_\t_\n"), write("tags", "VB\n"))
    assert (list(sentence.tags), list(sentence.heads)) == (["VB"], [-1])
