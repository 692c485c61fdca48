import gc
import weakref

import numpy as np
import shapely

from femcount.geometry.remembering import Remembered


class Thing:
    pass


def test_only_the_same_shapes_of_the_same_owner_share_a_result():
    work, owner = Remembered(lambda owner, shapes: Thing(), 2), Thing()
    shapes = shapely.box(np.arange(3), 0, 5, 5)
    first = work(owner, shapes)
    assert work(owner, shapes.copy()) is first
    assert work(owner, shapes[::-1]) is not first and work(owner, shapes) is first
    shapes[0] = shapely.box(0, 0, 9, 9)
    assert (changed := work(owner, shapes)) is not first
    assert work(Thing(), shapes) is not changed


def test_a_result_goes_with_its_owner_or_when_another_comes():
    work, shapes = Remembered(lambda owner, shapes: Thing(), 1), np.array([shapely.box(0, 0, 1, 1)])
    first, second = Thing(), Thing()
    results = [weakref.ref(work(owner, shapes)) for owner in (first, second)]
    assert results[0]() is None and results[1]() is not None
    del second
    gc.collect()
    assert results[1]() is None
