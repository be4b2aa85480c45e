import sys
from itertools import islice, product

import pytest

from neureo.cli.jobs.udpipe import UdpipeParser
from neureo.core.errors import InputError, NeureoError
from neureo.data.conllu import parse_conllu, read_conllu
from neureo.data.reader import read_lines

udpipe = pytest.importorskip("ufal.udpipe")
TINY_TOKENIZER = "epochs=1;dimension=16;batch_size=10;segment_size=10"
TINY_TAGGER = "iterations=2;guesser_suffix_rules=2"
TINY_PARSER = "iterations=2;hidden_layer=16;embedding_form=8;embedding_feats=0;structured_interval=0"


def train(path, conllu, tokenizer="none", parser=TINY_PARSER):
    source, sentences, sentence = udpipe.InputFormat.newConlluInputFormat(), udpipe.Sentences(), udpipe.Sentence()
    source.setText(conllu)
    while source.nextSentence(sentence):
        sentences.append(sentence)
        sentence = udpipe.Sentence()
    model = udpipe.Trainer.train("morphodita_parsito", sentences, udpipe.Sentences(), tokenizer, TINY_TAGGER, parser)
    path.write_bytes(model)
    return path


@pytest.fixture(scope="module")
def treebank():
    rows = "1\t{0}\t{0}\tNOUN\t_\t_\t2\tnsubj\t_\t_\n"
    rows += "2\t{1}\t{1}\tVERB\t_\t_\t0\troot\t_\tSpaceAfter=No\n"
    rows += "3\t.\t.\tPUNCT\t_\t_\t2\tpunct\t_\t_\n\n"
    return "".join(rows.format(*words) for words in product(["cats", "dogs", "birds"], ["sleep", "run"])) * 20


@pytest.fixture(scope="module")
def model(tmp_path_factory, treebank):
    return train(tmp_path_factory.mktemp("udpipe") / "toy.udpipe", treebank, TINY_TOKENIZER)


def test_each_line_becomes_one_tree(neureo, model):
    output = neureo("annotate", model, stdin="dogs run.\n\ncats sleep. birds run.\n").stdout
    first, empty, last = parse_conllu(output.split("\n"), None)
    assert (first.text, first.tags, first.heads) == ("dogs run .", ["NOUN", "VERB", "PUNCT"], [1, -1, 1])
    assert (len(empty), len(last)) == (0, 6)


def test_tags_match_given_tokens(neureo, model):
    lines = neureo(
        "annotate", model, "--tokenized", "--output-format", "tags", stdin="cats run .\n\n||| _ a.b\n"
    ).stdout
    assert lines.startswith("NOUN VERB PUNCT\n\n") and len(lines.split()) == 6


def test_what_a_model_lacks_is_named(tmp_path, treebank):
    annotator = UdpipeParser(train(tmp_path / "tagger.udpipe", treebank, parser="none"))
    assert annotator.annotate(["run"], parse=False).heads is None
    with pytest.raises(InputError, match="cannot annotate"):
        annotator.annotate(["run"])
    with pytest.raises(InputError, match="no tokeniser"):
        annotator.tokenize("run")


def test_a_wrong_file_and_a_missing_extra_are_named(tmp_path, monkeypatch):
    (tmp_path / "junk").write_text("junk")
    with pytest.raises(InputError, match="not a UDPipe"):
        UdpipeParser(tmp_path / "junk")
    monkeypatch.setitem(sys.modules, "ufal", None)
    with pytest.raises(NeureoError, match=r"pip install ufal\.udpipe"):
        UdpipeParser(tmp_path / "junk")


def test_a_small_model_of_a_real_treebank_tags_most_words(tmp_path, data):
    treebank = data.parent / "treebanks/en_pud-ud-test.conllu.gz"
    first_trees = "\n".join(read_lines(treebank)).split("\n\n")[:150]
    annotator = UdpipeParser(train(tmp_path / "en.udpipe", "\n\n".join(first_trees) + "\n\n"))
    held_out = list(islice(read_conllu(treebank), 150, 200))
    hits = [
        ours == gold
        for tree in held_out
        for ours, gold in zip(annotator.annotate(tree.words).tags, tree.tags, strict=True)
    ]
    assert sum(hits) > 0.7 * len(hits)
