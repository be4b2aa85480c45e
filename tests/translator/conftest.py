import pytest

# A synthetic Moses model. "rot" must swap with "haus" to please the language model.
TABLE = """\
das ||| the ||| 0.9 0.8 ||| 0-0
haus ||| house ||| 0.9 0.8 ||| 0-0
haus ||| home ||| 0.1 0.1 ||| 0-0
rot ||| red ||| 0.9 0.8 ||| 0-0
geht&apos;s ||| it &apos;s &#124;&#124;&#124; &lt;s&gt; &amp;amp; ||| 0.5 0.5 ||| 0-0
"""
ARPA = """\
\\data\\
ngram 1=7
ngram 2=4

\\1-grams:
-3\t<unk>
-99\t<s>\t-1
-1\t</s>
-1\tthe\t-1
-1\thouse\t-1
-1\thome
-1\tred\t-1

\\2-grams:
-0.1\t<s> the
-0.1\tthe red
-0.1\tred house
-0.1\thouse </s>

\\end\\
"""
INI = """\
[distortion-limit]
4

[feature]
UnknownWordPenalty
WordPenalty
Distortion
PhraseDictionaryMemory name=Table num-features=2 path=table
KENLM name=News order=2 path=lm.arpa

[weight]
WordPenalty0= -0.5
Distortion0= 0.1
Table= 0.2 0.2
News= 0.5
"""


@pytest.fixture
def ini(tmp_path):
    folder = tmp_path / "moses model"
    folder.mkdir()
    for name, text in {"table": TABLE, "lm.arpa": ARPA, "moses.ini": INI}.items():
        (folder / name).write_text(text)
    return folder / "moses.ini"


@pytest.fixture
def model_folder(ini, tmp_path):
    from neureo.cli.jobs.export import export_model

    export_model(ini, tmp_path / "model")
    return tmp_path / "model"
