"""A sentence while it is being rewritten."""

from collections.abc import Iterable

from neureo.text.sentence import ROOT, Sentence
from neureo.text.trees import Tree

ARTICLE = "the"


class Draft:
    """The tree never changes. A word is known by its source position, an inserted article by a number past those."""

    def __init__(self, sentence: Sentence) -> None:
        self.sentence = sentence
        self.tree = Tree(sentence)
        self.order = list(range(len(sentence)))
        self._article_heads: list[int] = []

    def spelling(self, word: int) -> str:
        return self.sentence.words[word].lower() if word < len(self.sentence) else ARTICLE

    def has_tag(self, word: int, *tags: str) -> bool:
        """Among its universal and its Penn tag."""
        return any(layer[word] in tags for layer in (self.sentence.tags, self.sentence.fine_tags) if layer)

    def has_feature(self, word: int, *features: str) -> bool:
        morphology = self.sentence.morphology
        return morphology is not None and not set(features).isdisjoint(morphology[word].split("|"))

    def in_order(self, words: Iterable[int]) -> list[int]:
        """Those of the words that are still there, as they now stand."""
        wanted = set(words)
        return [word for word in self.order if word in wanted]

    def drop(self, words: Iterable[int]) -> None:
        dropped = set(words)
        self.order = [word for word in self.order if word not in dropped]

    def move(self, words: list[int], anchor: int, after: bool) -> None:
        self.drop(words)
        place = self.order.index(anchor) + after
        self.order[place:place] = words

    def insert_article(self, before: int, head: int) -> None:
        self.order.insert(self.order.index(before), len(self.sentence) + len(self._article_heads))
        self._article_heads.append(head)

    def result(self) -> Sentence:
        """With every layer but chunks, which the moves have torn apart."""
        penn = any(tag.startswith("NN") for tag in self.tree.tags)
        article = {"words": ARTICLE, "lemmas": ARTICLE, "tags": "DT" if penn else "DET", "fine_tags": "DT"}
        article |= {"relations": "det", "morphology": "Definite=Def|PronType=Art"}
        layers: dict[str, list] = {"heads": self._heads()}
        for name in article:
            if (layer := getattr(self.sentence, name)) is not None:
                layers[name] = [layer[word] if word < len(layer) else article[name] for word in self.order]
        return Sentence(**layers)

    def _heads(self) -> list[int]:
        """The rules drop only words without dependents."""
        heads = [*self.tree.heads, *self._article_heads]
        place = {word: index for index, word in enumerate(self.order)} | {ROOT: ROOT}
        return [place[heads[word]] for word in self.order]
