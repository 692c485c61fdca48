import sys
import threading

import numpy as np
import pytest

import femcount as fc
from femcount.studies import executors
from femcount.studies.runner import Run
from femcount.studies.samples import NoSamplesError

CALLS = []


def noise(scale, generator):
    here = threading.current_thread() is threading.main_thread()
    x = scale * generator.standard_normal((2, 3))
    return {"x": x, "u": generator.random(), "in main thread": here}


def fragile(_, generator):
    u = generator.random()
    if u < 0.25:
        raise ValueError("too low")
    return {"u": u, "square": u**2} if u < 0.75 else {"u": u, "square": OverflowError("too high")}


def interrupted(limit, generator):
    CALLS.append(limit)
    if len(CALLS) == limit:
        raise KeyboardInterrupt
    return {"u": generator.random()}


@pytest.fixture(autouse=True)
def no_calls_yet():
    CALLS.clear()


@pytest.fixture
def portable():
    """Let workers receive this module's functions, since they can't import it."""
    import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    yield
    cloudpickle.unregister_pickle_by_value(sys.modules[__name__])


def test_a_sample_depends_on_neither_batches_nor_count(tmp_path):
    few = Run(tmp_path / "a").simulate("n", noise, 1, 5, batch=1)
    many = Run(tmp_path / "b").simulate("n", noise, 1, 40, batch=7)
    np.testing.assert_array_equal(few["x"], many["x"][:5])
    assert many["x"].shape == (40, 2, 3)
    assert len(set(many["u"])) == 40


def test_names_and_seeds_give_separate_streams(tmp_path):
    pairs = [(0, "a"), (0, "b"), (1, "a")]
    draws = [Run(tmp_path, seed=seed).simulate(name, noise, 1, 10)["u"] for seed, name in pairs]
    assert len(set(np.concatenate(draws))) == 30


def test_an_interrupted_run_resumes_where_it_stopped(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        Run(tmp_path).simulate("n", interrupted, 8, 12, batch=3)
    resumed = Run(tmp_path).simulate("n", interrupted, 8, 12, batch=2)
    assert (resumed.resumed, len(CALLS)) == (6, 8 + 6)
    whole = Run(tmp_path / "other").simulate("n", interrupted, 8, 12)
    np.testing.assert_array_equal(resumed["u"], whole["u"])


def test_saved_samples_serve_only_the_same_seed_and_setting(tmp_path):
    first = Run(tmp_path).simulate("n", noise, 1, 6)
    assert Run(tmp_path, seed=1).simulate("n", noise, 1, 6).resumed == 0
    np.testing.assert_array_equal(Run(tmp_path).simulate("n", noise, 2, 6)["x"], 2 * first["x"])
    assert Run(tmp_path).simulate("n", fragile, 1, 6).resumed == 0
    fewer = Run(tmp_path).simulate("n", noise, 1, 4)
    assert fewer.resumed == 4
    np.testing.assert_array_equal(fewer["x"], first["x"][:4])


def test_a_damaged_file_is_computed_again(tmp_path):
    first = Run(tmp_path).simulate("n", noise, 1, 6, batch=2)
    path = next(tmp_path.rglob("2.npz"))
    path.write_bytes(path.read_bytes()[:200])
    again = Run(tmp_path).simulate("n", noise, 1, 6, batch=2)
    assert again.resumed == 4
    np.testing.assert_array_equal(again["x"], first["x"])


def test_failures_keep_their_place_and_survive_resuming(tmp_path):
    run = Run(tmp_path)
    u = np.array([run.generator("n", index).random() for index in range(30)])
    for samples in (run.simulate("n", fragile, None, 30) for _ in range(2)):
        np.testing.assert_array_equal(samples["u"], np.where(u < 0.25, np.nan, u))
        np.testing.assert_array_equal(np.isnan(samples["square"]), (u < 0.25) | (u >= 0.75))
        expected = [(i, "sample", "ValueError: too low") for i in np.flatnonzero(u < 0.25)]
        expected += [(i, "square", "OverflowError: too high") for i in np.flatnonzero(u >= 0.75)]
        assert list(samples.failures) == sorted(expected)


def test_asking_for_what_no_sample_gave_names_the_cause(tmp_path):
    with pytest.raises(NoSamplesError, match="TypeError"):
        Run(tmp_path).simulate("n", noise, None, 3)["x"]


def test_the_users_size_comes_before_the_papers(tmp_path):
    runs = [Run(tmp_path), Run(tmp_path, full=True), Run(tmp_path, samples=7, full=True)]
    assert [run.size(10, 1000) for run in runs] == [10, 1000, 7]


def test_a_dask_cluster_gives_the_same_samples(tmp_path, portable):
    distributed = pytest.importorskip("distributed")
    options = {"processes": False, "protocol": "tcp://", "host": "127.0.0.1"}
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
        executors.executor(None, cluster.scheduler_address) as pool,
    ):
        remote = Run(tmp_path / "a", executor=pool).simulate("n", noise, 1, 12)
    assert pool.workers == 2
    assert not remote["in main thread"].any()
    np.testing.assert_array_equal(remote["x"], Run(tmp_path / "b").simulate("n", noise, 1, 12)["x"])


def test_an_absent_scheduler_is_bad_input(monkeypatch):
    def refuse(*_, **__):
        raise OSError("timed out")

    monkeypatch.setattr(pytest.importorskip("distributed"), "Client", refuse)
    with pytest.raises(fc.InputError, match="No Dask scheduler"), executors.executor(None, "x"):
        pass


def test_a_scheduler_without_dask_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(fc.InputError, match=r"femcount\[dask\]"), executors.executor(None, "x"):
        pass
