"""The command as a process of its own."""

import os
import subprocess
import sys

import pytest

CODE = """
import atexit, os, sys
from femcount.cli import program, run

def work(arguments, is_alone):
    atexit.register(print, "tidied", os.environ["OPENBLAS_NUM_THREADS"])
    print("answered")
    return int(sys.argv[1])

run._run = work
program()
"""


@pytest.mark.parametrize(("status", "threads"), [(0, None), (0, "3"), (2, None)])
def test_a_quick_exit_loses_no_status_output_or_exit_handler(status, threads):
    ours = ("OPENBLAS_NUM_THREADS", "PYTHONUNBUFFERED")
    settings = {name: value for name, value in os.environ.items() if name not in ours}
    settings |= {ours[0]: threads} if threads else {}
    command = [sys.executable, "-c", CODE, str(status)]
    done = subprocess.run(command, env=settings, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stdout) == (status, f"answered\ntidied {threads or 1}\n")
