"""The demo's synthetic corpus: simple German sentences from a small grammar, and their English.

The German verb comes last, far from its English place. And the object may come first, when only an article tells who
did what to whom. Either reading is fluent English, so a language model cannot choose; the source has to be read.
"""

import random
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from neureo.core.storage import write_text
from neureo.data.alignments import format_links

SPLITS = {"train": 3000, "dev": 80, "test": 150}
_MOST_WORDS = 18  # so that every jump is within the demo's distortion limit

# German=English. A slash parts two translations of a word, so that no system is perfect.
_PEOPLE = {
    "der": "Lehrer=teacher Arzt=doctor/physician Richter=judge Bäcker=baker Maler=painter Minister=minister "
    "Anwalt=lawyer/attorney Bürgermeister=mayor Kapitän=captain Fahrer=driver Koch=cook/chef König=king",
    "die": "Frau=woman Königin=queen Tänzerin=dancer Sängerin=singer Nachbarin=neighbour Schauspielerin=actress "
    "Pilotin=pilot Studentin=student Dichterin=poet",
}
_PAPERS = {
    "der": "Brief=letter Bericht=report Vertrag=contract/agreement Plan=plan",
    "die": "Rede=speech Rechnung=bill/invoice Liste=list",
    "das": "Buch=book Gesetz=law Angebot=offer/proposal",
}
_PLACES = {
    "der": "Hafen=harbour/port Garten=garden Palast=palace",
    "die": "Stadt=city/town Schule=school Fabrik=factory Kirche=church",
    "das": "Dorf=village Haus=house Museum=museum Theater=theatre Hotel=hotel",
}
_CLOTHES = {"der": "Hut=hat Mantel=coat Schirm=umbrella", "die": "Tasche=bag Jacke=jacket", "das": "Fahrrad=bicycle"}
_ADJECTIVES = {
    "person": "alt=old jung=young neu=new berühmt=famous reich=rich/wealthy freundlich=friendly klug=clever/smart",
    "thing": "alt=old neu=new klein=small/little groß=large/big schön=beautiful",
}
# Each verb as an infinitive and as a participle.
_VERBS = {
    "person": "sehen=see,gesehen=seen fragen=ask,gefragt=asked rufen=call,gerufen=called finden=find,gefunden=found "
    "loben=praise,gelobt=praised warnen=warn,gewarnt=warned treffen=meet,getroffen=met "
    "einladen=invite,eingeladen=invited",
    "thing": "lesen=read,gelesen=read schreiben=write,geschrieben=written finden=find,gefunden=found "
    "prüfen=check/examine,geprüft=checked/examined kopieren=copy,kopiert=copied ändern=change,geändert=changed",
}
_MODALS = "wird=will muss=must kann=can soll=should"
_ADVERBS = "heute=today jetzt=now vielleicht=perhaps/maybe leider=unfortunately/sadly"
_OPINIONS = "wissen=know glauben=believe/think hoffen=hope hören=hear"
_ARTICLES = {
    "nominative": {"der": "der", "die": "die", "das": "das"},
    "accusative": {"der": "den", "die": "die", "das": "das"},
    "dative": {"der": "dem", "die": "der", "das": "dem"},
}


@dataclass(frozen=True, eq=False)  # two uses of one word are two words
class _Word:
    german: str
    tag: str  # STTS
    english: str


class _Pair(NamedTuple):
    """The words in the order of each language."""

    german: list[_Word]
    english: list[_Word]

    @property
    def links(self) -> list[tuple[int, int]]:
        return [(place, self.english.index(word)) for place, word in enumerate(self.german) if word in self.english]


def write_corpus(folder: Path, splits: Mapping[str, int] = SPLITS) -> None:
    """Write SPLIT.de, .en, .links and .tags. They are the same on every machine, and no sentence comes twice."""
    grammar = _Grammar()
    columns: dict[str, Callable[[_Pair], str]] = {
        "en": lambda pair: " ".join(word.english for word in pair.english),
        "tags": lambda pair: " ".join(word.tag for word in pair.german),
        "links": lambda pair: format_links(pair.links),
        "de": lambda pair: " ".join(word.german for word in pair.german),
    }
    for split, size in splits.items():
        pairs = [grammar.new_sentence() for _ in range(size)]
        for ending, line_of in columns.items():
            with write_text(folder / f"{split}.{ending}") as file:
                file.writelines(f"{line_of(pair)}\n" for pair in pairs)


class _Grammar:
    def __init__(self) -> None:
        self._random = random.Random(0)
        self._seen: set[tuple[str, ...]] = set()

    def new_sentence(self) -> _Pair:
        while True:
            pair = self._sentence()
            words = tuple(word.german for word in pair.german)
            nouns = [word.german for word in pair.german if word.tag == "NN"]
            if len(words) <= _MOST_WORDS and len(set(nouns)) == len(nouns) and words not in self._seen:
                self._seen.add(words)
                return pair

    def _sentence(self) -> _Pair:
        kind = "person" if self._chance(0.8) else "thing"
        subject = self._noun_phrase(_PEOPLE, "nominative")
        its_object = self._noun_phrase(_PEOPLE if kind == "person" else _PAPERS, "accusative")
        infinitive, participle = self._random.choice(_VERBS[kind].split()).split(",")
        if self._chance(0.6):
            helper, verb = self._word("hat=has", "VAFIN"), self._word(participle, "VVPP")
        else:
            helper, verb = self._word(_MODALS, "VMFIN"), self._word(infinitive, "VVINF")
        stop = self._word(".=.", "$.")
        english = [*subject, helper, verb, *its_object, stop]
        # Only masculine articles show their case, so the object comes first only if one of the two has one.
        is_clear = subject[0].german == "der" or its_object[0].german == "den"
        first, second = (its_object, subject) if is_clear and self._chance(0.45) else (subject, its_object)
        if self._chance(0.2):
            adverb = self._word(_ADVERBS, "ADV")
            return _Pair([adverb, helper, *first, *second, verb, stop], [adverb, *english])
        if self._chance(0.3):
            opening = [self._word("wir=we", "PPER"), self._word(_OPINIONS, "VVFIN")]
            comma, that = self._word(",=,", "$,"), self._word("dass=that", "KOUS")
            return _Pair([*opening, comma, that, *first, *second, verb, helper, stop], [*opening, that, *english])
        return _Pair([*first, helper, *second, verb, stop], english)

    def _noun_phrase(self, nouns: dict[str, str], case: str) -> list[_Word]:
        """Make a noun phrase, whose order is the same in both languages."""
        gender, noun = self._random.choice([(gender, noun) for gender in nouns for noun in nouns[gender].split()])
        article = _ARTICLES[case][gender]
        words = [self._word(f"{article}=the", "ART")]
        if self._chance(0.35):
            adjectives = _ADJECTIVES["person" if nouns is _PEOPLE else "thing"]
            words.append(self._word(adjectives.replace("=", "e=" if article == gender else "en="), "ADJA"))
        words.append(self._word(noun, "NN"))
        if case != "dative" and self._chance(0.35):
            words += [self._word("aus=from", "APPR"), *self._noun_phrase(_PLACES, "dative")]
        elif nouns is _PEOPLE and self._chance(0.2):
            words += [self._word("mit=with", "APPR"), *self._noun_phrase(_CLOTHES, "dative")]
        return words

    def _word(self, choices: str, tag: str) -> _Word:
        german, _, english = self._random.choice(choices.split()).partition("=")
        usual, _, rare = english.partition("/")
        return _Word(german, tag, rare if rare and self._chance(0.2) else usual)

    def _chance(self, probability: float) -> bool:
        return self._random.random() < probability
