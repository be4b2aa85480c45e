"""Bad input, foreign folders, kills and full disks."""

import json
import resource
import signal
import subprocess
import sys
import time

import pytest

from neureo.core.errors import InputError, NeureoError
from neureo.experiment.folder import claimed

pytestmark = pytest.mark.slow

QUICK = "a: {tune: null}"


def change_line(path, number, text):
    lines = path.read_text().splitlines(keepends=True)
    lines[number - 1] = text
    path.write_text("".join(lines))


def stage_kinds(folder):
    return {path.name.rpartition("-")[0] for path in folder.glob("[!.]*")}


@pytest.mark.parametrize(
    ("file", "line", "text", "words"),
    [
        ("train.en", 3000, "", "train.en has 2999"),
        ("train.links", 7, "0-99\n", "link 0-99 is out of range"),
        ("dev.tags", 5, "NOUN\n", "has 1 tags for"),
        ("test.links", 150, "", "has 149 lines"),
    ],
)
def test_a_fault_in_any_file_is_found_before_long_work(run, corpus, tmp_path, file, line, text, words):
    change_line(corpus / file, line, text)
    with pytest.raises(InputError, match=words) as caught:
        run(QUICK, cache=None)
    assert f"line {line}:" in str(caught.value) and file in str(caught.value)
    assert stage_kinds(tmp_path / "run/stages") <= {"read-pairs"}


@pytest.mark.parametrize(
    ("override", "words"),
    [
        ("systems.b.data.monolingual=absent.en", "absent.en: no such file"),
        ("systems.b.weights={LM: 1}", "unknown feature, LM"),
        ("systems.b.weights={LM0: [1, 2]}", "takes 1 weights"),
        ("systems.b={task: rank, waw.trainer.device: 2}", "Did you mean `trainer.devices`"),
        ("subsets=verb-before-subject", "needs dependency trees"),
        ("data.test=null", "has no test set"),
    ],
)
def test_a_fault_in_the_last_system_is_found_before_the_first_is_built(run, tmp_path, override, words):
    with pytest.raises(NeureoError, match=words):
        run(f"{QUICK}, b: {{}}", override, cache=None)
    assert stage_kinds(tmp_path / "run/stages") <= {"read-pairs"}


def test_an_overlong_test_sentence_is_refused_at_its_line(run, corpus):
    change_line(corpus / "test.de", 9, "al " * 2001 + "\n")
    with pytest.raises(InputError, match="line 9: has 2,001 tokens"):
        run(QUICK, "data.test.tags=null", "data.test.links=null")


def test_useless_training_pairs_are_counted_and_odd_test_lines_translate(run, corpus, tmp_path):
    for file, texts in {
        "train": [("al " * 3000, "DET " * 3000), ("", "")],
        "test": [("", ""), ("<s> |||", "NOUN NOUN")],
    }.items():
        for line, (words, tags) in enumerate(texts, 1):
            for ending, text in {"de": words, "tags": tags, "links": ""}.items():
                change_line(corpus / f"{file}.{ending}", line, f"{text}\n")
    pairs = run(QUICK)["systems"]["a"]["training_pairs"]
    assert pairs == {"kept": 2998, "dropped": {"empty": 1, "too_long": 1, "ratio": 0}}
    assert (tmp_path / "run/systems/a/test.txt").read_text().splitlines()[:2] == ["", "<s> |||"]


@pytest.mark.parametrize("place", ["run/notes.txt", "run"])
def test_what_is_not_a_run_folder_is_left_alone(run, tmp_path, place):
    (tmp_path / place).parent.mkdir(exist_ok=True)
    (tmp_path / place).write_text("mine")
    with pytest.raises(InputError, match="not made by a Neureo run"):
        run(QUICK)
    assert [path.read_text() for path in tmp_path.glob(f"{place.replace('notes.txt', '')}*")] == ["mine"]


def test_a_changed_system_is_replaced_but_no_file_of_the_user(run, tmp_path):
    system, foreign = tmp_path / "run/systems/a", tmp_path / "run/systems/b"
    run(QUICK)
    before = (system / "test.txt").read_text()
    (system / "notes.txt").write_text("mine")
    foreign.mkdir()
    run(QUICK, "search.distortion_limit=0")
    assert (system / "test.txt").read_text() != before and (system / "notes.txt").read_text() == "mine"
    with pytest.raises(InputError, match="was not made by Neureo"):
        run(f"{QUICK}, b: {{}}")


def test_a_run_of_a_newer_format_is_refused(run, tmp_path):
    (tmp_path / "run").mkdir()
    (tmp_path / "run/neureo-run.json").write_text('{"format": 2}')
    with pytest.raises(InputError, match="format 2"):
        run(QUICK)


def test_a_second_run_in_one_folder_is_turned_away(neureo, tmp_path):
    with claimed(tmp_path):
        assert "is in use by another run" in neureo("run", "demo", "--out", tmp_path, code=2).stderr
    assert not list(tmp_path.glob("[!.n]*"))


def repeatable_part(folder):
    results = json.loads((folder / "results.json").read_text())
    for system in results["systems"].values():
        del system["words_per_second"]
    manifests = [json.loads(path.read_text()) for path in sorted(folder.glob("systems/*/model/manifest.json"))]
    texts = [path.read_text() for path in sorted(folder.glob("systems/*/test.jsonl"))]
    return results, texts, [(manifest["features"], manifest["files"]) for manifest in manifests]


def test_after_a_full_disk_and_kills_a_run_ends_as_if_nothing_had_happened(neureo, demo_run, tmp_path):
    command = [sys.executable, "-m", "neureo", "run", "demo", "--out", tmp_path]
    # Past this size a write fails as it does on a full disk. Only the phrase table is larger.
    limit = max(file.stat().st_size for file in demo_run.glob("stages/phrase-table-*/*")) - 1000
    full = subprocess.run(
        command,
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
    )
    assert full.returncode == 2 and "Traceback" not in full.stderr, full.stderr
    for sign, moment in [
        (signal.SIGKILL, "stages/.tuned-*.partial"),
        (signal.SIGINT, "stages/.tuned-*.partial"),
        (signal.SIGTERM, "stages/.waw-model-*.work/last.ckpt"),
    ]:
        stale = set(tmp_path.glob(moment))
        with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True) as process:
            while process.poll() is None and not set(tmp_path.glob(moment)) - stale:
                time.sleep(0.01)
            process.send_signal(sign)
            assert "Traceback" not in process.communicate()[1]
        assert process.returncode == {signal.SIGKILL: -signal.SIGKILL, signal.SIGINT: 130, signal.SIGTERM: 143}[sign]
        assert not (tmp_path / "results.json").exists()
    log = neureo("run", "demo", "--out", tmp_path).stderr
    assert "WaW training goes on" in log and "phrase table" not in log
    assert repeatable_part(tmp_path) == repeatable_part(demo_run)
    assert not list(tmp_path.rglob("*.partial")) and not list(tmp_path.rglob("*.ckpt"))
