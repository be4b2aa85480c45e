"""Lists the parts of a moses.ini that Neureo runs, and the reasons for refusing the others."""

from typing import Literal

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
# Those that are read, and those that only steer Moses' own output, threads or search effort.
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
