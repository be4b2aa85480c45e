import os
from functools import partial

import pytest

from neureo.core.errors import InputError
from neureo.core.resources import limited_to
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
        run_shards(work, range(4), tmp_path, "")
        assert done == [0, 1, "stopped", 2, 3] and len(list(tmp_path.iterdir())) == 4
        assert next(read(run_shards(work, [0, 5], tmp_path, ""))) == (0, 25)  # cut up anew
