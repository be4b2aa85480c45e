"""The joint model inside search gives the values that walking its heads word by word gives."""

from dataclasses import replace

import pytest
import torch

from neureo.data.alignments import links_from_rows
from neureo.features import Host, Training
from neureo.features.kinds import encode_inputs
from neureo.features.registry import FeatureSettings, fit_feature, load_features
from neureo.lattice.graph import Edge, Lattice, lattice_from_edges
from neureo.lattice.moves import Move, lattice_from_moves
from neureo.lm.table import LmTable
from neureo.phrases.settings import PhraseSettings
from neureo.search.decoder import Decoder, make_rules
from neureo.search.problem.builder import ProblemBuilder
from neureo.search.problem.inputs import SearchInput, SearchModels
from neureo.search.settings import SearchSettings
from neureo.search.weights import Features
from neureo.text.sentence import Sentence
from neureo.waw.loading import load_waw
from neureo.waw.networks.layers import Product
from neureo.waw.settings import WawSettings
from neureo.waw.targets import tie_words
from neureo.waw.training.job import train_waw
from tests.lm.examples import estimate
from tests.phrases.examples import build_table
from tests.search.simulated_gpu import gpu  # noqa: F401
from tests.search.test_devices import WAITING_OPERATIONS, Recorder, search_of
from tests.waw.test_joint import walk
from tests.waw.toy import TINY, toy_examples

TEST = toy_examples(6, 3)


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    settings = WawSettings(**TINY["joint"])
    return train_waw(toy_examples(200, 1), toy_examples(20, 2), settings, tmp_path_factory.mktemp("work"), seed=1)


@pytest.fixture
def system(model, tmp_path):
    text = toy_examples(200, 1)
    links = links_from_rows([row[1:] if index % 4 == 0 else row for index, row in enumerate(text.links.rows())])
    table = build_table([each.words for each in text.sentences], text.targets, links, PhraseSettings(max_length=3))
    scorers = load_features(FeatureSettings(joint={}), tmp_path, Host(table, model))
    return SearchModels(table, [], None, True, scorers), Features.default(4, 0, "waw").with_scorers(scorers)


def inputs_of(models, lattices):
    encoded = zip(lattices, encode_inputs(lattices, models.scorers, None, 100), strict=True)
    return [SearchInput(lattice, matrix, encoding=encoding) for lattice, (matrix, encoding) in encoded]


def walked(model, sentence, translation):
    """The totals of the word, link, joint and next heads."""
    ties, linked, target = [], [], translation.words
    for phrase in translation.phrases:
        inside = range(phrase.target_start, phrase.target_end)
        links = [(phrase.positions.index(i), j - inside.start) for i, j in translation.links if j in inside]
        tied, has_link = tie_words(links_from_rows([links]), [len(phrase.positions)], [len(inside)])
        ties, linked = ties + [phrase.positions[word] for word in tied.values], linked + has_link.astype(int).tolist()
    source, nexts, queries = walk(model, sentence, target, ties)
    words, copy = model.words(target), model.heads.copy()
    is_copy = torch.tensor([word == sentence.words[tied] for word, tied in zip(target, ties, strict=True)])

    def total(queries, head):
        own, copied = ((queries * parts[head]).sum(1) + parts[head + 1] for parts in (words, copy))
        return float((own.exp() + is_copy * copied.exp()).log().clamp(max=0).sum())

    has_links = [int(any(i == word for i, _ in translation.links)) for word in range(len(sentence))]
    return (
        total(source.word_queries[ties, linked], 0),
        float(source.link_scores[range(len(sentence)), has_links].sum()),
        total(queries, 2),
        float(nexts[range(len(ties) + 1), [*ties, len(sentence)]].sum()),
    )


@pytest.mark.parametrize("engine", ["compiled", "batched"])
@pytest.mark.parametrize("count", [1, 8])
def test_a_derivation_has_the_values_of_the_four_heads(model, system, engine, count):
    models, features = system
    unknown = Sentence(["1erb", "unseen", "2oun", "."], ["VERB", "ADJ", "NOUN", "PUNCT"])
    lattices = [*map(Lattice.from_sentence, [*TEST.sentences, unknown])]
    lattices.append(lattice_from_moves(unknown, [Move(0, (1, 2, 0), -0.1)]))
    lists = Decoder(models, SearchSettings(), engine).decode(inputs_of(models, lattices), features, count)
    for lattice, entries in zip(lattices, lists, strict=True):
        assert entries.features @ features.weights + entries.fixed == pytest.approx(entries.scores, abs=1e-3)
        for translation in map(entries.translation, range(len(entries))):
            word, link, joint, next_ = walked(model, lattice.sentence, translation)
            values = translation.features
            assert values["JointWord0"] == pytest.approx([word, link], abs=1e-3)
            assert values["JointState0"] == pytest.approx([joint - word, next_ - values["WaW0"][0]], abs=1e-3)


def test_a_lattice_without_a_sentence_is_read_along_its_paths(model, system):
    models, features = system
    words = ["1erb", "2oun", "."]
    edges = [Edge(node, node + 1, word, 0.0) for node, word in enumerate(words)] + [Edge(1, 2, "3oun", -9.0)]
    inputs = inputs_of(models, [lattice_from_edges(edges), Lattice.from_sentence(Sentence(words))])
    decoder = Decoder(models, SearchSettings(distortion_limit=0, max_phrase_length=1))
    foreign, plain = (best.translation() for best in decoder.decode(inputs, features.with_lattice()))
    assert foreign.words == plain.words
    assert foreign.features["JointWord0"] == pytest.approx(plain.features["JointWord0"], abs=1e-3)
    assert foreign.features["JointState0"] == pytest.approx([plain.features["JointState0"][0], 0], abs=1e-3)


def test_the_step_for_a_device_never_waits_and_gives_the_same(model, system):
    models, features = system
    settings = SearchSettings()
    inputs = inputs_of(models, [*map(Lattice.from_sentence, TEST.sentences)])
    task = ProblemBuilder(models, settings).build(inputs, features, make_rules(settings, features, None))
    heads, option = models.scorers["JointState0"], torch.arange(len(task.options))
    owners, values = torch.from_numpy(task.options.input), []
    for device in ("cpu", "meta"):
        heads.device = torch.device(device)  # it only picks the way
        context, start = heads.start(task.options)
        state, takes = tuple(part[owners] for part in start), option
        with Recorder() as recorder:
            for step in range(3):
                found, state = heads.advance(context, state, takes, (option % 2 == 0) & (step == 2))
                values.append(found)
                takes = torch.where(owners.roll(7) == owners, takes.roll(7), takes)
    assert not WAITING_OPERATIONS & set(recorder.operations)
    torch.testing.assert_close(values[3:], values[:3], atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize(("engine", "count"), [("batched", 1), ("batched", 4), ("compiled", 4)])
def test_a_gpu_translates_text_and_lattices_as_the_cpu_does(model, system, tmp_path, gpu, engine, count):  # noqa: F811
    models, features = system
    model.save(tmp_path / "model")
    host = Host(models.table, load_waw(tmp_path / "model", gpu), device=gpu)
    moved = replace(models, scorers=load_features(FeatureSettings(joint={}), tmp_path, host))
    edges = [Edge(0, 1, "1erb", 0.0), Edge(1, 2, "2oun", 0.0), Edge(1, 2, "3oun", -0.5), Edge(2, 3, ".", 0.0)]
    texts = [Lattice.from_sentence(each) for each in sorted(TEST.sentences, key=len)]
    lattices = [lattice_from_moves(texts[-1].sentence, [Move(0, (1, 2, 0), -0.1)]), lattice_from_edges(edges)]
    settings, features = SearchSettings(beam=6, early_pruning=True), features.with_lattice()
    on_cpu, on_gpu = Decoder(models, settings, engine), Decoder(moved, settings, engine, gpu)
    for call in ([*texts[:3], texts[-2]], [*texts[-2:], *lattices], [texts[0], *texts[-3:-1]]):  # in one bucket
        expected = on_cpu.decode(inputs_of(models, call), features, count)
        for found, wanted in zip(on_gpu.decode(inputs_of(moved, call), features, count), expected, strict=True):
            assert found.words[0] == wanted.words[0]
            assert found.scores == pytest.approx(wanted.scores, abs=1e-3)
    if engine == "batched":
        assert on_gpu.engine.graphs.failure is None
        assert on_gpu.engine.graphs.replays > 10


def test_a_step_of_the_batched_engine_has_at_most_750_operations(model, tmp_path):
    """With all that `--preset best` turns on: phrases of 7 words, and n-grams of 6 tokens. `-s` prints the count."""
    text, settings = toy_examples(200, 1), SearchSettings(distortion_limit=18, early_pruning=True)
    table = build_table([each.words for each in text.sentences], text.targets, text.links, PhraseSettings())
    chosen = FeatureSettings(operations={}, class_lm={"classes": 5}, low_counts={}, joint={})
    for name, spec in chosen.chosen.items():
        if name != "joint":
            fit_feature(name, spec, Training(text.sentences, text.targets, text.links, 0), tmp_path)
    scorers = load_features(chosen, tmp_path, Host(table, model))
    models = SearchModels(table, [LmTable.from_ngrams(estimate(text.targets, 5))], "hierarchical", True, scorers)
    features = Features.default(4, 1, "orientation", "waw").with_scorers(scorers)
    inputs = inputs_of(models, [Lattice.from_sentence(max(text.sentences, key=len))])
    search, task = search_of(models, features, settings, inputs, "cpu")
    assert task.options.target.lengths.max() == 7
    search.step(1)
    with Recorder() as recorder:
        search.step(1)
    print(recorder.operations.total())
    assert recorder.operations.total() <= 750
    assert not WAITING_OPERATIONS & set(recorder.operations)


def test_products_are_the_same_without_onednn(monkeypatch):
    weight, bias, rows = torch.randn(8, 5), torch.randn(8), torch.randn(21, 5)
    for operations in (torch.ops.mkldnn, None):
        monkeypatch.setattr(torch.ops, "mkldnn", operations)
        assert Product(weight, bias)(rows.numpy()) == pytest.approx((rows @ weight.T + bias).numpy(), abs=1e-5)
