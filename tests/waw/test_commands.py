import json
import socket

import pytest
import torch

from neureo.core.errors import NeureoError
from neureo.data.conllu import parse_conllu
from neureo.translator.directory import assemble_model
from neureo.translator.settings import ModelParts, ModelSpec
from neureo.waw.settings import WawSettings
from neureo.waw.training.examples import TextFiles
from neureo.waw.training.job import train_into
from tests.waw.toy import write_toy_corpus

TREE = "1\t1erb\t_\tVERB\t_\t_\t0\troot\t_\t_\n2\t2adj\t_\tADJ\t_\t_\t3\tamod\t_\t_\n"
TREE += "3\t0oun\t_\tNOUN\t_\t_\t1\tnsubj\t_\t_\n4\t.\t_\tPUNCT\t_\t_\t1\tpunct\t_\t_\n"


@pytest.fixture(scope="module")
def model(logistic, tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved") / "model"
    logistic.save(folder)
    return folder


def loopback():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    interface = socket.if_nameindex()[0][1]
    return {"MASTER_ADDR": "127.0.0.1", "MASTER_PORT": str(port), "GLOO_SOCKET_IFNAME": interface}


@pytest.mark.parametrize(
    "settings",
    [
        ["model=embedding", "min_count=2", "learning_rate=0.1"],  # sparse gradients
        ["model=contextual", "encoder.width=32", "learning_rate=0.02"],
    ],
)
def test_two_processes_train_one_model(neureo, tmp_path, settings):
    source, links, tags = write_toy_corpus(tmp_path, 200, 1)
    callback = "trainer.callbacks=[{class_path: tests.waw.witness.Witness}]"
    job = ["trainer.accelerator=cpu", "trainer.devices=2", "trainer.strategy=ddp", "epochs=4", callback, *settings]
    out = tmp_path / "a model"
    assert neureo("waw", "train", source, links, "--tags", tags, "--out", out, *job, env=loopback()).stdout == ""
    first, second = (torch.load(tmp_path / f"a model.work/rank{rank}.pt") for rank in range(2))
    torch.testing.assert_close(first["weights"], second["weights"], atol=0, rtol=0)
    assert first["losses"] != second["losses"] and len(first["losses"]) == len(second["losses"])
    assert first["exchanges"] < len(first["losses"]) / 3  # besides the gradients', they wait for no step
    assert first["sparse"] == ("model=embedding" in settings)
    assert json.loads((tmp_path / "a model.work/curves.json").read_text())[-1]["dev_top1"] > 95
    assert (out / "weights.safetensors").is_file()


def test_eval_prints_the_figures(neureo, model, tmp_path):
    source, links, tags = write_toy_corpus(tmp_path, 20, 7)
    figures = json.loads(neureo("waw", "eval", model, source, links, "--tags", tags, "--json").stdout)
    assert " ".join(figures) == "precision recall f1 dl_error top1 top3 top3_long_back top3_long_forward"
    assert figures["top1"] == 100
    assert "holds no WaW model" in neureo("waw", "eval", tmp_path, source, links, code=2).stderr


def test_train_refuses_bad_usage_and_foreign_folders(neureo, tmp_path):
    source, links, _ = write_toy_corpus(tmp_path, 5, 1)
    assert "is not empty" in neureo("waw", "train", source, links, "--out", tmp_path, code=2).stderr
    assert "`epochs`" in neureo("waw", "train", source, links, "--out", tmp_path / "m", "epoch=2", code=2).stderr
    (tmp_path / "m.work/notes").mkdir(parents=True)
    with pytest.raises(NeureoError, match="did not make it"):
        train_into(tmp_path / "m", TextFiles(source, links), None, WawSettings(), seed=1)


def test_preorder_tokenises_raw_text_for_a_model_directory(neureo, model, tmp_path):
    assemble_model(tmp_path / "whole", ModelSpec(), ModelParts(waw=model))
    assert neureo("preorder", tmp_path / "whole", stdin="1erb 2adj 0oun.\n\n").stdout == "2adj 0oun 1erb .\n\n"


def test_preorder_renumbers_heads(neureo, model):
    output = neureo("preorder", model, "--input-format", "conllu", "--output-format", "conllu", stdin=TREE).stdout
    (sentence,) = parse_conllu(output.split("\n"))
    assert (sentence.text, list(sentence.heads)) == ("2adj 0oun 1erb .", [1, 2, -1, 2])


def test_preorder_keeps_spans_whole(neureo, model, tmp_path):
    (tmp_path / "spans").write_text("0-2\n\n")
    command = ("preorder", model, "--tokenized", "--output-format", "order", "--spans", tmp_path / "spans")
    assert neureo(*command, stdin="1erb 2adj 0oun .\n" * 2).stdout == "0 1 2 3\n1 2 0 3\n"
    assert "line 3: has 2 lines" in neureo(*command, stdin="a b c\n" * 3, code=2).stderr


def test_preorder_writes_the_reference_order_of_links(neureo, tmp_path):
    (tmp_path / "links").write_text("0-2 1-1 2-0\n\n0-2 1-1 2-0\n")
    (tmp_path / "spans").write_text("\n\n0-1\n")
    arguments = ("--links", tmp_path / "links", "--spans", tmp_path / "spans")
    assert neureo("preorder", *arguments, stdin="a b c\n\na b c\n").stdout == "c b a\n\nc a b\n"
