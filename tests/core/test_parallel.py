"""Worker processes: order, errors, notices, and that none outlives its call."""

import gc
import os
import signal
import subprocess
import sys
import threading
import time

import psutil
import pytest

from neureo.core.console import notice
from neureo.core.errors import InputError, NeureoError
from neureo.core.parallel import Workers, fork_guard, map_threads, rare_collections, shared_zeros, usable_threads

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks workers")


def mapped(function, count=400, workers=3):
    def each(part):
        return list(map(function, part))

    before = psutil.Process().children()
    try:
        with Workers(workers, 16, each) as pool:
            return list(pool.map(each, range(count)))
    finally:
        assert set(psutil.Process().children()) <= set(before)


@pytest.mark.parametrize(("count", "workers", "forked"), [(0, 3, 0), (95, 3, 0), (400, 1, 0), (100, 9, 2), (900, 3, 3)])
def test_workers_are_forked_only_for_enough_work(count, workers, forked):
    results = mapped(lambda item: (item, os.getpid()), count, workers)
    assert [item for item, _ in results] == list(range(count))
    assert len({process for _, process in results} - {os.getpid()}) == forked


def test_a_worker_starts_no_threads_or_workers_of_its_own():
    assert set(mapped(lambda _: (usable_threads(5), Workers(5, 16).count))[50:]) == {(1, 1)}


def test_what_workers_write_to_a_shared_array_outlives_them():
    cache = shared_zeros((400,), "i4")
    mapped(lambda item: cache.put(item, item))
    assert cache.tolist() == list(range(400)) and shared_zeros((0, 3), "i4").shape == (0, 3)


def test_the_collectors_setting_is_put_back_after_overlapping_blocks():
    before, first, second = gc.get_threshold(), rare_collections(), rare_collections()
    first.__enter__(), second.__enter__()
    assert gc.get_threshold() > before
    first.__exit__(None, None, None), second.__exit__(None, None, None)
    assert gc.get_threshold() == before


def test_one_item_is_mapped_without_a_thread():
    assert map_threads(lambda _: threading.get_ident(), [0], 4) == [threading.get_ident()]
    assert threading.get_ident() not in map_threads(lambda _: threading.get_ident(), [0, 1], 4)


def test_the_first_error_in_the_order_of_the_items_is_raised():
    def check(item):
        time.sleep(0.2 * (item == 100))
        if item >= 100:
            raise InputError("file", item, "is bad", "Mend it")

    with pytest.raises(InputError, match="file, line 100: is bad"):
        mapped(check)


def test_an_error_that_cannot_be_pickled_keeps_its_text_and_traceback():
    class OwnError(Exception):
        pass

    def own_feature(item):
        if item == 300:
            raise OwnError("no luck")

    with pytest.raises(RuntimeError, match="OwnError: no luck") as caught:
        mapped(own_feature)
    assert "in own_feature" in caught.value.__notes__[0]


def test_a_notice_from_all_workers_is_given_once(caplog):
    mapped(lambda item: item > 50 and notice("Mind this."))
    assert caplog.messages == ["Mind this."]


def test_a_killed_worker_is_one_clear_error():
    with pytest.raises(NeureoError, match="worker process was killed"):
        mapped(lambda item: item == 200 and os.kill(os.getpid(), signal.SIGKILL))


def test_threads_do_the_work_while_another_thread_may_hold_a_lock():
    inside, done = threading.Event(), threading.Event()

    def other():
        with fork_guard():
            inside.set()
            done.wait()

    (thread := threading.Thread(target=other)).start()
    inside.wait()
    try:
        assert mapped(lambda item: (item, os.getpid())) == [(item, os.getpid()) for item in range(400)]
    finally:
        done.set()
        thread.join()
    with fork_guard():
        assert mapped(lambda _: os.getpid())[-1] != os.getpid()


SCRIPT = """
import os, sys, time
from neureo.core.parallel import Workers
def work(part):
    if part[0]:
        os.write(1, b"%d\\n" % os.getpid())
        time.sleep(float(sys.argv[1]))
    return list(part)
try:
    with Workers(2, 8, work) as pool:
        list(pool.map(work, range(100_000)))
except KeyboardInterrupt:
    sys.exit(130)
"""


@pytest.mark.parametrize(("send", "number", "seconds"), [("killpg", "SIGINT", 600), ("kill", "SIGKILL", 0.05)])
def test_workers_end_silently_with_their_parent(send, number, seconds):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", SCRIPT, str(seconds)], start_new_session=True, **pipes) as parent:
        workers = set()
        while len(workers) < 2:
            workers.add(int(parent.stdout.readline()))
        getattr(os, send)(parent.pid, getattr(signal, number))
        assert parent.communicate(timeout=60)[1] == b""  # the pipes close only once every worker is gone
    assert parent.returncode == (130 if number == "SIGINT" else -9)
