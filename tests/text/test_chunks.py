import pytest

from neureo.core.errors import NeureoError
from neureo.text.sentence import Sentence
from neureo.text.syntax import Chunk, chunk_head, chunks_of, with_chunks
from tests.lattice.examples import parsed, tagged


def bracketed(sentence):
    chunks = chunks_of(with_chunks(sentence).chunks)
    return " ".join(f"[{kind} {' '.join(sentence.words[start:end])}]" for start, end, kind in chunks)


@pytest.mark.parametrize(
    ("sentence", "chunks"),
    [
        (
            tagged("der/ART alte/ADJA mann/NN hat/VAFIN im/APPRART haus/NN zu/PTKZU tun/VVINF ./$."),
            "[NP der alte mann] [VP hat] [PP im haus] [VP zu tun] [O .]",
        ),
        (
            tagged("لم/PART يؤكد/VERB مصدر/NOUN رسمي/ADJ وجود/NOUN في/ADP ه/PRON"),
            "[VP لم يؤكد] [NP مصدر] [NP رسمي وجود] [PP في ه]",
        ),
        (
            parsed(
                "لم/PART/2/advmod يؤكد/VERB/0/root مصدر/NOUN/2/nsubj رسمي/ADJ/3/amod وجود/NOUN/2/obj رابط/NOUN/5/nmod"
            ),
            "[VP لم يؤكد] [NP مصدر رسمي] [NP وجود رابط]",
        ),
        (
            parsed("و+/PRT/2/MOD زار/VRB/0/--- +ه/NOM/2/OBJ في/PRT/2/MOD بيت/NOM/4/OBJ +ه/NOM/5/IDF"),
            "[O و+] [VP زار +ه] [PP في بيت +ه]",
        ),
        (Sentence(["a", "b"], ["VERB", "NOUN"], ["B-NP", "I-NP"]), "[NP a b]"),
    ],
)
def test_chunks_come_from_labels_or_else_a_parse_or_else_tags(sentence, chunks):
    assert bracketed(sentence) == chunks


def test_other_label_schemes_read():
    assert chunks_of(["I-NP", "I-NP", "I-VP", "O", "O", "S-NP", "I-NP", "E-NP"]) == [
        (0, 2, "NP"), (2, 3, "VP"), (3, 4, "O"), (4, 5, "O"), (5, 6, "NP"), (6, 8, "NP"),
    ]  # fmt: skip
    with pytest.raises(NeureoError, match="'NN' is not a chunk label"):
        chunks_of(["NN"])


def test_the_head_of_a_chunk():
    assert chunk_head(parsed("a/NOUN/0/root b/NOUN/1/nmod"), Chunk(0, 2, "NP")) == 0
    assert chunk_head(tagged("a/DET b/NOUN c/ADJ"), Chunk(0, 3, "NP")) == 1
