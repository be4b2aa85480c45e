import re

import pytest

from neureo.core.errors import InputError
from neureo.moses.ini import read_moses_ini

INI = """\
[feature]
{table_class} num-features=1 table-limit=5 path={table}
LexicalReordering type=hier-msd-bidirectional-fe-allff path={orientations}
[weight]
{table_class}0= 1
LexicalReordering0= 1 2 3 4 5 6
"""


def write(root, files, table, orientations="o", table_class="PhraseDictionaryMemory"):
    for name in ("ini/o", *files):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    (root / "ini/moses.ini").write_text(INI.format(table_class=table_class, table=table, orientations=orientations))
    return root / "ini/moses.ini"


@pytest.mark.parametrize(
    ("stated", "files"),
    [
        ("/elsewhere/train/model/pt.gz", ["pt.gz", "model/pt.gz"]),
        ("/elsewhere/pt", ["pt.gz"]),
        ("/elsewhere/pt.gz", ["pt"]),
        (r"C:\my work\model\pt.gz", ["pt.gz"]),
        ("ini/pt.gz", ["pt.gz"]),
    ],
)
def test_missing_file_is_found_beside_the_ini(tmp_path, caplog, stated, files):
    ini = write(tmp_path, [f"ini/{file}" for file in files], stated)
    assert read_moses_ini(ini).features[0].path == tmp_path / "ini" / files[0]
    assert f"line 2: there is no file {stated}; using {tmp_path / 'ini' / files[0]}" in caplog.text


def test_file_that_is_there_is_not_replaced(tmp_path, caplog):
    ini = write(tmp_path, ["ini/pt", "real/pt"], tmp_path / "real/pt")
    assert read_moses_ini(ini).features[0].path == tmp_path / "real/pt"
    assert not caplog.text


@pytest.mark.parametrize(
    ("files", "orientations", "message"),
    [
        (["ini/a/pt"], "o", "line 2: .*there is no file /elsewhere/pt.*beside the ini"),
        (["pt"], "o", "there is no file /elsewhere/pt"),
        (["ini/pt"], "/other/pt", "line 3: .* stands for another"),
    ],
)
def test_no_file_is_guessed(tmp_path, files, orientations, message):
    with pytest.raises(InputError, match=message):
        read_moses_ini(write(tmp_path, files, "/elsewhere/pt", orientations))


@pytest.mark.parametrize(
    ("table_class", "stated", "binary", "text"),
    [
        ("PhraseDictionaryCompact", "pt.minphr", "ini/pt.minphr", "ini/pt.gz"),
        ("PhraseDictionaryCompact", "/elsewhere/pt", "ini/pt.minphr", "ini/pt"),
        ("PhraseDictionaryCompact", "/elsewhere/pt.minphr", "ini/pt.minphr", "ini/pt.gz"),
        ("PhraseDictionaryMemory", "../bin/pt", "bin/pt.binphr.idx", "ini/pt.gz"),
        ("ProbingPT", "pt.probing", "ini/pt.probing/config", "ini/pt.gz"),
    ],
)
def test_error_for_a_binary_table_gives_a_line_that_works(tmp_path, table_class, stated, binary, text):
    files = [binary, text, "ini/reordering-table.minlexr", "ini/reordering-table.gz"]
    ini = write(tmp_path, files, stated, "/elsewhere/reordering-table.minlexr", table_class)
    for number in (2, 3):
        with pytest.raises(InputError, match=f"line {number}: .*binary table") as caught:
            read_moses_ini(ini)
        lines = ini.read_text().split("\n")
        lines[number - 1] = re.search("`(.*)`", str(caught.value))[1]
        ini.write_text("\n".join(lines))
    table, orientation = read_moses_ini(ini).features
    assert (table.path.resolve(), table.table_limit) == (tmp_path / text, 5)
    assert orientation.path.resolve() == tmp_path / "ini/reordering-table.gz"
