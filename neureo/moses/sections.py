"""The sections of a `moses.ini`, the settings that Neureo supports, and the files that they name.

Files are tested with os.path, since Path's methods raise on an overlong name or an unknown user.
"""

# ruff: noqa: PTH111, PTH112, PTH113

import math
import os
import re
from pathlib import Path, PureWindowsPath
from typing import Literal, NamedTuple

from neureo.core.console import notice
from neureo.core.errors import InputError
from neureo.data.reader import read_lines

Kind = Literal["table", "orientation", "lm", "distortion", "word_penalty", "phrase_penalty", "unknown", "input"]

# The first class of each kind is the one that an exported ini uses.
KINDS: dict[str, Kind] = {
    "PhraseDictionaryMemory": "table",
    "LexicalReordering": "orientation",
    "KENLM": "lm",
    "SRILM": "lm",
    "IRSTLM": "lm",
    "Distortion": "distortion",
    "WordPenalty": "word_penalty",
    "PhrasePenalty": "phrase_penalty",
    "UnknownWordPenalty": "unknown",
    "InputFeature": "input",
}
TRUE, FALSE = {"1", "true", "yes", "y"}, {"0", "false", "no", "n"}
SHORT_NAMES = {
    "dl": "distortion-limit", "s": "stack", "b": "beam-threshold", "edc": "early-distortion-cost", "v": "verbose",
    "du": "drop-unknown", "mp": "monotone-at-punctuation", "mbr": "minimum-bayes-risk", "xi": "xml-input",
    "lmbr": "lminimum-bayes-risk", "th": "threads", "cbp": "cube-pruning-pop-limit", "ttl": "ttable-limit",
    "d": "weight-d", "lr": "weight-lr", "lm": "weight-l", "tm": "weight-t", "w": "weight-w", "u": "weight-u",
    "I": "weight-i",
}  # fmt: skip

_ONE_FACTOR = "Train on surface words alone (factor 0)"
_PHRASE_BASED = "Train a phrase-based model"
_REMOVE = "Remove the section"
_UNSUPPORTED_SWITCHES = (
    "drop-unknown", "mark-unknown", "monotone-at-punctuation", "minimum-bayes-risk", "lminimum-bayes-risk",
    "consensus-decoding", "lmodel-oov-feature", "phrase-drop-allowed",
)  # fmt: skip
SWITCHES = {"early-distortion-cost", *_UNSUPPORTED_SWITCHES}

# Section: the lines that it may hold, what any other asks for, and the remedy.
RESTRICTED: dict[str, tuple[set[str], str, str]] = {
    "input-factors": ({"0"}, "factors are", _ONE_FACTOR),
    "output-factors": ({"0"}, "factors are", _ONE_FACTOR),
    "mapping": ({"0 t 0", "t 0"}, "several tables and generation steps (factors) are", "Use one phrase table"),
    "generation-file": (set(), "generation steps (factors) are", _ONE_FACTOR),
    "link-param-count": ({"1"}, "several scores on an edge are", "Keep one"),
    "inputtype": ({"0", "2"}, "confusion networks and trees (chart models) are", "Give text (0) or PLF lattices (2)"),
    "search-algorithm": ({"0", "1"}, "chart models are", _PHRASE_BASED),
    "non-terminals": (set(), "chart models are", _PHRASE_BASED),
    "max-chart-span": (set(), "chart models are", _PHRASE_BASED),
    "weight-file": (set(), "sparse features are", "Remove them, and tune again"),
    "xml-input": ({"pass-through"}, "XML markup in the input is", _REMOVE),
    "alternate-weight-setting": (set(), "several sets of weights are", _REMOVE),
    "weight-overwrite": (set(), "overwriting weights is", "Put the weights under [weight]"),
    "feature-overwrite": (set(), "overwriting features is", "Put the arguments under [feature]"),
    "placeholder-factor": (set(), "factors are", _ONE_FACTOR),
    **dict.fromkeys(_UNSUPPORTED_SWITCHES, (FALSE, "this option is", _REMOVE)),
}
# Those that are read, and those that only control Moses' own output, threads or search effort.
UNDERSTOOD = {
    "feature", "weight", "distortion-limit", "early-distortion-cost", "stack", "beam-threshold", "max-phrase-length",
    "verbose", "threads", "n-best-list", "n-best-factor", "include-segmentation-in-n-best", "recover-input-path",
    "cube-pruning-pop-limit", "cube-pruning-diversity", "cube-pruning-lazy-scoring", "print-alignment-info",
    "print-alignment-info-in-n-best", "report-segmentation", "labeled-n-best-list", "use-persistent-cache",
    "persistent-cache-size", "minphr-memory", "minlexr-memory",
    "ttable-file", "ttable-limit", "lmodel-file", "distortion-file", "weight-d", "weight-lr", "weight-l", "weight-t",
    "weight-w", "weight-u", "weight-p", "weight-i",
}  # fmt: skip

BINARY_TABLES = (
    "PhraseDictionaryBinary", "PhraseDictionaryCompact", "PhraseDictionaryOnDisk", "PhraseDictionaryBitextSampling",
    "ProbingPT", "Mmsapt",
)  # fmt: skip
_SPARSE_FEATURES = (
    "WordTranslationFeature", "TargetWordInsertionFeature", "SourceWordDeletionFeature", "PhraseLengthFeature",
    "PhrasePairFeature", "PhraseBoundaryFeature", "TargetBigramFeature", "TargetNgramFeature",
)  # fmt: skip
_CHART_FEATURES = ("PhraseDictionaryScope3", "PhraseDictionaryALSuffixArray", "PhraseDictionaryFuzzyMatch", "RuleTable")
_KNOWN_ARGUMENTS = {
    "name", "num-features", "path", "table-limit", "order", "type", "tuneable", "lazyken", "load", "cache-size",
    "verbosity", "filterable",
}  # fmt: skip
# Argument: the values that Neureo runs.
_FIXED_ARGUMENTS = {"num-input-features": {"1"}, "real-word-count": {"0"}, "oov-feature": FALSE}

_BINARY_ENDINGS = (".minphr", ".minlexr", ".binphr.idx", ".binlexr.idx")
_BINARY_NAME = re.compile(r"\.(minphr|minlexr|binphr\..*|binlexr\..*|bin|probing)$")


def explain_feature(moses_class: str) -> tuple[str, str]:
    """Returns why a feature is refused, and the remedy."""
    if moses_class in _SPARSE_FEATURES:
        return f"{moses_class} makes sparse features, which are not supported", "Remove it, and tune again"
    if moses_class in _CHART_FEATURES:
        return f"{moses_class} is for chart models, which are not supported", _PHRASE_BASED
    if moses_class == "Generation":
        return "Generation maps between factors, which are not supported", _ONE_FACTOR
    return f"the feature {moses_class[:60]} is not supported", f"Use only {', '.join(KINDS)}"


def explain_argument(feature: str, key: str, value: str) -> tuple[str, str] | None:
    """Returns why an argument of a feature is refused and the remedy, or None if it is supported."""
    setting = f"{feature} has {key}={value[:40]}"
    if key in ("factor", "input-factor", "output-factor"):
        return None if value == "0" else (f"{setting}, and factors are not supported", _ONE_FACTOR)
    if key.startswith("sparse-"):
        return f"{setting}, and sparse features are not supported", "Remove it, and tune again"
    if key in _KNOWN_ARGUMENTS or value.lower() in _FIXED_ARGUMENTS.get(key, ()):
        return None
    return f"{setting}, which is not supported", "Remove the argument"


class Line(NamedTuple):
    """A line of an ini, which keeps its file and number for error messages."""

    path: Path
    number: int
    text: str
    old_fields: str | None = None  # for a feature from Moses 1's format: what stands before the path of a text table

    def error(self, cause: str, remedy: str) -> InputError:
        return InputError(self.path, self.number, cause, remedy)

    def integer(self, name: str, text: str, lowest: int) -> int:
        if not re.fullmatch(r"[-+]?[0-9]{1,9}", text) or int(text) < lowest:
            raise self.error(f"{name} is {text[:40]!r}", f"Give a whole number from {lowest} up")
        return int(text)

    def real(self, name: str, text: str) -> float:
        try:
            if math.isfinite(value := float(text)) and abs(value) < 1e30:
                return value
        except ValueError:
            pass
        raise self.error(f"{name} holds {text[:40]!r}", "Give a finite number")

    def boolean(self, name: str, text: str) -> bool:
        if text.lower() not in TRUE | FALSE:
            raise self.error(f"{name} is {text[:40]!r}", "Give true or false")
        return text.lower() in TRUE


Sections = dict[str, list[Line]]


def read_sections(path: Path) -> Sections:
    sections: Sections = {}
    name = None
    for number, raw in enumerate(read_lines(path), 1):
        line = Line(path, number, raw.partition("#")[0].strip())
        if line.text.startswith("[") and line.text.endswith("]"):
            name = line.text[1:-1].strip()
            name = SHORT_NAMES.get(name, name)
            # Moses takes a switch without a value as on.
            sections.setdefault(name, [line._replace(text="true")] if name in SWITCHES else [])
        elif line.text and name is None:
            raise line.error(f"{line.text[:40]!r} comes before any [section]", "Give a moses.ini or a model directory")
        elif line.text and name is not None:
            sections[name].append(line)
    return sections


def find_file(line: Line, name: str, stated: str) -> Path | None:
    """Returns the file at the stated path, or else the one of that name beside the ini. None means a binary table."""
    places = _places(line, stated)
    for path in places:
        if file := _file_at(path):
            if path != places[0]:
                notice(f"{line.path}, line {line.number}: there is no file {stated}; using {file}.")
            return None if file.name.endswith(_BINARY_ENDINGS) else file
        if os.path.isdir(path) or any(os.path.isfile(f"{path}{ending}") for ending in _BINARY_ENDINGS):
            return None
    if stated.endswith(_BINARY_ENDINGS):
        return None
    remedy = "Correct the path, or put the file beside the ini, where a relative path starts"
    raise line.error(f"{name}: there is no file {places[0]}", remedy)


def was_moved(line: Line, stated: str) -> bool:
    return _file_at(_places(line, stated)[0]) is None


def find_text_table(line: Line, stated: str) -> Path | None:
    """Returns the text table that has a binary table's name, and lies beside it or beside the ini."""
    return next(filter(None, map(_file_at, _places(line, _BINARY_NAME.sub("", stated.rstrip("/\\"))))), None)


def _places(line: Line, stated: str) -> tuple[Path, Path]:
    folder = line.path.absolute().parent
    return folder / os.path.expanduser(stated), folder / PureWindowsPath(stated).name  # it splits at / and at \


def _file_at(path: Path) -> Path | None:
    """Returns the file, compressed or not, since Moses takes `table.gz` for `table`."""
    return next(map(Path, filter(os.path.isfile, (str(path), f"{path}.gz", str(path).removesuffix(".gz")))), None)
