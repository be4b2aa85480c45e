"""Saves that are killed, interrupted or overtaken at each of their file operations. No correction may be lost."""

import io
import os
import random
import shutil
import threading
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import count

import pytest

from neureo.translator.directory import copy_model, load_directory, save_model, save_tables
from neureo.translator.manifest import listed_files
from neureo.translator.memory import Correction

OPERATIONS = [
    (io, "open"),
    *((os, name) for name in ["mkdir", "rmdir", "link", "unlink", "rename", "replace", "chmod", "fsync"]),
]
OLD_WEIGHT, NEW_WEIGHT = 0.5, 0.25


@contextmanager
def after_each_operation(action):
    """Call `action` after each file operation of this thread, except its own."""
    thread, busy = threading.get_ident(), threading.Lock()

    def watched(operation):
        def run(*arguments, **options):
            result = operation(*arguments, **options)
            if threading.get_ident() == thread and not busy.locked():
                with busy:
                    action()
            return result

        return run

    with pytest.MonkeyPatch.context() as patch:
        for module, name in OPERATIONS:
            patch.setattr(module, name, watched(getattr(module, name)))
        yield


def taught(folder, target):
    model = load_directory(folder)
    model.memory.add([Correction("das haus", target, True, ["das", "haus"], [target], [])])
    return model


def contents(folder):
    """Load a model, and return what tells the old from the new: a weight, and the corrections."""
    model = load_directory(folder)
    return model.features.named(model.features.weights)["News"][0], [pair.target for pair in model.memory.corrections]


def leftovers(folder):
    files = {path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file()}
    return {*(files - listed_files(folder)), *folder.glob(".*"), *folder.parent.glob(f"*{folder.name}?*")}


@pytest.fixture
def old(model_folder):
    save_model(model_folder, taught(model_folder, "first"))
    return model_folder


@pytest.fixture
def saves(old, tmp_path):
    """Each way to write to a copy of the old model, with what that should then hold."""
    learner, new = taught(old, "second"), load_directory(old)
    save_tables(tmp_path / "new", replace(new, features=new.features.reweighted({"News": [NEW_WEIGHT]})))
    new_learner = taught(tmp_path / "new", "second")
    return {
        "learn": (lambda folder: save_model(folder, learner), (OLD_WEIGHT, ["first", "second"])),
        "export": (lambda folder: copy_model(tmp_path / "new", folder), (NEW_WEIGHT, ["first"])),
        "learn --out": (lambda folder: save_model(folder, new_learner), (NEW_WEIGHT, ["first", "second"])),
    }


def killed_copies(action, folder, room):
    """Run an action, and return a copy of the folder in each state that it passes. A kill would leave just that."""
    copies = {}

    def copy():
        state = frozenset((path, path.is_file() and path.stat().st_size) for path in folder.rglob("*"))
        if state not in copies:
            copies[state] = shutil.copytree(folder, room / f"{len(copies):03}")

    with after_each_operation(copy):
        action(folder)
    return list(copies.values())


@pytest.mark.parametrize("kind", ["learn", "learn --out"])
def test_a_kill_at_any_point_leaves_the_old_model_or_the_new(old, saves, tmp_path, kind):
    (save, after), before = saves[kind], contents(old)
    copies = killed_copies(save, shutil.copytree(old, tmp_path / "target"), tmp_path / "killed")
    # The next command, which clears up, may be killed too.
    committed = [copy for copy in copies if (copy / ".neureo-next").exists()]
    again = random.Random(0).sample(committed, min(len(committed), 1))
    twice = [copy for first in again for copy in killed_copies(load_directory, first, tmp_path / "twice")]
    found = list(map(contents, copies + twice))
    assert 0 < (switch := found.index(after)) < len(found) - 1
    assert found == [before] * switch + [after] * (len(found) - switch)
    assert not any(map(leftovers, copies + twice))


@pytest.mark.parametrize("kind", ["learn", "export"])
def test_a_load_during_a_save_finds_the_old_model_or_the_new(old, saves, tmp_path, kind):
    (save, after), before, found = saves[kind], contents(old), []
    folder = shutil.copytree(old, tmp_path / "target")
    with after_each_operation(lambda: found.append(contents(folder))):
        save(folder)
    assert found == [before] * found.index(after) + [after] * (len(found) - found.index(after)) and found[0] == before


def test_a_load_that_a_save_overtakes_starts_again(old, saves, tmp_path):
    (save, after), operations = saves["learn --out"], []
    with after_each_operation(lambda: operations.append(None)):
        load_directory(old)
    for point in range(len(operations)):
        folder, steps = shutil.copytree(old, tmp_path / f"{point:03}"), count(-point)
        with after_each_operation(lambda folder=folder, steps=steps: next(steps) or save(folder)):
            assert contents(folder) == after


def test_ctrl_c_during_a_save_leaves_a_model_that_loads_and_exports(old, saves, tmp_path):
    (save, after), before, operations = saves["export"], contents(old), []
    folder = shutil.copytree(old, tmp_path / "target")
    with after_each_operation(lambda: operations.append(None)):
        save(folder)
    for point in random.Random(1).sample(range(len(operations)), 12):
        folder, steps = shutil.copytree(old, tmp_path / f"{point:03}"), count(-point)

        def interrupt(steps=steps):
            if not next(steps):
                raise KeyboardInterrupt

        with suppress(KeyboardInterrupt), after_each_operation(interrupt):
            save(folder)
        copy_model(folder, copy := tmp_path / f"copy{point}")
        assert contents(copy) in (before, after) and not leftovers(folder)


@pytest.mark.parametrize("kind", ["learn", "learn --out"])
def test_a_writer_that_starts_during_another_s_save_is_kept_too(old, saves, tmp_path, kind):
    (save, (weight, targets)), operations = saves[kind], []
    folder = shutil.copytree(old, tmp_path / "target")
    with after_each_operation(lambda: operations.append(None)):
        save(folder)
    for point in random.Random(2).sample(range(len(operations)), 8):
        folder, steps = shutil.copytree(old, tmp_path / f"{point:03}"), count(-point)
        rival = threading.Thread(target=save_model, args=(folder, taught(folder, "rival")))
        with after_each_operation(lambda rival=rival, steps=steps: next(steps) or rival.start() or rival.join(0.05)):
            save(folder)
        rival.join()
        found = contents(folder)
        assert (found[0], sorted(found[1])) == (weight, sorted([*targets, "rival"])) and not leftovers(folder)


def test_a_copy_is_whole_though_its_source_is_written_again_meanwhile(old, tmp_path):
    model, same, operations = taught(old, "second"), shutil.copytree(old, tmp_path / "same"), []
    with after_each_operation(lambda: operations.append(None)):
        save_model(tmp_path / "target", model)
    for point in random.Random(3).sample(range(len(operations)), 8):
        steps = count(-point)
        with after_each_operation(lambda steps=steps: next(steps) or copy_model(same, old)):
            save_model(tmp_path / f"{point:03}", model)
        assert contents(tmp_path / f"{point:03}") == (OLD_WEIGHT, ["first", "second"])


def test_a_model_is_saved_while_its_source_is_half_replaced(old, tmp_path):
    model, same, copies = taught(old, "second"), shutil.copytree(old, tmp_path / "same"), []

    def save_if_half_replaced():
        if not (old / "manifest.json").exists() and not copies:
            save_model(tmp_path / "copy", model)
            copies.append(contents(tmp_path / "copy"))

    with after_each_operation(save_if_half_replaced):
        copy_model(same, old)
    assert copies == [(OLD_WEIGHT, ["first", "second"])]


def test_corrections_are_added_beside_the_users_own_files(old):
    (old / "notes.txt").write_text("mine")
    save_model(old, taught(old, "second"))
    assert contents(old) == (OLD_WEIGHT, ["first", "second"]) and (old / "notes.txt").read_text() == "mine"
