import shutil

import pytest

from neureo.experiment.config import load_experiment, shipped_config
from neureo.experiment.run import RunOptions, run_experiment
from neureo.experiment.settings import Hardware


@pytest.fixture(scope="session")
def cache(demo_run, tmp_path_factory):
    """The demo's stages, to build on."""
    return shutil.copytree(demo_run / "stages", tmp_path_factory.mktemp("cache") / "stages")


@pytest.fixture
def corpus(demo_run, tmp_path):
    """The demo's files, to change at will."""
    return shutil.copytree(demo_run / "data", tmp_path / "my data")


@pytest.fixture
def run(corpus, cache, tmp_path):
    """Run the demo's base with other systems, in this process, into `tmp_path / "run"`."""

    def run(systems, *overrides, **options):
        base = shipped_config("demo").read_text().partition("\nsystems:")[0]
        (corpus / "config.yaml").write_text(f"{base}\nsystems: {{{systems}}}\n")
        experiment = load_experiment(corpus / "config.yaml", overrides)
        options = RunOptions(**{"cache": cache, "hardware": Hardware(threads=1)} | options)
        return run_experiment(experiment, tmp_path / "run", options, "A test")

    return run
