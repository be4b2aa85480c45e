"""Which links serve which purpose."""

import pytest

from neureo.core.errors import NeureoError
from neureo.data.cache import Store
from neureo.experiment.config import load_experiment, shipped_config
from neureo.experiment.plan import SystemPlan
from neureo.experiment.settings import Hardware


@pytest.fixture
def keys(corpus, tmp_path):
    def of(*overrides):
        (point,) = load_experiment(shipped_config("demo"), overrides, folder=corpus).systems["waw"]
        plan = SystemPlan(Store(tmp_path), point.settings, Hardware(), None)
        stages = {"order": plan.parts["waw"], "phrases": plan.parts["table"], "scoring": plan.data.linked("test")}
        return {use: stage.path for use, stage in stages.items()}

    return of


@pytest.mark.parametrize("use", ["order", "phrases", "scoring"])
def test_a_choice_changes_its_own_stage_alone(keys, use):
    given, chosen = keys(), keys(f"links.{use}=hmm")
    assert [name for name in given if given[name] != chosen[name]] == [use]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [(["links.order=encoder"], "needs an encoder"), (["links.order=given", "data.train.links=null"], "needs a file")],
)
def test_links_that_cannot_be_had_are_refused(keys, overrides, message):
    with pytest.raises(NeureoError, match=message):
        keys(*overrides)
