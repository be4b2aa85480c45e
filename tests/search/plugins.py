"""Plug-in features for a synthetic world, each with a plain definition that the enumerator scores by."""

import json
import random
from collections import Counter
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from neureo.data.alignments import links_from_rows
from neureo.features import Host, NeuralState, NgramStream, OptionScore, Training
from neureo.features.registry import FeatureSettings, fit_feature, load_features
from neureo.lm.table import LmTable
from neureo.text.sentence import Sentence
from tests.lm.examples import estimate
from tests.search.synthetic import SOURCE_WORDS, TARGET_WORDS


class Lengths(NgramStream):
    """Emits nothing for some options, and a token for a monotone step too."""

    order = 3

    def tokens(self, pair):
        return [str(len(pair.source) + len(pair.target))] * (len(pair.links) % 3)

    def jump_token(self, jump):
        return str(2 + jump % 3)


class Late(OptionScore):
    """Depends on where in its sentence an option stands."""

    def score(self, options):
        return options.source_positions[options.source.values[options.source.offsets[:-1]]] * options.target.lengths / 5


class Echo(NeuralState):
    """Every earlier step changes each value."""

    start_weights = (0.1, 0.1)

    def start(self, options):
        return torch.from_numpy(options.target.lengths), (torch.zeros(len(options.inputs)),)

    def advance(self, lengths, state, option, is_last):
        memory = 0.5 * state[0] + lengths[option]
        return torch.stack([(3 * memory).sin(), is_last * memory.cos()], 1), (memory,)


def with_plugins(world, seed, folder, neural=False):
    rng = random.Random(seed)
    training = _random_training(rng)
    table = world.models.table
    table = replace(table, counts=_count(table.scores[:, 0]).astype(np.uint8))
    settings = FeatureSettings(operations={"order": 3}, class_lm={"classes": 2, "order": 4}, low_counts={})
    for name, spec in settings.chosen.items():
        fit_feature(name, spec, training, folder)
    scorers = load_features(settings, folder, Host(table)) | {"lengths": Lengths(), "late": Late()}
    scorers["lengths"].fit(training, folder)
    scorers["lengths"].load(folder, Host(table))
    if neural:
        scorers["echo"] = Echo()
    features = world.features.with_scorers(scorers)
    weights = np.array([rng.uniform(-0.3, 1) for _ in features.weights])
    return replace(
        world,
        models=replace(world.models, table=table, scorers=scorers),
        features=features.reweighted(features.named(weights)),
        define=_definitions(training, folder, scorers),
    )


def operations(source, target, links, translated):
    groups = []  # of source and target positions
    for i, j in links:
        touching = [group for group in groups if i in group[0] or j in group[1]]
        groups = [group for group in groups if group not in touching]
        groups.append(({i}.union(*(group[0] for group in touching)), {j}.union(*(group[1] for group in touching))))
    linked, tokens, at = {i for i, _ in links}, [], 0

    def delete():
        nonlocal at
        while at < len(source) and at not in linked:
            tokens.append(f"delete {source[at]}")
            at += 1

    delete()
    for j, word in enumerate(target):
        group = next((group for group in groups if j in group[1]), None)
        if group is None:
            tokens.append(f"insert {word}")
        elif j == min(group[1]):
            words = [[side[k] for k in sorted(places)] for side, places in zip((source, target), group, strict=True)]
            for i in sorted(group[0]):
                tokens += jump_operations(i - at)
                if i == min(group[0]):
                    is_copy = words[0] == words[1] == [word] and word not in translated
                    tokens.append("copy" if is_copy else str(words))
                at = i + 1
                delete()
    return tokens + jump_operations(len(source) - at)


def jump_operations(jump):
    names = {0: None, 1: "skip one", 2: "skip some", 3: "skip some", -1: "swap", -2: "swap", -3: "back", -4: "back"}
    return list(filter(None, [names.get(jump, "far ahead" if jump > 0 else "far back")]))


def _count(log_prob):
    return 1 + np.floor(-1.5 * log_prob)


def _random_training(rng):
    sources = [rng.choices(SOURCE_WORDS, k=rng.randint(1, 6)) for _ in range(150)]
    targets = [rng.choices(TARGET_WORDS + "a", k=rng.randint(1, 6)) for _ in sources]
    links = [
        [(i, j) for i in range(len(source)) for j in range(len(target)) if rng.random() < 0.2]
        for source, target in zip(sources, targets, strict=True)
    ]
    return Training(list(map(Sentence, sources)), targets, links_from_rows(links), 0)


def _definitions(training, folder, scorers):
    def model(sentences, order):
        table = LmTable.from_ngrams(estimate(sentences, order))
        return lambda tokens: [table.log_probs([tokens])[0]]

    classes, lengths = json.loads((folder / "ClassLM0" / "classes.json").read_text()), scorers["lengths"]
    counts = Counter(word for pair in training for word in pair.source)
    copies = Counter(source[i] for source, target, links in training for i, j in links if source[i] == target[j])
    translated = {word for word in counts if 2 * copies[word] + 1 < counts[word]}
    walk = partial(operations, translated=translated)
    operation_model = model([walk(*pair) for pair in training], 3)
    class_model = model([[classes[word] for word in words] for words in training.target], 4)
    length_model = model([lengths.tokens(pair) for pair in training], 3)

    def define(steps):
        """Each step has a `phrase` in words, a signed `jump`, a first `position`, and its table `score` or None."""
        counts = [_count(step.score) for step in steps if step.score is not None]
        memory, echo = 0, 0
        for step in steps:
            memory = 0.5 * memory + len(step.phrase.target)
            echo += np.sin(3 * memory)
        return {
            "OpSequenceModel0": operation_model(
                [token for step in steps for token in jump_operations(step.jump) + walk(*step.phrase)]
            ),
            "UnlinkedWords0": [
                sum(len(step.phrase[side]) - len({link[side] for link in step.phrase.links}) for step in steps)
                for side in (0, 1)
            ],
            "ClassLM0": class_model([classes.get(word, classes[" "]) for step in steps for word in step.phrase.target]),
            "LowCounts0": [counts.count(count) for count in (1, 2, 3)],
            "lengths": length_model(
                [token for step in steps for token in [lengths.jump_token(step.jump), *lengths.tokens(step.phrase)]]
            ),
            "late": [sum(step.position * len(step.phrase.target) / 5 for step in steps)],
            "echo": [echo, np.cos(memory)],
        }

    return define
