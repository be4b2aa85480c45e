import os
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from neureo.core.errors import InputError, NeureoError
from neureo.data.cache import Store
from neureo.experiment.settings import Hardware


@pytest.fixture
def calls():
    return []


@pytest.fixture
def write(calls):
    def write(out, *values):
        calls.append(values)
        time.sleep(0.05)
        (out / "value").write_text(repr(values))

    return write


def test_the_key_follows_contents_and_not_places(tmp_path, write):
    def key(folder, content, *others):
        file = tmp_path / folder / "text"
        file.parent.mkdir(exist_ok=True)
        file.write_text(content)
        store = Store(tmp_path / "stages")
        return store.stage(write, store.stage(write, file), *others).path

    assert key("a", "one") == key("b", "one") != key("a", "two")
    assert key("a", "one", Hardware(threads=1)) == key("a", "one", Hardware(threads=2))
    assert key("a", "one", Hardware()) != key("a", "one", Hardware(device="cuda"))


def test_a_finished_stage_needs_none_of_its_inputs(tmp_path, write, calls):
    store = Store(tmp_path)
    first = store.stage(write, 1)
    second = store.stage(write, [first], {"part": first})
    second.folder()
    assert calls == [(1,), ([first.path], {"part": first.path})]
    (first.path / "value").unlink()
    second.folder()
    assert len(calls) == 2


def test_a_stage_that_was_cut_short_is_built_again(tmp_path, write):
    stage = Store(tmp_path).stage(write, 1)
    (stage.folder() / "value").write_text("(")
    assert (stage.folder() / "value").read_text() == "(1,)"


def test_only_the_work_folder_outlives_a_failure(tmp_path):
    def twice(out, work):
        (out / "early").write_text("")
        if not work.exists():
            work.mkdir()
            raise KeyboardInterrupt

    stage = Store(tmp_path).stage(twice)
    with pytest.raises(KeyboardInterrupt):
        stage.folder()
    assert not list(tmp_path.rglob("early"))
    assert (stage.folder() / "early").exists()
    assert [path for path in tmp_path.iterdir() if path.is_dir()] == [stage.path]


def test_runs_that_share_a_cache_build_a_stage_once(tmp_path, write, calls):
    with ThreadPoolExecutor(3) as pool:
        folders = set(pool.map(lambda _: Store(tmp_path).stage(write, 1).folder(), range(3)))
    assert len(folders) == len(calls) == 1


def test_a_pipe_is_refused_since_hashing_would_empty_it(tmp_path, write):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(InputError, match="Save it to a file"):
        Store(tmp_path).stage(write, tmp_path / "pipe")


@pytest.mark.parametrize(("made", "outputs"), [([], []), (["curves.json"], ["part"])])
def test_a_stage_that_ends_without_its_outputs_is_not_kept_but_its_work_is(tmp_path, made, outputs):
    def stopped(out, work):
        work.mkdir()
        for name in made:
            (out / name).touch()

    stage = Store(tmp_path).stage(stopped, outputs=outputs)
    with pytest.raises(NeureoError, match="ended without"):
        stage.folder()
    assert [path.suffix for path in tmp_path.iterdir() if path.is_dir()] == [".work"]
