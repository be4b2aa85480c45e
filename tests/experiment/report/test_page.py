import json
import re
import shutil
from xml.etree import ElementTree

import numpy as np

from neureo import run
from neureo.data.alignments import links_from_rows
from neureo.evaluation.comparison import compare_systems
from neureo.evaluation.files import read_output, read_source
from neureo.evaluation.testset import Benchmark, Output
from neureo.experiment.report.charts import Chart, Series
from neureo.experiment.report.explanation import explain_sentence
from neureo.experiment.report.page import ReportSystem, write_page, write_report
from neureo.text.sentence import Sentence
from neureo.translator.translator import load

ODD = """</script><script>alert(1)</script> <!-- "it's" <img/src=x/onerror=alert(2)> =SUM(A1) &amp; {{7*7}} \\end $"""


def report(folder, source, texts, reference=None):
    """A report on word-for-word translations, one system for each name in `texts`."""
    sentences = [Sentence(line.split(), line.split()) for line in source]
    orders = [range(len(sentence)) for sentence in sentences]
    links = [[(word, word) for word in order] for order in orders]
    benchmark = Benchmark([[line] for line in reference or source], sentences, [links_from_rows(links)])
    outputs = {name: Output(lines, links, orders) for name, lines in texts.items()}
    results = compare_systems(benchmark, outputs, next(iter(outputs)))
    write_report(folder, results, benchmark, {name: ReportSystem(own) for name, own in outputs.items()}, ODD)
    return folder / "report.html"


def data_of(path):
    return json.loads(re.search(r'type="application/json">([^<]*)</script>', path.read_text("utf-8"))[1])


def row_text(page, name):
    return page.locator("#texts tr", has=page.get_by_text(name, exact=True)).locator(".text").text_content()


def test_clicking_through_the_demo(demo_run, open_page):
    page = open_page(demo_run / "report.html")
    lines = {
        name: (demo_run / f"systems/{name}/test.txt").read_text().splitlines() for name in ("baseline", "waw-pruned")
    }
    titles = page.locator("#charts figcaption").all_text_contents()
    assert {"Quality against speed", "Backward jumps", "WaW training: loss"} <= set(titles)
    assert page.locator("#table-systems .mark.better", has_text="▲").count() > 0

    assert "Kendall" in page.text_content("#meanings") and "LM0" in page.text_content("#table-weights")
    assert page.locator("#browser").bounding_box()["y"] < page.locator("#charts").bounding_box()["y"]

    def shown_line():
        line = int(re.match(r"line (\d+)", page.text_content("#list .chosen .note"))[1])
        assert [row_text(page, name) for name in lines] == [own[line - 1] for own in lines.values()]
        return line

    gaps = [float(note.split()[3]) for note in page.locator("#list .note").all_text_contents()]
    assert gaps == sorted(gaps, reverse=True) and gaps[0] > gaps[-1]
    assert page.is_disabled("#previous")
    first = shown_line()
    page.click("#next")
    assert shown_line() != first and page.text_content("#position").startswith("2 of")
    page.keyboard.press("ArrowLeft")
    assert shown_line() == first
    page.click("#list button >> nth=5")
    assert shown_line() != first

    page.select_option("#sorting", "Largest gain of waw-pruned")
    record = read_output(demo_run / "systems/waw-pruned/test.jsonl")
    line = shown_line()
    assert page.locator("#links .link").count() == len(record.links[line - 1])
    assert page.locator("#matrix > .scroll .taken").count() == len(record.orders[line - 1])
    assert page.locator("#matrix > .scroll .pruned").count() > 0
    (value,) = record.features[line - 1]["WaW0"]
    assert page.text_content("#features tr:has-text('WaW0') .number") == f"{value:.2f}"
    page.click("#texts th:text-is('baseline')")
    assert page.text_content("#links figcaption").startswith("baseline") and page.locator("#matrix").count() == 0

    page.fill("#search", "17")
    assert shown_line() == 17
    page.fill("#search", "no such words")
    assert page.text_content("#position") == "no match" and page.locator("#drawings figure").count() == 0


def test_a_lattice_and_a_preorderer_are_drawn(demo_run, tmp_path, open_page):
    systems = {
        "moves": {"lattice": {"method": "pos-rules"}, "tune": None},
        "ordered": {"task": "preorder"},
        "ranked": {"task": "rank"},
    }
    cache = shutil.copytree(demo_run / "stages", tmp_path / "stages")
    run("demo", tmp_path / "run", {"systems": systems}, cache, systems=list(systems), threads=1)
    path = tmp_path / "run" / "report.html"
    page = open_page(path)
    page.fill("#search", "1")
    sentence = data_of(path)["browser"]["sentences"][0]
    length, edges = len(sentence["source"].split()), len(sentence["entries"][1]["search"]["lattice"]["edges"]) // 3
    assert page.locator("#matrix > .scroll .taken").count() == page.locator("#links .link").count() == length

    page.click("#texts th:text-is('moves')")
    assert page.locator("#lattice > .scroll .edge.used").count() == length < edges
    boxes = page.locator("#lattice > .scroll .edge").evaluate_all("all => all.map(box => box.getBoundingClientRect())")
    left, top, right, bottom = np.array([[box[side] for side in ("left", "top", "right", "bottom")] for box in boxes]).T
    overlapping = (left[:, None] < right) & (left < right[:, None]) & (top[:, None] < bottom) & (top < bottom[:, None])
    assert overlapping.sum() == len(boxes) == edges
    assert page.locator("#table-lattices td").count() > 0


def test_one_sentence_explained(demo_run, tmp_path, open_page):
    sentence = read_source(demo_run / "data/test.de")[0]
    explanation = explain_sentence(load(demo_run / "systems/waw-pruned/model"), sentence, tokenized=True, templates=2)
    explanation.write(tmp_path / "one.html", "a model")
    page = open_page(tmp_path / "one.html")
    assert row_text(page, "translation") == explanation.text and page.is_hidden("nav")
    assert page.locator("#matrix > .scroll .taken").count() == page.locator("#links .source").count() == len(sentence)
    assert page.locator("#table-steps tbody tr").count() == 2 * len(sentence)


def test_odd_sentences_and_names_stay_text(tmp_path, open_page):
    page = open_page(report(tmp_path, [ODD, ""], {"<b>=x_1</b>": [ODD, ""], "=other": [ODD.upper(), ""]}))
    assert page.text_content("h1") == row_text(page, "source") == row_text(page, "<b>=x_1</b>") == ODD
    assert page.locator("#links .source").all_text_contents() == ODD.split()
    assert page.locator("script").count() == 2 and page.locator("img, b").count() == 0
    page.click("#next")
    assert row_text(page, "source") == ""
    assert "\n'=other," in (tmp_path / "results.csv").read_text("utf-8")
    assert r"\textless{}b\textgreater{}=x\_1" in (tmp_path / "results.tex").read_text("utf-8")


def test_arabic_runs_right_to_left(tmp_path, open_page):
    page = open_page(report(tmp_path, ["2024 كتب الوزير رسالة"], {"only": ["2024 wrote minister letter"]}, ["a b c d"]))

    def places(side):
        return page.locator(f"#links .{side}").evaluate_all("all => all.map(word => word.getBoundingClientRect().x)")

    assert [cell.get_attribute("dir") for cell in page.locator("#texts .text").all()] == ["rtl", "ltr", "ltr"]
    assert (np.diff(places("source")) < 0).all() and (np.diff(places("target")) > 0).all()
    page.check("#unmirror")
    assert (np.diff(places("source")) > 0).all()


def test_links_are_not_drawn_to_words_that_were_recombined(tmp_path):
    entry = data_of(report(tmp_path, ["a b c"], {"joined": ["ab c"]}))["browser"]["sentences"][0]["entries"][1]
    assert entry["order"] == [0, 1, 2] and "links" not in entry


def test_a_thousand_long_sentences_of_seven_systems_stay_under_ten_megabytes(demo_run, tmp_path):
    short = read_source(demo_run / "data/test.de")
    source = [
        Sentence([word for part in range(3) for word in short[(line + part) % 100].words]) for line in range(1000)
    ]
    orders = [range(len(sentence)) for sentence in source]
    output = Output([own.text for own in source], [[(word, word) for word in order] for order in orders], orders)
    systems = {str(number): ReportSystem(output, demo_run / "systems/waw-pruned/model") for number in range(7)}
    write_report(
        tmp_path, {"systems": {name: {} for name in systems}}, Benchmark([["a"]] * 1000, source), systems, "Big"
    )

    assert 7e6 < (tmp_path / "report.html").stat().st_size < 10e6
    sentences = data_of(tmp_path / "report.html")["browser"]["sentences"]
    assert all("matrix" in entry["search"] and entry["links"] for entry in sentences[0]["entries"][1:])
    assert all("search" not in entry and entry["links"] for entry in sentences[-1]["entries"][1:])


def test_a_chart_is_saved_as_an_svg_file_that_needs_no_page(tmp_path, open_page):
    chart = Chart("Loss & <b>", "step", "loss", [Series(ODD, 0, [(1, 2), (2, 1)])])
    write_page(tmp_path / "page.html", "", "", {}, None, [chart], {})
    page = open_page(tmp_path / "page.html")
    with page.expect_download() as saving:
        page.click("text=Save as SVG")
    assert saving.value.suggested_filename == "loss-b-.svg"
    drawing = ElementTree.parse(saving.value.path()).getroot()
    texts = {text.text for text in drawing.findall(".//{http://www.w3.org/2000/svg}text")}
    assert {"Loss & <b>", ODD, "step"} <= texts and len(drawing.findall(".//{*}circle")) == 2
    assert {line.get("stroke") for line in drawing.findall(".//{*}line")} == {"rgb(221, 226, 232)"}
