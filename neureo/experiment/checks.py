"""Everything that can be found wrong with an experiment before any long work starts."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

from neureo.errors import InputError, NeureoError
from neureo.experiment.corpus import Corpus
from neureo.experiment.plan import SystemPlan
from neureo.experiment.settings import SystemSettings
from neureo.lattice.rules import read_rules
from neureo.limits import MAX_SENTENCE_TOKENS
from neureo.metrics.subsets import check_condition
from neureo.search.features import Features
from neureo.text.reader import assume_encoding

_TABLE_SCORES = 4


def check_plans(plans: Sequence[SystemPlan], subsets: Sequence[str], encoding: str | None) -> None:
    for plan in plans:
        _check_weights(plan.settings)
        if plan.settings.lattice and plan.settings.lattice.rules.file:
            with assume_encoding(encoding):
                read_rules(plan.settings.lattice.rules.file)
    for stage in {stage.path: stage for plan in plans for stage in plan.data.files}.values():
        stage.folder()
    for plan in {plan.settings.data: plan for plan in plans}.values():
        _check_held_out(plan, subsets)
    for plan in {plan.settings.waw.model_dump_json(): plan for plan in plans if _will_train_waw(plan)}.values():
        _check_trainer(plan.settings)


def _check_weights(settings: SystemSettings) -> None:
    features = Features.default(_TABLE_SCORES, 1, "orientation", "waw", "lattice").reweighted(settings.weights)
    names = [feature.name for feature in features.listed]
    for name in settings.weights.keys() - set(names):
        raise NeureoError(f"`weights` names an unknown feature, {name}. Choose from {', '.join(names)}.")


def _check_held_out(plan: SystemPlan, subsets: Sequence[str]) -> None:
    for split, stages in plan.data.pairs.items():
        if (files := getattr(plan.settings.data, split)) is None:
            continue
        sentences = Corpus.load(stages[0].folder()).source
        for line, sentence in enumerate(sentences, 1):
            if len(sentence) > MAX_SENTENCE_TOKENS:
                cause = f"has {len(sentence):,} tokens, over the limit of {MAX_SENTENCE_TOKENS:,}"
                raise InputError(files.source or files.file, line, cause, "Give one sentence per line")
        for condition in subsets if split == "test" else ():
            check_condition(condition, sentences)


def _will_train_waw(plan: SystemPlan) -> bool:
    return any(stage.resumable and not stage.path.exists() for stage in plan.parts.values())


def _check_trainer(settings: SystemSettings) -> None:
    if settings.waw.trainer:
        from neureo.waw.trainer import build_trainer

        with tempfile.TemporaryDirectory() as folder:
            build_trainer(settings.waw, Path(folder))
