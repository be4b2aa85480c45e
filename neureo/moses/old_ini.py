"""Converts the ini format of Moses 1 to [feature] and [weight] lines, with the names that Moses' converter gives."""

import re

from neureo.core.console import notice
from neureo.moses.sections import Line, Sections

_TABLE = re.compile(r"(?:([0-9]+)\s+)?([0-9,]+)\s+([0-9,]+)\s+([0-9]+)\s+(\S.*)")
_ORIENTATION = re.compile(r"([0-9,]+)(?:-([0-9,]+))?\s+(\S+)\s+([0-9]+)\s+(\S.*)")
_LM = re.compile(r"([0-9]+)\s+([0-9,]+)\s+([0-9]+)\s+(\S.*)")
_TABLE_CLASSES = {
    "0": "PhraseDictionaryMemory", "1": "PhraseDictionaryBinary", "2": "PhraseDictionaryOnDisk", "6": "RuleTable",
    "12": "PhraseDictionaryCompact",
}  # fmt: skip
_LM_CLASSES = {"0": "SRILM", "1": "IRSTLM", "8": "KENLM", "9": "KENLM"}
_WEIGHT_SECTIONS = ("weight-d", "weight-lr", "weight-l", "weight-t", "weight-w", "weight-u", "weight-p", "weight-i")
_MODEL_SECTIONS = ("ttable-file", "lmodel-file", "distortion-file")


def modernised(sections: Sections) -> Sections:
    """Returns the sections with those of Moses 1 replaced. A new line keeps the number of the one it came from."""
    if not any(sections.get(name) for name in (*_MODEL_SECTIONS, *_WEIGHT_SECTIONS)):
        return sections
    converter = _Converter(dict(sections))
    converter.convert()
    return converter.sections


class _Converter:
    def __init__(self, sections: Sections) -> None:
        self.sections = sections
        self._features = sections["feature"] = list(sections.get("feature", []))
        self._named_weights = sections["weight"] = list(sections.get("weight", []))
        self._weights = {
            name: [line._replace(text=text) for line in sections.pop(name, []) for text in line.text.split()]
            for name in _WEIGHT_SECTIONS
        }

    def convert(self) -> None:
        tables, lms, orientations = (self.sections.pop(name, []) for name in _MODEL_SECTIONS)
        limits = [
            line.integer("ttable-limit", line.text.split()[0], 0) for line in self.sections.pop("ttable-limit", [])
        ]
        if tables and not self._weights["weight-u"]:
            self._features.append(tables[0]._replace(text="UnknownWordPenalty"))
        self._add_plain("UnknownWordPenalty", "weight-u")
        self._add_plain("WordPenalty", "weight-w")
        self._add_plain("PhrasePenalty", "weight-p")
        self._add_plain("Distortion", "weight-d")
        if any(line.text == "2" for line in self.sections.get("inputtype", [])):
            if len(inputs := self._weights["weight-i"]) > 1:
                raise inputs[1].error("a second input weight is not supported", "Keep one score on each edge")
            self._add_plain("InputFeature", "weight-i")
        for index, line in enumerate(tables):
            self._add_table(line, index, limits[0] if limits else 20)
        for index, line in enumerate(orientations):
            self._add_orientation(line, index)
        for index, line in enumerate(lms):
            self._add_lm(line, index)
        for name, spare in self._weights.items():
            if spare:
                notice(f"{spare[0].path}, line {spare[0].number}: ignoring {len(spare)} spare weights of [{name}].")

    def _add_plain(self, moses_class: str, section: str) -> None:
        if self._weights[section]:
            self._add(self._weights[section][0], moses_class, f"{moses_class}0", "", section, 1)

    def _add_table(self, line: Line, index: int, limit: int) -> None:
        kind, source, target, count, path = _fields(line, _TABLE, "0 0 0 5 phrase-table.gz")
        arguments = f"num-features={count} input-factor={source} output-factor={target} table-limit={limit} path={path}"
        moses_class = _class_of(line, _TABLE_CLASSES, kind or "0", "phrase table", "a text table, of type 0")
        line = line._replace(old_fields=f"0 {source} {target} {count}")
        self._add(line, moses_class, f"TranslationModel{index}", arguments, "weight-t", line.integer("count", count, 1))

    def _add_orientation(self, line: Line, index: int) -> None:
        source, target, model, count, path = _fields(
            line, _ORIENTATION, "0-0 msd-bidirectional-fe 6 reordering-table.gz"
        )
        line = line._replace(old_fields=line.text.removesuffix(path).strip())
        model = model.replace("orientation", "msd")  # its first name
        arguments = f"num-features={count} type={model} input-factor={source} output-factor={target or 0} path={path}"
        section = "weight-lr" if self._weights["weight-lr"] else "weight-d"
        name = f"LexicalReordering{index}"
        self._add(line, "LexicalReordering", name, arguments, section, line.integer("count", count, 1))

    def _add_lm(self, line: Line, index: int) -> None:
        kind, factor, order, path = _fields(line, _LM, "8 0 5 lm.arpa.gz")
        moses_class = _class_of(line, _LM_CLASSES, kind, "language model", "an ARPA or KenLM file, of type 8")
        self._add(line, moses_class, f"LM{index}", f"factor={factor} order={order} path={path}", "weight-l", 1)

    def _add(self, line: Line, moses_class: str, name: str, arguments: str, section: str, count: int) -> None:
        """Adds a feature, and gives it the next `count` weights of a section."""
        taken, self._weights[section] = self._weights[section][:count], self._weights[section][count:]
        if len(taken) < count:
            cause = f"needs {count} weights under [{section}], but {len(taken)} are left for it"
            raise line.error(cause, "Give one weight for each score")
        values = " ".join(str(weight.real(f"[{section}]", weight.text)) for weight in taken)
        self._features.append(line._replace(text=f"{moses_class} name={name} {arguments}".strip()))
        self._named_weights.append(taken[0]._replace(text=f"{name}= {values}"))


def _fields(line: Line, layout: re.Pattern[str], example: str) -> tuple[str, ...]:
    if match := layout.fullmatch(line.text):
        return match.groups("")
    raise line.error(f"{line.text[:60]!r} is not in the format of its section", f"Write it as in `{example}`")


def _class_of(line: Line, classes: dict[str, str], kind: str, what: str, wanted: str) -> str:
    if kind not in classes:
        raise line.error(f"a {what} of type {kind[:9]} is not supported", f"Name {wanted}")
    return classes[kind]
