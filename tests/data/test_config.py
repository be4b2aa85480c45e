import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from neureo.core.errors import InputError, NeureoError
from neureo.core.settings import Settings
from neureo.data.config import flattened, merged, parse_overrides, read_yaml, validated


class Inner(Settings):
    rate: float = 1.0
    language: str = "en"


class Outer(Settings):
    inner: Inner = Inner()
    others: tuple[Inner, ...] = ()


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "config.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        values, lines = read_yaml(path)
        return validated(Outer, values, path, lines)

    return load


@pytest.mark.parametrize(
    "content",
    [
        "inner:\n  rate: 1e-3\n  language: no\n",
        "\ufeffinner:\r\n  rate: 0.001\r\n  language: no",
        "inner:\n\trate:\t1E-3\n\tlanguage: no\n",
        "inner.rate: .001\ninner: {language: no}\n",
        "inner: {<<: {rate: 5, language: no}, rate: 1e-3}\n",
        "inner: {rate: 1e-3, language: no}\n".encode("utf-16"),
    ],
)
def test_odd_files_give_the_clean_files_settings(load, content):
    assert load(content).inner == Inner(rate=0.001, language="no")


def test_a_tilde_alone_is_null_and_before_a_path_is_text():
    assert parse_overrides(["a=~", "b=~/data"]) == {"a": None, "b": "~/data"}


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        ("inner:\n  rate: 1\n  rate: 2\n", 3, "already set on line 2"),
        ("inner: {rate: 1}\ninner.rate: 2\n", 2, "already set on line 1"),
        ("others:\n- rate: 1\n- rate: 2\n  rate: 3\n", 4, "already set on line 3"),
        ("inner:\n  rat: 1\n", 2, "Did you mean `inner.rate`"),
        ("others:\n- rate: 1\n- langage: de\n", 3, "Did you mean `others.language`"),
        ("others:\n- rate: fast\n- rate: 1\n", 2, "cannot be 'fast'"),
        ("# a comment\ninner: 3\n", 2, "It is a section"),
        ("inner:\n  rate: [1\n", 2, "not valid YAML"),
        ("inner: !!python/object/apply:os.getcwd []\n", 1, "not valid YAML"),
        ("- 1\n", 1, "holds no settings"),
        ("", 1, "holds no settings"),
    ],
)
def test_a_fault_names_its_line(load, content, line, words):
    with pytest.raises(InputError, match=words) as caught:
        load(content)
    assert caught.value.line == line


def test_aliases_cannot_multiply_without_limit(load):
    levels = ["a0: &a0 [1, 1]"] + [f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]" for n in range(1, 60)]
    with pytest.raises(InputError, match="expands to over"):
        load("\n".join(levels))


def test_overrides_change_one_key_and_keep_the_rest():
    overrides = parse_overrides(["inner.rate=2", "others=[{rate: 3}]"])
    settings = validated(Outer, merged({"inner": {"rate": 1, "language": "de"}}, overrides))
    assert settings == Outer(inner=Inner(rate=2, language="de"), others=(Inner(rate=3),))


@pytest.mark.parametrize("override", ["rate", "=1", "a=[1", "a=!!bool x", "a=&x [*x]"])
def test_a_bad_override_is_refused(override):
    with pytest.raises(NeureoError):
        parse_overrides([override])


names = st.text("abc_", min_size=1, max_size=3)
sections = st.recursive(
    st.integers() | st.booleans() | st.none() | st.lists(st.integers()) | names,
    lambda inner: st.dictionaries(names, inner, min_size=1),
)


@given(st.dictionaries(names, sections, min_size=1))
def test_what_is_written_reads_back_nested_or_dotted(tmp_path_factory, values):
    path = tmp_path_factory.getbasetemp() / "written.yaml"
    for form in (values, flattened(values)):
        path.write_text(yaml.safe_dump(form))
        assert read_yaml(path)[0] == values


pieces = [*"\n\t :-?,[]{}#'\"|>.~%", "inner", "rate", "others", "1", "1e", "<<", "&a ", "*a", "!!int ", "!!set ", "---"]


@given(st.lists(st.sampled_from(pieces), max_size=25).map("".join))
def test_damage_gives_our_error_and_no_other(tmp_path_factory, text):
    path = tmp_path_factory.getbasetemp() / "damaged.yaml"
    path.write_text(text)
    try:
        values, lines = read_yaml(path)
        assert isinstance(validated(Outer, values, path, lines), Outer)
    except NeureoError as error:
        assert "damaged.yaml" in str(error)
