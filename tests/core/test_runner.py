import os
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest

from neureo.core import sharding
from neureo.core.errors import InputError
from neureo.core.resources import limited_to, memory_budget, thread_budget
from neureo.core.sharding import run_shards


def square(failing, number, out):
    if number == failing:
        raise InputError("corpus", number, "is damaged", "Mend it")
    (out / "square").write_text(f"{number * number} {os.getpid()}")


def read(folders):
    return zip(*(map(int, (folder / "square").read_text().split()) for folder in folders), strict=True)


@pytest.mark.parametrize(("threads", "holds_gil"), [(1, True), (2, False), (2, True)])
def test_results_come_in_order_and_errors_as_they_were_raised(tmp_path, threads, holds_gil):
    with limited_to("8G", threads):
        with pytest.raises(InputError, match="line 3: is damaged"):
            run_shards(partial(square, 3), range(5), tmp_path, "", holds_gil)
        squares, processes = read(run_shards(partial(square, None), range(5), tmp_path, "", holds_gil))
    assert squares == (0, 1, 4, 9, 16)
    assert (set(processes) != {os.getpid()}) == (holds_gil and threads > 1)


def test_a_stopped_stage_goes_on_at_its_last_shard(tmp_path):
    done = []

    def work(number, out):
        square(2 if len(done) == 2 else None, number, out)
        done.append(number)

    with limited_to(threads=1):
        with pytest.raises(InputError):
            run_shards(work, range(4), tmp_path, "")
        done.append("stopped")
        (tmp_path / ".00002-of-a-killed-job.partial").mkdir()
        run_shards(work, range(4), tmp_path, "")
        assert done == [0, 1, "stopped", 2, 3] and len(list(tmp_path.iterdir())) == 4
        assert next(read(run_shards(work, [0, 5], tmp_path, ""))) == (0, 25)  # cut up anew


@pytest.mark.parametrize(
    ("holds_gil", "workers", "gigabytes", "expected"),
    [(False, None, 1, 4), (False, 3, 1, 3), (False, 9, 1, 4), (True, 3, 8, 3), (True, None, 1, 2)],
)
def test_the_pool_is_no_larger_than_threads_workers_and_memory_allow(
    tmp_path, monkeypatch, holds_gil, workers, gigabytes, expected
):
    sizes, budgets = [], set()

    def pool(count):
        sizes.append(count)
        return ThreadPoolExecutor(1)

    for name in ("_threads", "_processes"):
        monkeypatch.setattr(sharding, name, pool)
    monkeypatch.setattr(sharding, "spare_memory", lambda: gigabytes * 2**30)
    with limited_to(2**34, 4):
        run_shards(
            lambda *_: budgets.add((memory_budget(), thread_budget())), range(6), tmp_path, "", holds_gil, workers
        )
    assert sizes == [expected]
    assert budgets == {(gigabytes * 2**30 // expected, 1) if holds_gil else (2**34, 4)}
