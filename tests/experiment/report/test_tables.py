from neureo.experiment.report.charts import build_charts
from neureo.experiment.report.formats import to_markdown
from neureo.experiment.report.tables import build_tables, leading_tables


def system(bleu, p_value):
    return {"bleu": bleu, "length_ratio": 1, "p_values": {"bleu": {"randomization": p_value}}}


def lines(table):
    return to_markdown(table).splitlines()


def test_marks_show_the_direction_and_level_of_significance():
    systems = {"base": {"bleu": 20, "words_per_second": 500, "krs_no_bp": 80}}
    systems |= {
        "a": system(22, 0.05),
        "b": system(21, 0.1),
        "c": system(19, 0.06),
        "d": system(9, 0),
        "e": system(20.1, 0.11),
    }
    table = build_tables({"systems": systems, "baseline": "base", "monotone": {"krs_no_bp": 85, "tau": 90}})["systems"]
    assert lines(table)[0] == "| system | BLEU | length ratio | KRS no BP | words/s | ms/word |"
    assert lines(table)[2] == "| base | 20.00 |  | 80.00 | 500 | 2.000 |"
    assert [line.split(" | ")[1] for line in lines(table)[3:8]] == ["**22.00**▲", "21.00△", "19.00▽", "9.00▼", "20.10"]
    assert lines(table)[8] == "| (monotone order) |  |  | 85.00 |  |  |"


def test_a_run_that_only_ranks_leads_with_the_waw_table():
    results = {
        "systems": {"words": {"waw": {"18": {"f1": 70, "top1": 80}, "8": {"f1": 70, "top1": 79}}}},
        "distortion_ranking": {"18": {"f1": None, "top1": 85}},
    }
    (table,) = build_tables(results).values()
    assert lines(table)[2:5] == [
        "| 8 | words | 70.0 | 79.0 |",
        "| 18 | (distortion) |  | **85.0** |",
        "| 18 | words | 70.0 | 80.0 |",
    ]


def test_a_grid_is_charted_against_the_distortion_limit():
    grid = [
        {
            "settings": {"search.distortion_limit": limit, "search.distortion": cost},
            "scores": {"bleu": bleu},
            "chosen": bleu == 22,
        }
        for limit, cost, bleu in [(18, "standard", 19), (8, "standard", 21), (8, "early", 22)]
    ]
    results = {"systems": {"sweep": {"grid": grid}}}
    (chart,) = build_charts(results, {})
    assert {series.name: series.points for series in chart.series} == {
        "search.distortion=standard": [(8, 21), (18, 19)],
        "search.distortion=early": [(8, 22)],
    }
    assert build_tables(results)["grid"].rows[2][1] == "search.distortion_limit=8, search.distortion=early (chosen)"


def test_means_over_seeds_lead_and_carry_their_own_marks():
    def seeds(count, mean, sd, p_values):
        return {"seeds": {"count": count, "mean": {"bleu": mean}, "sd": sd, "p_values": p_values}}

    systems = {
        "base": {"bleu": 20} | seeds(1, 20, {}, {}),
        "new": system(22, 0.01) | seeds(3, 19, {"bleu": 2.5}, {"bleu": {"randomization": 0.08}}),
    }
    means, first = leading_tables(build_tables({"systems": systems, "baseline": "base"})).values()
    assert lines(means)[0] == "| system | seeds | BLEU | BLEU sd |"
    assert lines(means)[2:4] == ["| base | 1 | **20.00** |  |", "| new | 3 | 19.00▽ | 2.50 |"]
    assert first.title == "Test scores of the first seed"


def test_only_settings_that_differ_are_shown_and_every_weight():
    base = {"lm": {"order": 5}, "search": {"beam": 24, "distortion_limit": 8}, "preorder": None}
    far = base | {"search": {"beam": 24, "distortion_limit": 18}}
    systems = {
        "base": {"settings": base, "weights": {"LM0": [0.5]}},
        "far": {"settings": far, "weights": {"LM0": [0.25], "Mine": [1, 2]}},
        "same": {"settings": base},
    }
    tables = build_tables({"systems": systems, "baseline": "base"})
    assert tables["settings"].rows == [
        ["base", "search.distortion_limit=8"],
        ["far", "search.distortion_limit=18"],
        ["same", "as base"],
    ]
    assert lines(tables["weights"])[2:] == ["| LM0 | 0.500 | 0.250 |", "| Mine 1 |  | 1.000 |", "| Mine 2 |  | 2.000 |"]


def test_each_head_has_a_curve_and_a_flat_chart_is_left_out():
    records = [
        {"step": step, "dev_top1": 100, "dev_loss": 3 / step, "dev_waw_loss": 1 / step, "dev_word_loss": 2 / step}
        for step in (1, 2)
    ]
    loss, heads = build_charts({"systems": {"joint": {}}}, {"joint": records})
    assert loss.title == "WaW training: loss"
    assert {own.name: own.points for own in heads.series} == {"waw": [(1, 1), (2, 0.5)], "word": [(1, 2), (2, 1)]}
