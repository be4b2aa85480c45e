import gzip
import json
import os
import signal
import socket
import subprocess
import sys

import pytest

pytestmark = pytest.mark.slow

COMMAND = [sys.executable, "-m", "neureo", "translate"]
PIPES = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "encoding": "utf-8"}


@pytest.mark.parametrize("engine", ["compiled", "batched"])
def test_one_line_out_for_each_line_in(neureo, ini, engine):
    result = neureo(
        "translate", ini, "--tokenized", "--engine", engine, stdin="das haus rot\n\nüber\u2028haus", env={"LC_ALL": "C"}
    )
    assert result.stdout == "the red house\n\nüber house\n"


def test_jsonl_and_nbest(neureo, ini):
    arguments = ("translate", ini, "--tokenized", "--output-format")
    first, empty = map(json.loads, neureo(*arguments, "jsonl", stdin="das haus rot\n\n").stdout.splitlines())
    assert (first["text"], first["order"], first["links"]) == ("the red house", [0, 2, 1], [[0, 0], [1, 2], [2, 1]])
    assert first["features"]["Distortion0"] == [-3]
    assert (empty["text"], empty["score"], empty["links"], empty["order"]) == ("", 0, [], [])

    lines = neureo(*arguments, "nbest", "--nbest", 2, stdin="das haus rot\n\ngeht's\n").stdout.splitlines()
    entries = [line.split(" ||| ") for line in lines]
    assert [(entry[0], len(entry)) for entry in entries] == [("0", 6), ("0", 6), ("1", 6), ("2", 6)]
    assert [name for name in entries[0][2].split() if "=" in name] == [
        "Distortion0=",
        "News=",
        "WordPenalty0=",
        "Table=",
    ]
    assert float(entries[0][3]) == pytest.approx(first["score"])
    assert entries[0][4:] == ["0=0 2=1 1=2", "0-0 2-1 1-2"]
    assert entries[2][1] == ""


def test_a_lattices_weights_count_even_if_the_model_was_not_tuned_for_them(neureo, ini, tmp_path):
    lattices = "((('das',0.999,1),('haus',0.001,1),),)\n()\n((('das',0.001,1),('haus',0.999,1),),)\n"
    (tmp_path / "in.gz").write_bytes(gzip.compress(lattices.encode()))
    result = neureo("translate", ini, "--tokenized", "--input-format", "plf", "-i", tmp_path / "in.gz")
    assert result.stdout == "the\n\nhouse\n"


@pytest.mark.parametrize(
    ("tags", "message"),
    [("A B\nC D\n", "line 2: has 2 tags for 1 tokens"), ("A B\n", "line 2: ends here")],
)
def test_lines_before_a_bad_one_are_still_translated(neureo, ini, tmp_path, tags, message):
    (tmp_path / "tags").write_text(tags)
    result = neureo("translate", ini, "--tokenized", "--tags", tmp_path / "tags", stdin="das haus\nrot\n", code=2)
    assert result.stdout == "the house\n"
    assert f"tags, {message}" in result.stderr


def test_each_line_of_a_pipe_is_answered_at_once_and_ctrl_c_is_quiet(model_folder):
    with subprocess.Popen([*COMMAND, model_folder, "--tokenized"], **PIPES) as process:
        for line, expected in (("haus", "house\n"), ("", "\n"), ("rot", "red\n")):
            print(line, file=process.stdin, flush=True)
            assert process.stdout.readline() == expected
        process.send_signal(signal.SIGINT)
        assert process.wait(60) == 130
        assert process.stderr.read().strip() == ""


def test_a_closed_pipe_is_quiet(model_folder):
    with subprocess.Popen([*COMMAND, model_folder, "--tokenized"], **PIPES) as process:
        process.stdout.close()
        print("haus", file=process.stdin, flush=True)
        process.stdin.close()
        assert process.stderr.read() == ""


def test_translating_imports_neither_pytorch_nor_lightning(demo_run):
    script = "import sys, neureo; neureo.load(sys.argv[1], device='cpu').translate(['a']); print(*sys.modules)"
    model = demo_run / "systems" / "waw-pruned" / "model"
    modules = subprocess.run(
        [sys.executable, "-c", script, model], check=True, capture_output=True, text=True
    ).stdout.split()
    assert "numba" in modules
    assert not {"torch", "pytorch_lightning", "sacrebleu"} & set(modules)


def test_torchrun_shards_the_input_and_keeps_its_order(model_folder):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    launcher = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2", "--master-addr=127.0.0.1"]
    result = subprocess.run(
        [*launcher, f"--master-port={port}", *COMMAND[1:], model_folder, "--tokenized", "--device", "cpu"],
        input="".join(f"haus {number}\n" for number in range(1001)),
        capture_output=True,
        text=True,
        env={"GLOO_SOCKET_IFNAME": "lo0" if sys.platform == "darwin" else "lo", **os.environ},
    )
    assert result.returncode == 0, result.stderr
    assert [sorted(line.split()) for line in result.stdout.splitlines()] == [
        [str(number), "house"] for number in range(1001)
    ]


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce the cap")
@pytest.mark.parametrize(
    ("input_format", "unit", "count", "message"),
    [
        ("text", "a ", 10**7, "longer than the limit of 16 MB"),
        ("text", "a ", 10**6, "over the limit of 2,000"),
        ("plf", "(", 10**6, "cut off"),
    ],
)
def test_oversized_input_is_refused_within_two_gigabytes(model_folder, input_format, unit, count, message):
    import resource

    result = subprocess.run(
        [*COMMAND, model_folder, "--input-format", input_format, "--device", "cpu", "--threads", "1"],
        input=unit * count,
        capture_output=True,
        text=True,
        env=os.environ | {"OMP_NUM_THREADS": "1"},  # each thread reserves address space
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31)),
    )
    assert result.returncode == 2
    assert "standard input, line 1" in result.stderr and message in result.stderr
