from contextlib import suppress
from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

from neureo.align.error_rate import alignment_error
from neureo.align.order import reference_order, reference_orders
from neureo.core.errors import InputError
from neureo.data.alignments import format_links, links_from_rows, permute_source, read_alignments

link_rows = st.lists(st.sets(st.tuples(st.integers(0, 5), st.integers(0, 5))), max_size=4)


def as_lists(links):
    return [list(map(tuple, row.tolist())) for row in links.rows()]


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("links") / "links"

    def rows_of(text, count=1, source_length=3, target_length=6, **options):
        path.write_bytes(text.encode())
        return as_lists(read_alignments(path, ["s" * source_length] * count, ["t" * target_length] * count, **options))

    return rows_of


@pytest.mark.parametrize(
    "line", ["0-0 2-5", " 2-5\t0-0  0-0 \r\n", "0 - 0\xa02 -5", "0-0 2?5", "0-0 2p5", "0-0 2-5-P", "0-0 2-5p"]
)
def test_odd_spacing_and_marks(read, line):
    assert read(line) == [[(0, 0), (2, 5)]]
    assert read(line, sure_only=True) == [[(0, 0)] if set(line) & set("?pP") else [(0, 0), (2, 5)]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1-1\n3-6\n", "line 2: the links seem to count from 1"),
        ("0-0\n5-2\n", "line 2: link 5-2 is out of range.*reversed"),
        ("0-0\n0-9\n", "line 2: link 0-9 is out of range: the target sentence has 6 words"),
        ("0-0\n0:1\n", "line 2: '0:1' is not a link"),
        ("0-0\n-1-0\n", "line 2: .* is not a link"),
        ("0-0\n0-99999999999\n", "line 2: .* is not a link"),
        ("0-0\n", "line 2: has 1 lines"),
    ],
)
def test_faults_are_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text, 2)


def test_only_blank_lines_may_follow_the_last_sentence(read):
    assert read("0-0\n\n \n") == [[(0, 0)]]
    with pytest.raises(InputError, match="has 3 lines"):
        read("0-0\n\n0-0\n")


def test_links_from_1_are_noticed_even_if_all_are_in_range(read):
    with pytest.raises(InputError, match="count from 1"):
        read("1-1 2-2\n" * 100, 100)


@given(link_rows)
def test_what_is_written_reads_back(read, rows):
    assert read("".join(format_links(row) + "\n" for row in rows), len(rows), 6) == list(map(sorted, rows))


@given(st.text("0129-?pP \t\n٣x"))
def test_damage_gives_links_in_range_or_our_error(read, text):
    with suppress(InputError):
        assert all(0 <= i < 3 and 0 <= j < 6 for row in read(text + "\n", text.count("\n") + 1) for i, j in row)


@given(link_rows, st.permutations(range(6)))
def test_links_follow_their_words(rows, order):
    links = links_from_rows(rows)
    assert as_lists(permute_source(links, [order] * len(rows))) == [
        sorted((order.index(i), j) for i, j in row) for row in rows
    ]


def plain_reference_order(links, length):
    targets = {i: [j for other, j in links if other == i] for i, _ in links}
    means = {i: Fraction(sum(positions), len(positions)) for i, positions in targets.items()}

    def key(word):
        nearest = [i for i in sorted(means) if i <= word][-1:] + [i for i in sorted(means) if i >= word][:1]
        return sum(means[i] for i in nearest) / max(len(nearest), 1)

    return sorted(range(length), key=key)


@given(link_rows)
def test_the_reference_order_is_that_of_its_definition(rows):
    orders = reference_orders(links_from_rows(rows), [7] * len(rows))
    assert [order.tolist() for order in orders.rows()] == [plain_reference_order(row, 7) for row in rows]


@pytest.mark.parametrize("link", [(2, 0), (-1, 0)])
def test_the_reference_order_refuses_links_outside_the_sentence(link):
    with pytest.raises(ValueError, match="do not fit"):
        reference_order([link], 2)


def test_the_error_rate_forgives_possible_links():
    found, sure, possible = [(0, 0), (1, 1), (2, 2), (3, 3)], [(0, 0), (4, 4)], [(0, 0), (4, 4), (1, 1), (2, 2)]
    scores = alignment_error(*(links_from_rows([row]) for row in (found, sure, possible)))
    assert scores == pytest.approx({"aer": 100 / 3, "precision": 75, "recall": 50})
