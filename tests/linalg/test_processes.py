import os
import signal
import sys
import time
from functools import partial

import pytest

from femcount.linalg.processes import forking, in_processes

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="nothing is forked elsewhere")


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setenv("FEMCOUNT_THREADS", "2")


def meeting(folder, then=os.getpid):
    """A task that ends only once two processes have each begun one."""
    (folder / str(os.getpid())).touch()
    deadline = time.monotonic() + 30
    while len(list(folder.iterdir())) < 2:
        assert time.monotonic() < deadline
        time.sleep(0.01)
    return then()


@on_linux
def test_tasks_are_shared_with_a_copy(tmp_path):
    with forking():
        found = in_processes([partial(meeting, tmp_path)] * 2, "")
    assert os.getpid() in found and len(set(found)) == 2


def test_results_keep_their_order_however_many_there_are():
    with forking():
        assert in_processes([partial(pow, k, 2) for k in range(300)], "") == [
            k**2 for k in range(300)
        ]


def test_nothing_is_forked_unasked_or_on_one_core(monkeypatch):
    monkeypatch.setattr(os, "fork", lambda: pytest.fail("forked"), raising=False)
    assert set(in_processes([os.getpid] * 4, "")) == {os.getpid()}
    monkeypatch.setenv("FEMCOUNT_THREADS", "1")
    with forking():
        assert set(in_processes([os.getpid] * 4, "")) == {os.getpid()}


@on_linux
@pytest.mark.parametrize("mishap", [lambda: 1 / 0, lambda: signal.raise_signal(signal.SIGKILL)])
def test_what_a_copy_fails_to_finish_is_done_again(mishap, tmp_path):
    first = os.getpid()
    task = partial(meeting, tmp_path, lambda: "done" if os.getpid() == first else mishap())
    with forking():
        assert in_processes([task] * 2, "") == ["done"] * 2


def test_a_task_that_fails_anywhere_raises_here():
    with forking(), pytest.raises(ZeroDivisionError):
        in_processes([int, lambda: 1 / 0, int], "")


@pytest.mark.parametrize("tasks", [None, [int, int]])
def test_chores_are_done_once_with_or_without_tasks(tasks, tmp_path):
    with forking([(tmp_path / name).mkdir for name in "ab"]):
        assert tasks is None or in_processes(tasks, "") == [0, 0]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a", "b"]


def test_the_first_task_is_done_in_this_process():
    with forking():
        assert in_processes([os.getpid, int, int], "")[0] == os.getpid()
