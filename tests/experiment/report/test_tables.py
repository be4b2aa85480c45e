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


def test_length_ratios_of_different_units_never_share_a_column():
    systems = {
        "a": {"bleu": 20, "length_ratio": 0.9, "length_unit": "tokens", "dev": {"bleu": 21, "length_ratio": 1.01}},
        "b": {"bleu": 20, "length_ratio": 0.8, "length_unit": "tokens", "dev": {"chrf": 50, "length_ratio": 1.02}},
    }
    tables = build_tables({"systems": systems})
    assert tables["systems"].columns == ["system", "BLEU", "length ratio (tokens)"]
    assert lines(tables["dev"])[0] == "| system | BLEU | length ratio (characters) | length ratio (tokens) | chrF |"
    assert lines(tables["dev"])[2:4] == ["| a | 21.00 |  | 1.010 |  |", "| b |  | 1.020 |  | 50.00 |"]


def test_every_grid_point_has_its_curves_and_the_deciding_metric_is_charted_even_if_flat():
    def point(kind, beam, loss, chrf):
        curves = [{"step": 1, "dev_loss": loss + 1}, {"step": 2, "dev_loss": loss}, {"step": 3, "dev_loss": loss + 0.5}]
        tuning = [{"chrf": chrf - 9}, {"chrf": chrf}]
        settings = {"waw.model": kind, "search.distortion": beam}
        return {"settings": settings, "scores": {"chrf": chrf}, "chosen": chrf > 50, "curves": curves, "tuning": tuning}

    grid = [point("joint", "early", 1, 50), point("joint", "standard", 1, 50.01), point("logistic", "early", 2, 50)]
    results = {"systems": {"sweep": {"grid": grid, "grid_metric": "chrf"}}}
    scores, losses, tuning = build_charts(results, {})
    assert scores.title == "sweep: dev chrF over the grid, which chose the winner"
    assert [own.points for own in scores.series] == [[(1, 50)], [(2, 50.01)], [(3, 50)]]
    assert {own.name: own.points[1] for own in losses.series} == {
        "waw.model=joint": (2, 1),
        "waw.model=logistic, search.distortion=early": (2, 2),
    }
    assert [own.points[0] for own in tuning.series] == [(1, 41), (1, 41.01), (1, 41)]
    table = build_tables(results)["grid"]
    assert [row[-1].value for row in table.rows] == [1, 1, 2] and table.note == "sweep was chosen by chrF."


def test_a_grid_of_rankers_shows_their_figures():
    grid = [{"settings": {"waw.epochs": n}, "scores": {"top1": 80 + n}, "chosen": n == 2} for n in (1, 2)]
    results = {"systems": {"rank": {"grid": grid, "grid_metric": "top1"}}}
    assert lines(build_tables(results)["grid"])[3] == "| rank | waw.epochs=2 (chosen) | **82.0** |"
    assert build_charts(results, {})[0].series[0].points == [(1, 81), (2, 82)]
