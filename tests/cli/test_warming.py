import subprocess
import sys

import pytest

CODE = """
import gc
from numba.core.dispatcher import Dispatcher
import femcount as fc
from femcount.cli.warming import exercise

def compiled():
    loops = [each for each in gc.get_objects() if isinstance(each, Dispatcher)]
    ours = [each for each in loops if each.py_func.__module__.startswith("femcount")]
    return {each: list(each.signatures) for each in ours if each.signatures}

exercise()
before = compiled()
fc.fit(fc.datasets.nc_sids().data)
fc.fit(fc.datasets.gorillas().data, mesh=150)
after = compiled()
assert len(before) >= 10
assert not [each for each in before if before[each] != after[each]]
"""


def test_the_second_process_compiles_for_the_very_types_that_fits_use():
    subprocess.run([sys.executable, "-c", CODE], check=True)


ENDLESS = """
import multiprocessing, time
from femcount.cli import warming

started = multiprocessing.Event()
warming.supernodal.is_cached, warming.threads = lambda: False, lambda: 2
warming.exercise = lambda: (started.set(), time.sleep(600))
with warming.warming():
    assert started.wait(60)
assert not multiprocessing.active_children()
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only a fork inherits the stand-ins")
def test_the_second_process_ends_with_the_command():
    subprocess.run([sys.executable, "-c", ENDLESS], check=True, timeout=120)
