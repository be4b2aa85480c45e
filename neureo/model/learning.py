"""Learning from corrections: what a translator was taught, as whole sentences and as phrases, and saving that."""

import json
import reprlib
import tempfile
from collections.abc import Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import zip_longest
from pathlib import Path
from threading import Lock
from typing import NamedTuple

from pydantic import NonNegativeInt, TypeAdapter

from neureo.align.aligner import Aligner
from neureo.align.stored import read_aligner
from neureo.errors import InputError, NeureoError
from neureo.features.learned.feature import LEARNED, LearnedPhrases
from neureo.features.options import PhrasePair
from neureo.model.directory import ALIGNER_FILE, MEMORY_FILE, save_changed
from neureo.model.frontend import Frontend
from neureo.model.manifest import read_manifest
from neureo.model.memory import Memory
from neureo.model.model import Model
from neureo.model.recall import recalled_answer, suits
from neureo.model.sentence import SourceSentence
from neureo.model.source import LineError, SourceReader
from neureo.model.writer import Answer
from neureo.storage import load_arrays

_FILE = "learned.jsonl"
_ADDED_AT_ONCE = 256
_MISSING = object()


class Lesson(NamedTuple):
    """A line of the file."""

    source: str
    target: str
    tokenized: bool
    source_words: list[str]
    target_words: list[str]
    links: list[tuple[NonNegativeInt, NonNegativeInt]]


class PairError(NeureoError):
    def __init__(self, number: int, fault: LineError) -> None:
        super().__init__(number, fault)
        self.number, self.fault = number, fault

    def __str__(self) -> str:
        return f"Pair {self.number}: {self.fault}"


class Learner:
    def __init__(self, model: Model, frontend: Frontend) -> None:
        self._model, self._frontend, self._origin, self._lock = model, frontend, model.origin, Lock()
        self.lessons: list[Lesson] = []
        self._memory = Memory(self._file(MEMORY_FILE), self._write_number)
        # Mapped now, since the directory may be replaced before the aligner is first needed.
        self._stored_aligner = (path, load_arrays(path)) if (path := self._file(ALIGNER_FILE)) else None
        if path := self._file(_FILE):
            self.add(_read_lessons(path))

    def learn(self, sources: Iterable[str], targets: Iterable[str], tokenized: bool) -> None:
        """All the pairs, or none if one is at fault."""
        if isinstance(sources, str) or isinstance(targets, str):
            raise TypeError("give two lists of sentences, not strings")
        self._aligner  # noqa: B018 (a model that cannot learn says so before any pair is read)
        lessons = []
        for number, (source, target) in enumerate(zip_longest(sources, targets, fillvalue=_MISSING), 1):
            try:
                source, target = _checked(source, "source"), _checked(target, "target")
                lessons += [self._lesson(source, target, tokenized)] if source.strip() or target.strip() else []
            except LineError as fault:
                raise PairError(number, fault) from None
        self.add(lessons)

    def add(self, lessons: Sequence[Lesson]) -> None:
        with self._lock:
            for start in range(0, len(lessons), _ADDED_AT_ONCE):
                self.phrases.add([PhrasePair(*lesson[3:]) for lesson in lessons[start : start + _ADDED_AT_ONCE]])
            for lesson in lessons:
                self._memory.add(*lesson[:3])
            self.lessons += lessons

    def recall(self, source: object, tokenized: bool) -> Answer | None:
        """For a line that was learned or trained on, or differs from such a one only in its marks."""
        if not isinstance(source, SourceSentence) or not source.line.strip():
            return None
        if (recalled := self._memory.recall(source.line, tokenized)) is None or not suits(recalled, source):
            return None
        try:
            target = self._readers[1].sentence(recalled.text, tokenized)
        except LineError:  # a training pair that is too long to translate
            return None
        return recalled_answer(recalled, source, target, self.linked(source.words, target.words), self._model.features)

    def linked(self, source: Sequence[str], target: Sequence[str]) -> list[tuple[int, int]]:
        return [(i, j) for i, j in self._aligner.link(source, target).tolist()]

    def save(self, folder: Path) -> None:
        with self._lock, tempfile.TemporaryDirectory() as scratch:
            if (origin := self._origin) is None:
                raise NeureoError("A moses.ini is not saved. Make a model directory of it with `neureo export`.")
            if folder.resolve() == origin.folder and read_manifest(folder).files != origin.manifest.files:
                cause = "has changed since it was loaded, and what it has gained would be lost"
                raise InputError(folder, None, cause, "Save to another folder, or load it anew")
            file = Path(scratch, _FILE)
            with file.open("w", encoding="utf-8", errors="backslashreplace", newline="\n") as stream:
                stream.writelines(f"{json.dumps(lesson._asdict(), ensure_ascii=False)}\n" for lesson in self.lessons)
            self._origin = save_changed(folder, origin, {_FILE: file} if self.lessons else {})

    @cached_property
    def _aligner(self) -> Aligner:
        if LEARNED not in self._model.scorers or self._stored_aligner is None:
            raise NeureoError(
                "This model has no aligner, so it cannot learn. Train it again with `neureo train`, or in a config "
                "with `features: {learning: {}}`. A glossary works with every model."
            )
        return Aligner(*read_aligner(*self._stored_aligner))

    @property
    def phrases(self) -> LearnedPhrases:
        phrases = self._model.scorers[LEARNED]
        assert isinstance(phrases, LearnedPhrases), "the name is taken by this feature"
        return phrases

    @cached_property
    def _readers(self) -> tuple[SourceReader, SourceReader]:
        """For each side, without the translator's glossary and markup."""
        model = self._model
        return SourceReader(model), SourceReader(replace(model, source_text=model.target_text, table=None))

    def _lesson(self, source: str, target: str, tokenized: bool) -> Lesson:
        if not source.strip() or not target.strip():
            raise LineError(f"has an empty {'target' if source.strip() else 'source'}", "Give both sides")
        sentence, words = (
            self._readers[0].sentence(source, tokenized),
            self._readers[1].sentence(target, tokenized).words,
        )
        order = range(len(sentence)) if self._model.spec.preorder is None else self._frontend.orders([sentence])[0]
        ordered = [sentence.words[position] for position in order]
        return Lesson(source, target, tokenized, ordered, list(words), self.linked(ordered, words))

    def _write_number(self, number: str) -> str:
        return self._model.target_text.numbers.rewritten(number, self._model.source_text.numbers)

    def _file(self, name: str) -> Path | None:
        return self._origin.folder / name if self._origin and name in self._origin.manifest.files else None


def _checked(line: object, side: str) -> str:
    if line is _MISSING:
        raise LineError(f"has no {side}", "Give as many sources as targets")
    if not isinstance(line, str):
        raise LineError(f"has the {side} {reprlib.repr(line)}, which is no text", "Give each sentence as a str")
    text = line.rstrip("\r\n")
    if "\n" in text or "\r" in text:
        raise LineError(f"has several lines in its {side}", "Give one sentence at a time")
    return text


def _read_lessons(path: Path) -> list[Lesson]:
    lessons, adapter = [], TypeAdapter(Lesson)
    with path.open("rb") as file:
        for number, line in enumerate(file, 1):
            try:
                lessons.append(lesson := adapter.validate_python(json.loads(line)))
                if any(i >= len(lesson.source_words) or j >= len(lesson.target_words) for i, j in lesson.links):
                    raise ValueError("a link is out of range")
            except ValueError as error:
                cause = f"is no learned pair ({str(error).splitlines()[0]})"
                raise InputError(path, number, cause, "Restore the model from a whole copy") from None
    return lessons
