"""Find what is wrong with an experiment before any long work starts."""

from collections.abc import Sequence
from functools import partial

from neureo.core.console import notice
from neureo.core.errors import InputError
from neureo.core.limits import MAX_SENTENCE_TOKENS
from neureo.core.resources import require_disk
from neureo.data.corpus import Corpus
from neureo.data.reader import assume_encoding
from neureo.data.stages import on_first_rank
from neureo.evaluation.subsets import check_condition
from neureo.experiment.plan import SystemPlan
from neureo.lattice.rules import read_rules

_DISK_PER_WORD = 400  # bytes for a source word, while its phrases are counted


def check_plans(plans: Sequence[SystemPlan], subsets: Sequence[str], encoding: str | None) -> None:
    for plan in plans:
        plan.check_features()
        plan.check_launch()
        if plan.settings.lattice and plan.settings.lattice.rules.file:
            with assume_encoding(encoding):
                read_rules(plan.settings.lattice.rules.file)
    lattices = [plan.settings.lattice for plan in plans if not plan.settings.realign]
    if any(lattice and lattice.training_source == "alignment" for lattice in lattices):
        notice("The training text is not reordered for alignment, because it is not aligned again.")
    for stage in {stage.path: stage for plan in plans for stage in plan.data.files}.values():
        stage.folder()
    on_first_rank(partial(_check_disk, plans))
    for plan in {plan.settings.data: plan for plan in plans}.values():
        _check_held_out(plan, subsets)


def _check_disk(plans: Sequence[SystemPlan]) -> None:
    """Check that the disk has room for the phrase tables, less what a stopped run has stored for them."""
    tables = {table.path: (table, plan.data.train_files) for plan in plans if (table := plan.parts.get("table"))}
    needed = 0
    for table, corpora in tables.values():
        if not table.path.exists():
            words = sum(Corpus.load(corpus.path).words.token_count for corpus in corpora)
            needed += max(0, _DISK_PER_WORD * words - table.unfinished_size)
    if needed:
        require_disk(next(iter(tables)).parent, needed, "Free some, or name a folder on another disk as --cache")


def _check_held_out(plan: SystemPlan, subsets: Sequence[str]) -> None:
    for split, stages in plan.data.pairs.items():
        if (files := getattr(plan.settings.data, split)) is None:
            continue
        # Words count as search will see them.
        is_final = plan.settings.data.tokenized and not plan.settings.source_text.split
        sentences = Corpus.load((stages[0] if is_final else plan.data.held_out(split)).folder()).source
        for line, sentence in enumerate(sentences, 1):
            if len(sentence) > MAX_SENTENCE_TOKENS:
                cause = f"has {len(sentence):,} tokens, over the limit of {MAX_SENTENCE_TOKENS:,}"
                raise InputError(files.source or files.file, line, cause, "Give one sentence per line")
        for condition in subsets if split == "test" else ():
            check_condition(condition, sentences)
