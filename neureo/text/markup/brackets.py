"""Finds the brackets and quotes among a sentence's words: what each does, and which belong together."""

from collections.abc import Collection, Sequence

from neureo.text.quotes import OPENS, QUOTES, guessed_roles

# A bit for each kind and side. A sign of either side has both. Signs with a bit in common translate each other.
ROUND, SQUARE, CURLY, QUOTE = (0b11 << 2 * kind for kind in range(4))
OPENING = 0b01010101
APOSTROPHE = 1 << 8  # a quote that may be none

_PAIRS = {ROUND: "() （）", SQUARE: "[] ［］ 【】 〔〕", CURLY: "{} ｛｝", QUOTE: "「」 『』 《》 〈〉"}
_CLOSERS = {pair[0]: pair[1] for pairs in _PAIRS.values() for pair in pairs.split()}
_BITS = {
    **{pair[0]: kind & OPENING for kind, pairs in _PAIRS.items() for pair in pairs.split()},
    **{pair[1]: kind & ~OPENING for kind, pairs in _PAIRS.items() for pair in pairs.split()},
    **{"-lrb-": ROUND & OPENING, "-rrb-": ROUND & ~OPENING, "-LRB-": ROUND & OPENING, "-RRB-": ROUND & ~OPENING},
    **dict.fromkeys([*'"“”„‟«»‹›＂', "``", "''"], QUOTE),
    **dict.fromkeys("'‘’‚‛", QUOTE | APOSTROPHE),
}


def bracket_bits(word: str) -> int:
    """Give the bits of all that a word may be, whatever its context. Most words have none."""
    return _BITS.get(word, 0)


def read_brackets(words: Sequence[str], apostrophes: Collection[int] = ()) -> tuple[list[int], list[tuple[int, int]]]:
    """Give each word its one bit, or 0, and find the pairs, which nest. The `apostrophes` are no quotes."""
    if _BITS.keys().isdisjoint(words):
        return [0] * len(words), []
    words = ["" if at in apostrophes else word for at, word in enumerate(words)]
    bits = list(map(bracket_bits, words))
    plain = ['"' if its == QUOTE else "'" if its & APOSTROPHE else word for word, its in zip(words, bits, strict=True)]
    singles = {at for at, its in enumerate(bits) if its & APOSTROPHE}
    for at, role in guessed_roles(plain).items():
        bits[at] = QUOTE & (OPENING if role == OPENS else ~OPENING)
    pairs = []
    opened: list[int] = []
    for at, bit in enumerate(bits):
        if bit & OPENING:
            opened.append(at)
        elif bit and (partners := [start for start in opened if bits[start] << 1 == bit]):
            start = next((start for start in partners[::-1] if (start in singles) == (at in singles)), None)
            if start is not None:
                pairs.append((start, at))
                del opened[opened.index(start) :]
    for at in singles.difference(*pairs):
        bits[at] = 0
    return bits, pairs


def with_matching_closers(words: Sequence[str], pairs: Sequence[tuple[int, int]] = ()) -> list[str]:
    """Make each closing sign match its opening one.

    Each is translated on its own, so a `『` may have got a `」`, or a `"` a `'`. The words alone do not show that the
    latter are a pair, so `pairs` are those known from the source.
    """
    matched = list(words)
    for first, last in pairs:
        matched[last] = words[first] if words[first] in QUOTES else _CLOSERS.get(words[first], words[last])
    for first, last in read_brackets(matched)[1]:
        matched[last] = _CLOSERS.get(matched[first], matched[last])
    return matched
