"""`neureo train`: chooses the settings from a preset and from the corpus, and builds one model."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal, get_args

from neureo.align.settings import LinkSettings
from neureo.core.console import notice, status
from neureo.core.errors import NeureoError
from neureo.core.folders import work_folder
from neureo.core.sharding import rank
from neureo.core.storage import read_json
from neureo.data.cache import remove_unmapped
from neureo.data.config import flattened, merged, parse_overrides
from neureo.data.corpus import Corpus
from neureo.data.reader import rereadable
from neureo.experiment.config import Experiment, Point, load_experiment, shipped_config
from neureo.experiment.plan import SystemPlan
from neureo.experiment.run import RunOptions, check_plans, planning
from neureo.experiment.settings import SystemSettings
from neureo.experiment.stages.corpus import held_out_pairs
from neureo.experiment.stages.survey import FINDINGS, REPEATED_ORDER, WordShares
from neureo.experiment.stages.translating import TUNING
from neureo.experiment.systems import trained_system
from neureo.experiment.tracking import Tracker
from neureo.features.registry import FeatureSettings
from neureo.phrases.settings import LARGE_CORPUS
from neureo.translator.directory import check_destination
from neureo.tuning.settings import TuneSettings

Preset = Literal["fast", "best"]

ENCODER = "google-bert/bert-base-multilingual-cased"

# CPU-minutes for a million source words of German news, on one core of a server.
_COUNT_MODELS, _HMM_LEARNING, _LINKING, _STUDENT = 0.6, 0.45, 0.15, 0.8
_WAW = {"logistic": 0.25, "embedding": 0.75, "contextual": 1.2, "joint": 1.8}  # in each epoch
_CHANNEL = 0.45  # likewise
_USUAL_EPOCHS = 8  # where the dev loss decides
_ENCODER = 7.0  # CPU-minutes for a million words that it reads, of either side
_TUNING = {False: 0.4, True: 3.0}  # CPU-minutes for a thousand dev sentences, without and with the joint model

_SIDES = ("source", "target")
_LEAST_COMPOUNDS = 0.015  # German has 0.02 to 0.04; English, French and Spanish have under 0.007
_LEAST_UNSEEN = 0.1
_MOST_TRIAL_WORDS = 1_000_000
_TRIAL_TUNING = TuneSettings(metric="chrf", iterations=1, nbest=40)
_TRIAL_SEARCH = {"beam": 8, "distortion_limit": 6, "early_pruning": False}
_TRIAL_FEATURES = ("operations", "class_lm", "low_counts", "readings")
_LEAST_AGREEMENT = 0.6  # with English, German has 0.7; Arabic has 0.56 and gains nothing; Japanese has 0.45 and loses
_LEAST_BLEU = 10
_SHARE_LIKE_DEV, _LEAST_SELECTION_GAIN = 0.5, 0.1
_LEAST_PRUNED_WORDS = 250_000  # a model of fewer source words has under 200 MB as it is
_MOST_REPEATED = 0.015  # news has 0.01 and loses nothing by pruning; interface strings have 0.11 and lose 1.7 BLEU
_PRUNED = {"phrases.prune": True, "phrases.longest_single": 4, "lm.prune": [0, 0, 0, 1]}

_LEAST_RETURNED = 0.02  # a smaller share of the corpus is not worth a second build of the count models


def preset_extras(preset: Preset) -> dict[str, Any]:
    """The settings that depend on what is installed."""
    if preset not in get_args(Preset):
        raise NeureoError(f"Unknown preset {preset!r}. Choose {' or '.join(get_args(Preset))}.")
    if preset == "fast":
        return {}
    if find_spec("transformers") is None:
        notice(
            "With the `transformers` extra, `best` would try a pretrained encoder, which aligns some languages better."
        )
        return {}
    return {"align": {"encoder": ENCODER}}


def expected_time(settings: SystemSettings, words: int, dev_sentences: int) -> str:
    """Estimate the training time roughly, in words for a user."""
    rate = _COUNT_MODELS + _LINKING + _STUDENT * bool(settings.align.encoder)
    tuning = _TUNING[bool(settings.features.need_waw)] if settings.tune else 0
    minutes = rate * words / 1e6 + tuning * dev_sentences / 1000
    minutes += _HMM_LEARNING * min(2 * words, settings.align.training_words or 2 * words) / 2e6
    if (waw := settings.waw).folder is None:
        epochs = min(waw.recipe.epochs, _USUAL_EPOCHS) if waw.schedule == "measured" else waw.recipe.epochs
        seen = min(words, waw.most_words or words) * epochs
        minutes += _WAW[waw.model] * min(seen, waw.word_budget or seen) / 1e6
    if channel := settings.features.channel:
        minutes += _CHANNEL * min(words * channel.epochs, channel.word_budget) / 1e6
    if settings.align.encoder:
        minutes += _ENCODER * min(2 * words, settings.align.encoder_words or 2 * words) / 1e6
    if minutes < 1.5:
        return "a minute"
    return f"{minutes:.0f} minutes" if minutes < 90 else f"{minutes / 60:.0f} hours"


class Choices:
    """The settings that `neureo train` chooses by measuring. Each is reported with its reason, and a user's own wins.

    `settings_with` lays chosen values under the user's `overrides`, and `plan_of` plans a system.
    """

    def __init__(
        self,
        overrides: Sequence[str],
        settings_with: Callable[[Mapping[str, Any]], SystemSettings],
        plan_of: Callable[[SystemSettings], SystemPlan],
    ) -> None:
        self.values: dict[str, Any] = {}
        self._given = flattened(parse_overrides(overrides))
        self._settings_with, self._plan_of = settings_with, plan_of

    @property
    def plan(self) -> SystemPlan:
        """The plan with the choices made so far."""
        return self._plan_of(self._settings_with(self.values))

    def split_source_compounds(self) -> None:
        """Split the source's compounds if it has many. That needs no trial, so it is known before tokenising."""
        if (words := self._words("source")) and words.compounds >= _LEAST_COMPOUNDS:
            self.values["source_text.split"] = "compounds"

    def choose_language_models(self) -> None:
        """Add a second language model if only a part of the corpus is like the dev set that the user gave."""
        plan = self.plan
        if plan.settings.task != "translate" or not plan.settings.data.dev or self._is_given("language_models"):
            return
        gain = read_json(plan.data.selection_gain(_SHARE_LIKE_DEV).folder() / FINDINGS)
        if helps := gain >= _LEAST_SELECTION_GAIN:
            self.values["language_models"] = [{"like_dev": _SHARE_LIKE_DEV}]
        status(
            f"Language models: {'two' if helps else 'one'}, since the {_SHARE_LIKE_DEV:.0%} of the text most like dev "
            f"fit it better by {gain:.2f} nats, and get their own from {_LEAST_SELECTION_GAIN} on."
        )

    def choose_words(self) -> None:
        """Choose whole words, split compounds or subwords. Only the side with more unseen words may get subwords."""
        for side in _SIDES:
            if (words := self._words(side)) is None:
                continue
            found = f"{words.unseen:.1%} of dev's are unseen, and {words.compounds:.1%} are rare compounds"
            chosen = "split compounds" if f"{side}_text.split" in self.values else "whole"
            if rivals := self._rivals(side, words):
                chosen, found = self._winner(side, chosen, rivals, found)
            status(f"{side.capitalize()} words: {chosen}, since {found}.")

    def choose_links(self) -> None:
        """Decide whether the pretrained encoder that the preset offers helps to align."""
        plan = self.plan
        encoder, asked_for = plan.settings.align.encoder, "encoder" in dict(plan.settings.links).values()
        if not encoder or asked_for or self._is_given("align.encoder"):
            return
        agreement = read_json(plan.data.encoder_agreement.folder() / FINDINGS)
        if not (helps := agreement >= _LEAST_AGREEMENT):
            self.values["align.encoder"] = None
        status(
            f"Word alignment: by the HMM {'with' if helps else 'without'} {encoder}, since that confirms "
            f"{agreement:.0%} of the HMM's links, and helps from {_LEAST_AGREEMENT:.0%} on."
        )

    def choose_size(self) -> None:
        """Prune the count models, unless new text repeats long passages that the corpus has only once.

        A large corpus needs no choice, since the settings' own defaults prune it further.
        """
        plan = self.plan
        if plan.settings.task != "translate" or any(map(self._is_given, _PRUNED)):
            return
        if not _LEAST_PRUNED_WORDS <= Corpus.load(plan.data.text.folder()).words.token_count <= LARGE_CORPUS:
            return
        share = read_json(plan.data.repetition.folder() / FINDINGS)
        self.values["phrases.bits"] = 8
        if prunes := share <= _MOST_REPEATED:
            self.values |= _PRUNED
        status(
            f"Tables: {'pruned' if prunes else 'whole'}, since {share:.1%} of dev's {REPEATED_ORDER}-grams are in the "
            f"corpus just once, and pruning costs little up to {_MOST_REPEATED:.1%}."
        )

    def choose_metric(self) -> None:
        settings = self._settings_with(self.values)
        if settings.task != "translate" or not settings.tune or self._is_given("tune.metric"):
            return
        bleu = self._dev_score(settings, TuneSettings(iterations=0, nbest=1))
        self.values["tune.metric"] = "bleu" if bleu >= _LEAST_BLEU else "chrf"
        if bleu >= _LEAST_BLEU:
            status(f"Metric: BLEU, since dev has {bleu:.1f} before tuning, which is enough matches to tune on.")
        else:
            status(f"Metric: chrF, since dev has a BLEU of {bleu:.1f} before tuning, which is too few matches.")

    def _is_given(self, key: str) -> bool:
        """Whether the user has set it: plainly, for the one system, or as an axis of a grid."""
        return any(f".{given}".endswith(f".{key}") for given in self._given)

    def _words(self, side: str) -> WordShares | None:
        """Return the survey of one side, or None where there is nothing to choose, as for tokenised text."""
        plan = self.plan
        if plan.settings.data.tokenized or any(self._is_given(f"{side}_text.{key}") for key in ("split", "tokenizer")):
            return None
        return WordShares.load(plan.data.survey.folder())[_SIDES.index(side)]

    def _rivals(self, side: str, words: WordShares) -> dict[str, dict[str, Any]]:
        """What is worth a trial, by name."""
        plan, rivals = self.plan, dict[str, dict[str, Any]]()
        size = Corpus.load(plan.data.train_pairs.folder()).words.token_count
        if size > _MOST_TRIAL_WORDS or plan.settings.task != "translate" or not plan.settings.tune:
            return rivals
        if side == "target" and words.compounds >= _LEAST_COMPOUNDS:
            rivals["split compounds"] = {"target_text.split": "compounds"}
        most_unseen = max(own.unseen for own in WordShares.load(plan.data.survey.folder()) if own)
        if words.unseen >= max(_LEAST_UNSEEN, most_unseen) and not sides_in_pieces(plan.settings):
            rivals["pieces"] = {f"{side}_text.tokenizer": "sentencepiece", f"{side}_text.split": None}
        return rivals

    def _winner(self, side: str, holder: str, rivals: Mapping[str, Mapping[str, Any]], found: str) -> tuple[str, str]:
        status(f"Trying {' and '.join(rivals)} for the {side} words, since {found}")
        scores = {name: self._trial(values) for name, values in {holder: {}, **rivals}.items()}
        winner = max(scores, key=scores.__getitem__)
        self.values |= rivals.get(winner, {})
        results = ", ".join(f"{name} {score:.2f}" for name, score in scores.items())
        return winner, f"quick systems have this chrF on dev: {results}"

    def _trial(self, values: Mapping[str, Any]) -> float:
        """Score a quick system of the count models alone. If it wins, its stages are those of the real one."""
        settings = self._settings_with({**self.values, **values})
        features = {name: getattr(settings.features, name) for name in _TRIAL_FEATURES}
        quick = {
            "align": settings.align.without_encoder,
            "links": LinkSettings(),
            "features": FeatureSettings(**features),
            "waw_feature": False,
            "preorder": None,
            "lattice": None,
            "search": settings.search.model_copy(update=_TRIAL_SEARCH),
            "weights": {},
        }
        return self._dev_score(settings.model_copy(update=quick), _TRIAL_TUNING)

    def _dev_score(self, settings: SystemSettings, tune: TuneSettings) -> float:
        stage = self._plan_of(settings.model_copy(update={"tune": tune})).tuned(settings.weights)
        return read_json(stage.folder() / TUNING)["dev"][tune.metric]


def sides_in_pieces(settings: SystemSettings) -> int:
    return sum(side.tokenizer == "sentencepiece" for side in (settings.source_text, settings.target_text))


def train_model(
    source: Path, target: Path | None, model: Path, overrides: Sequence[str], options: RunOptions, preset: Preset
) -> None:
    """Train one system on raw text, and keep only its model. Without a target, the source holds both sides.

    Stages wait beside the model until it is whole, so that a killed job goes on where it was.
    """
    check_destination(model)
    extras, work = preset_extras(preset), work_folder(model, "training")
    with ExitStack() as stack:
        files = {"file": source} if target is None else {"source": source, "target": target}
        corpus = {key: str(stack.enter_context(rereadable(file))) for key, file in files.items()}

        def experiment_with(chosen: Mapping[str, Any]) -> Experiment:
            given = merged({"data": {"train": corpus}, **extras}, chosen)
            return load_experiment(shipped_config(preset), overrides, given)

        experiment = experiment_with({})
        _check_one_model(experiment)
        plan_of = stack.enter_context(planning(experiment, work, options))
        choices = Choices(overrides, lambda chosen: _points(experiment_with(chosen))[0].settings, plan_of)

        def checked_grid() -> list[tuple[dict[str, Any], SystemPlan]]:
            grid = [(values, plan_of(settings)) for values, settings in _points(experiment_with(choices.values))]
            check_plans([plan for _, plan in grid], (), options.encoding)
            return grid

        choices.plan.check_features()
        choices.split_source_compounds()
        _announce(checked_grid()[0][1], preset)
        choices.choose_language_models()
        choices.choose_words()
        choices.choose_links()
        choices.choose_size()
        logs, first = work_folder(model, "logs"), _points(experiment)[0]
        Tracker(logs, experiment.baseline, first.values).train_networks(choices.plan)  # the next choice needs them
        choices.choose_metric()
        system = trained_system(experiment.baseline, checked_grid(), {}, logs)
        system.plan = _with_held_out(system.plan, plan_of)
        system.export(model)
    remove_unmapped(work)
    if rank() == 0:
        status(f"The model is in {model}. Use it with: neureo translate {model}")


def _points(experiment: Experiment) -> list[Point]:
    return experiment.systems[experiment.baseline]


def _check_one_model(experiment: Experiment) -> None:
    if len(experiment.systems) > 1 or any(point.settings.seeds[1:] for point in _points(experiment)):
        raise NeureoError("`neureo train` makes one model. Compare several systems or seeds with `neureo run`.")


def _announce(plan: SystemPlan, preset: Preset) -> None:
    words = Corpus.load(plan.data.train_pairs.folder()).words.token_count
    time = expected_time(plan.settings, words, len(Corpus.load(plan.data.pairs["dev"][0].folder())))
    status(f"The preset `{preset}` takes about {time} on one core for these {words:,} words.")
    if sides_in_pieces(plan.settings) == 2:
        notice("Pieces on both sides are hard to align, and often translate far worse. Keep one side's words whole.")


def _with_held_out(plan: SystemPlan, plan_of: Callable[..., SystemPlan]) -> SystemPlan:
    """Return the plan to export. A dev set that the user gave stays unseen unless they ask, to judge the model."""
    data = plan.settings.data
    if plan.settings.task != "translate" or data.learn_dev is False or (data.dev and not data.learn_dev):
        return plan
    if data.learn_dev:
        status("The dev set goes into the count models, so judge the model on other text.")
        return plan_of(plan.settings, whole=True)
    held = sum(map(len, held_out_pairs(plan.data.pairs["dev"][0].folder())))
    share = held / len(Corpus.load(plan.data.train_pairs.folder()))
    if share < _LEAST_RETURNED:
        status(f"The {held:,} held-out pairs stay out of the model, since they are only {share:.1%} of the corpus.")
        return plan
    status(f"The {held:,} held-out pairs go back into the count models, since they are {share:.1%} of the corpus.")
    return plan_of(plan.settings, whole=True)
