"""Names the stages of a system, and what each one is built from. Nothing is built until a folder is asked for."""

from copy import copy
from functools import cached_property
from typing import Literal

from neureo.align.settings import AlignmentKind, AlignSettings
from neureo.core.errors import NeureoError
from neureo.data.cache import Stage, Store
from neureo.data.settings import AnnotatedCorpus
from neureo.experiment.settings import ExtraLmSettings, Hardware, SystemSettings
from neureo.experiment.stages import corpus as corpus_stages
from neureo.experiment.stages import learning, models, preparation, reordering, survey, translating
from neureo.experiment.stages.translating import Weights
from neureo.experiment.stages.waw import Launch, feature_networks, waw_model
from neureo.features.kinds import FeatureRecipe, NetworkJob
from neureo.features.registry import FeatureSpec
from neureo.lattice.settings import LatticeSettings
from neureo.lm.settings import LmSettings
from neureo.search.weights import Features
from neureo.text.settings import TextSettings
from neureo.translator.settings import ModelSpec
from neureo.waw.settings import PreorderSettings

Split = Literal["dev", "test"]
Use = Literal["order", "phrases", "scoring"]

_TABLE_SCORES = 4
_SEEDS_APART = 1000


class DataPlan:
    """The stages that make a system's corpora, from its files up to tagged and aligned text."""

    def __init__(self, store: Store, settings: SystemSettings, encoding: str | None, hardware: Hardware) -> None:
        self._hardware = hardware
        self._stage, self._settings, self._encoding = store.stage, settings, encoding
        self._data = data = settings.data
        self._check_links()
        self.train_files = [self._read(corpus) for corpus in data.train]
        self.train_pairs = (
            store.stage(corpus_stages.joined, self.train_files) if data.train[1:] else self.train_files[0]
        )
        self.monolingual = [store.stage(corpus_stages.read_text, file, encoding) for file in data.monolingual]
        self.pairs: dict[Split, list[Stage]] = {  # one for each reference
            "dev": list(map(self._read, data.dev.references)) if data.dev else [self._held_out()],
            "test": list(map(self._read, data.test.references)) if data.test else [],
        }
        self.text = store.stage(
            preparation.training_text,
            self.train_pairs,
            None if data.dev else self._held_out(),
            settings.language_codes,
            (settings.source_text, settings.target_text),
            data.tokenized,
            settings.clean,
        )

    @property
    def files(self) -> list[Stage]:
        """The stages that read and check all that the user gave."""
        return [*self.train_files, *self.monolingual, *self.pairs["dev"], *self.pairs["test"]]

    @property
    def survey(self) -> Stage:
        return self._stage(survey.word_survey, self.train_pairs, self.pairs["dev"][0], self._data.dev is None)

    def selection_gain(self, share: float) -> Stage:
        return self._stage(survey.selection_gain, self.train_pairs, self.pairs["dev"][0], share)

    @property
    def repetition(self) -> Stage:
        return self._stage(survey.repetition, self.text, self.held_out("dev"))

    @property
    def hmm(self) -> Stage:
        """The training text as the HMM aligns it, and the aligner."""
        return self._own_links(self.text, self.text, self._aligner("hmm"))

    @property
    def encoder_agreement(self) -> Stage:
        return self._stage(survey.encoder_agreement, self.hmm, self._settings.align.encoder_alone, self._hardware)

    @property
    def aligned(self) -> Stage:
        """The training text with the word alignment that word order is learned from."""
        return self._training_links("order")

    @property
    def aligned_for_phrases(self) -> Stage:
        return self._training_links("phrases")

    @property
    def returned(self) -> tuple[Stage, Stage]:
        """The held-out pairs that may go back into the model: as they were given, and in its words."""
        withheld = self.pairs["dev"][0]
        if not self._data.dev:
            withheld = self._stage(corpus_stages.withheld_pairs, self.train_pairs, withheld)
        withheld = self._stage(preparation.matching_pairs, withheld, self.text)
        return withheld, self._stage(preparation.held_out_text, withheld, self.text, self._data.tokenized)

    @property
    def whole(self) -> Stage:
        """The aligned training text together with the dev set."""
        linked = self._with_links(self.returned[1], self._files("dev"), "phrases")
        return self._stage(corpus_stages.whole_text, self.aligned_for_phrases, linked, self._settings.clean)

    @property
    def tagged(self) -> Stage:
        if self._data.train[0].has_tags:
            return self.aligned
        return self._stage(preparation.word_classes, self.aligned, self._settings.seed)

    @property
    def guess_tags(self) -> bool:
        """Whether dev and test lose their tags, which mean nothing to a model that has learned from induced classes."""
        return self._settings.guess_tags or not self._data.train[0].has_tags

    def realigned(self, text: Stage) -> Stage:
        """Reordered training text, aligned again."""
        return self._own_links(text, text, self._aligner(self._kind("phrases", given=False)))

    def target_words(self, text: Stage) -> Stage:
        """Monolingual text in the words of the training text."""
        return self._stage(preparation.monolingual_text, text, self.text, self._data.tokenized)

    def usable_pairs(self, split: Split) -> list[Stage]:
        """The pairs of a split. A held-out dev set loses those that come from damaged passages."""
        if split == "test" or self._data.dev:
            return self.pairs[split]
        return [self._stage(preparation.matching_pairs, self._held_out(), self.text)]

    def held_out(self, split: Split, reference: int = 0) -> Stage:
        pairs = self.usable_pairs(split)[reference]
        return self._stage(preparation.held_out_text, pairs, self.text, self._data.tokenized)

    def linked(self, split: Split, reference: int = 0, use: Use = "scoring") -> Stage:
        return self._with_links(self.held_out(split, reference), self._files(split, reference), use)

    def references(self, split: Split) -> Stage:
        return self._stage(preparation.references, self.usable_pairs(split), self.text, self._data.tokenized)

    def _files(self, split: Split, reference: int = 0) -> AnnotatedCorpus:
        given = getattr(self._data, split)
        return given.references[reference] if given else self._data.train[0]

    def _training_links(self, use: Use) -> Stage:
        return self._with_links(self.text, self._data.train[0], use)

    def _with_links(self, text: Stage, files: AnnotatedCorpus, use: Use) -> Stage:
        kind = self._kind(use, self._keeps_links(files))
        return text if kind == "given" else self._own_links(text, self.text, self._aligner(kind))

    def _kind(self, use: Use, given: bool) -> AlignmentKind:
        """The kind of word alignment that was chosen, or else the best that this text can have."""
        chosen: AlignmentKind | None = getattr(self._settings.links, use)
        if chosen and (given or chosen != "given"):
            return chosen
        return "encoder" if self._settings.align.encoder else "given" if given else "hmm"

    def _aligner(self, kind: AlignmentKind) -> AlignSettings:
        return self._settings.align if kind == "encoder" else self._settings.align.without_encoder

    def _own_links(self, text: Stage, training: Stage, settings: AlignSettings) -> Stage:
        """Align a text. The HMM and the encoder have stages of their own, so that neither repeats the other's work."""
        trained = self._stage(models.aligned, training, settings.without_encoder)
        if not settings.encoder and text == training:
            return trained
        similarities = None
        if settings.encoder:
            arguments = (text, settings.encoder_alone, text == training, self._hardware)
            similarities = self._stage(models.word_similarities, *arguments, on_every_rank=True)
        return self._stage(models.linked, text, trained, similarities, self._hardware)

    def _check_links(self) -> None:
        judged = [corpus for split in (self._data.dev, self._data.test) if split for corpus in split.references]
        for use, kind in self._settings.links:
            if kind == "encoder" and not self._settings.align.encoder:
                raise NeureoError(f"`links.{use}: encoder` needs an encoder. Name one as `align.encoder`.")
            corpora = (judged if use == "scoring" else None) or self._data.train
            if kind == "given" and not any(map(self._keeps_links, corpora)):
                raise NeureoError(
                    f"`links.{use}: given` needs a file of `links` in `data`, and words that are not split further. "
                    "Give one, or choose hmm or encoder."
                )

    def _keeps_links(self, files: AnnotatedCorpus) -> bool:
        return files.links is not None and not (self._settings.source_text.split or self._settings.target_text.split)

    def _read(self, files: AnnotatedCorpus) -> Stage:
        arguments = files, self._settings.language_codes, self._encoding, self._data.tokenized
        return self._stage(corpus_stages.read_pairs, *arguments)

    def _held_out(self) -> Stage:
        """Hold out a dev set. It does not depend on word splitting, so that systems which differ in that compare."""
        sides = self._settings.source_text, self._settings.target_text
        tokenizers = (side.tokenizer.replace("sentencepiece", "auto") for side in sides)
        whole_words = tuple(TextSettings(tokenizer=tokenizer, casing="keep") for tokenizer in tokenizers)
        raw_sides = None if self._data.tokenized else whole_words
        return self._stage(
            corpus_stages.hold_out, self.train_pairs, self._data.dev_size, self._settings.seed, raw_sides
        )


class SystemPlan:
    """The stages that one system needs, and how they depend on each other.

    With `whole`, the count models learn from the held-out pairs too.
    """

    def __init__(
        self, store: Store, settings: SystemSettings, hardware: Hardware, encoding: str | None, whole: bool = False
    ) -> None:
        self._whole = whole
        self.settings, self.data = settings, DataPlan(store, settings, encoding, hardware)
        self._stage, self._hardware, self._encoding = store.stage, hardware, encoding
        self._waw_job = NetworkJob(settings.waw, settings.seeds[0] if settings.repeat_training else settings.seed)
        self._networks: list[tuple[NetworkJob, Stage]] = []

    @cached_property
    def spec(self) -> ModelSpec:
        settings = self.settings
        if settings.task != "translate":
            return ModelSpec(preorder=settings.preorder or PreorderSettings())
        return ModelSpec(
            search=settings.search,
            orientation=settings.phrases.orientation,
            waw_feature=settings.waw_feature,
            features=settings.features,
            preorder=settings.preorder,
            rewrite=settings.rewrite,
        )

    @cached_property
    def parts(self) -> dict[str, Stage]:
        """The stage of each part of the model, by the part's name."""
        settings, data = self.settings, self.data
        if settings.task != "translate":
            return {"text": data.text, "waw": self._waw()}
        parts = {"text": data.text}
        if settings.preorder or (settings.lattice and settings.lattice.needs_waw):
            parts["waw"] = self._waw()
        if settings.waw_feature or settings.search.early_pruning or settings.features.need_waw:
            is_rearranged = settings.preorder or settings.rewrite
            parts["preordered_waw" if is_rearranged else "waw"] = self._search_network(self._waw_job)
        if settings.lattice and settings.lattice.input == "lattice":
            parts["lattice"] = self._builder()
        if "lattice" in parts or settings.data.train[0].has_tags:
            parts["tagger"] = self._stage(models.tagger, data.tagged)
        parts["table"] = self._stage(models.phrase_table, self._phrase_text(self._whole), settings.phrases)
        lm_text = self.lm_text
        monolingual = list(map(data.target_words, data.monolingual))
        parts[models.LM] = self._stage(models.language_model, lm_text, monolingual, settings.lm, None)
        for number, lm in enumerate(settings.language_models, 1):
            parts[f"{models.LM}{number}"] = self._extra_language_model(lm, lm_text)
        for name, spec in settings.features.chosen.items():
            parts[f"{models.FEATURE}{name}"] = self._feature(name, spec)
        if settings.features.counterparts and settings.features.counterparts.names and not settings.data.tokenized:
            parts["names"] = self._stage(preparation.name_model, data.train_pairs, data.text)
        if settings.features.learning:
            parts["aligner"] = self._stage(learning.aligner, data.hmm)
        if settings.features.learning and settings.features.learning.training_sentences:
            pairs = data.train_pairs, data.text, list(data.returned) if self._whole else []
            parts["memory"] = self._stage(learning.memory, *pairs, settings.clean, settings.data.tokenized)
        return parts

    @property
    def lm_text(self) -> Stage:
        """All the pairs that the count models learn from, in their original order."""
        return self.data.whole if self._whole else self.data.text

    @property
    def networks(self) -> list[tuple[NetworkJob, Stage]]:
        """Every network among the parts."""
        return self._networks if self.parts else []

    @property
    def repeats_training(self) -> bool:
        """Whether each of `seeds` gives other networks."""
        return self.settings.repeat_training and any(job.settings.folder is None for job, _ in self.networks)

    def with_seed(self, seed: int) -> "SystemPlan":
        """Return the plan for one of `seeds`. The data and its word classes stay, so that the seeds compare."""
        if not self.repeats_training:
            return self
        plan = copy(self)
        del plan.parts
        plan._waw_job, plan._networks = NetworkJob(self.settings.waw, seed), []
        return plan

    def check_launch(self) -> None:
        """Fail before any long work if a network that is still to be trained could not be, as this job was started."""
        for job, stage in self.networks:
            if job.settings.folder is None and not stage.path.exists():
                from neureo.waw.training.launch import on_device  # imports Lightning
                from neureo.waw.training.trainer import check_trainer

                check_trainer(on_device(job.settings, self._hardware.device))

    def check_features(self) -> None:
        """Fail before any training if a feature cannot be made, or `weights` does not fit."""
        settings = self.settings
        features = Features.default(_TABLE_SCORES, 1 + len(settings.language_models), "orientation", "waw", "lattice")
        features = features.with_scorers(settings.features.scorers()).reweighted(settings.weights)
        names = [feature.name for feature in features.listed]
        for name in settings.weights.keys() - set(names):
            raise NeureoError(f"`weights` names an unknown feature, {name}. Choose from {', '.join(names)}.")

    def tuned(self, initial: Weights, seed: int | None = None) -> Stage:
        data, oracle = self.data, self._oracle()
        dev = data.linked("dev", use="order") if oracle else data.held_out("dev")
        seed = self.settings.seed if seed is None else seed
        arguments = (data.references("dev"), data.guess_tags, oracle, self.settings.tune, seed, self._raw("dev"))
        return self._stage(translating.tuned, self._model(initial), dev, *arguments, self._hardware, on_every_rank=True)

    def output(self, split: Split, weights: Weights) -> Stage:
        text = self.data.linked(split, use="order") if self._oracle() else self.data.held_out(split)
        inputs = (self._model(weights), text, self.data.guess_tags)
        raw = self._raw(split)
        if self.settings.task == "preorder":
            return self._stage(translating.put_in_order, *inputs, self._hardware, raw, on_every_rank=True)
        return self._stage(translating.translated, *inputs, self._oracle(), self._hardware, raw, on_every_rank=True)

    def ranking(self, split: Split, waw: Stage | None) -> Stage:
        return self._stage(translating.ranking, waw, self.data.linked(split), self.data.guess_tags, self._hardware)

    def _raw(self, split: Split) -> Stage | None:
        return None if self.settings.data.tokenized else self.data.usable_pairs(split)[0]

    def _extra_language_model(self, lm: ExtraLmSettings, training: Stage) -> Stage:
        texts = [self.data.target_words(self._stage(corpus_stages.read_text, file, self._encoding)) for file in lm.text]
        like = lm.like_dev and (self.data.held_out("dev"), lm.like_dev)
        settings = LmSettings(**lm.model_dump(exclude={"text", "like_dev"}))
        return self._stage(models.language_model, None if texts else training, texts, settings, like)

    def _model(self, weights: Weights) -> Stage:
        return self._stage(translating.model, self.spec, self.parts, weights)

    def _feature(self, name: str, spec: FeatureSpec) -> Stage:
        if isinstance(spec, FeatureRecipe) and (jobs := spec.networks(self._waw_job)):
            # The system's own job is among the parts already, as its WaW model.
            own = {part: job for part, job in jobs.items() if job != self._waw_job}
            if self.settings.repeat_training:  # or a member of seed 1's ensemble would be the main model of seed 2
                shift = _SEEDS_APART * (1 + self._waw_job.seed)
                own = {part: job._replace(seed=job.seed + shift) for part, job in own.items()}
            return self._stage(feature_networks, {part: self._search_network(job) for part, job in own.items()})
        text = self._phrase_text(self._whole and isinstance(spec, FeatureRecipe))  # a user's own may be a network
        return self._stage(models.feature, text, name, spec, self.settings.seed, self.settings.lm.compression)

    def _waw(self) -> Stage:
        return self._network(self._waw_job, self.data.tagged, self.data.linked("dev", use="order"))

    def _search_network(self, job: NetworkJob) -> Stage:
        return self._network(job, *map(self._rearranged, (self.data.tagged, self.data.linked("dev", use="order"))))

    def _network(self, job: NetworkJob, text: Stage, dev: Stage) -> Stage:
        launch = Launch(device=self._hardware.device, trainer=job.settings.trainer)
        arguments = text, dev, job.settings.without_logging, job.seed, launch
        stage = self._stage(waw_model, *arguments, outputs=[models.PART], on_every_rank=True)
        self._networks.append((job, stage))
        return stage

    def _rearranged(self, text: Stage) -> Stage:
        """Text in the order in which the decoder gets it."""
        if self.settings.rewrite:
            return self._stage(reordering.rewritten, text, sorted(set(self.settings.rewrite)))
        if self.settings.preorder:
            return self._stage(reordering.preordered, text, self._waw(), self.settings.preorder, self._hardware)
        return text

    def _phrase_text(self, whole: bool) -> Stage:
        settings, data = self.settings, self.data
        if settings.lattice and (method := settings.lattice.for_training):
            return self._lattice_text(method)
        if settings.realign and (settings.preorder or settings.rewrite):
            return data.realigned(self._rearranged(data.text))
        return self._rearranged(data.whole if whole else data.aligned_for_phrases)

    def _lattice_text(self, method: LatticeSettings) -> Stage:
        """The text that a lattice method takes its phrases from. Without `realign`, the alignment is permuted."""
        plain, realign = self.data.tagged, self.settings.realign
        moved = self._stage(reordering.moved, plain, method)
        linked = self.data.realigned(moved) if realign else moved
        if method.training_source == "alignment":
            return self._stage(reordering.moved_back, plain, moved, linked) if realign else plain
        # Under `both`, unchanged sentences come twice as well, so that no sentence counts more than another.
        return self._stage(corpus_stages.joined, [plain, linked]) if method.training_source == "both" else linked

    def _builder(self) -> Stage:
        return self._stage(models.lattice_builder, self.data.tagged, self.settings.lattice)

    def _oracle(self) -> Stage | None:
        return self._builder() if self.settings.lattice and self.settings.lattice.input == "oracle" else None
