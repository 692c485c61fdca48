import subprocess
import sys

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
