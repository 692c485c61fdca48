import numpy as np
import pandas as pd
import pytest

import femcount as fc


@pytest.fixture(scope="session")
def times():
    return fc.hawkes.simulate_events(
        (0, 500), background=0.5, excitation=1, decay=2, seed=3
    ).time.to_numpy()


@pytest.fixture(scope="session")
def series(times):
    return fc.Events(times, domain=(0, 500))


@pytest.fixture(scope="session")
def cohort():
    """Spells with gaps, exposures and ties, in no order, and a subject without events."""
    spells = pd.DataFrame(
        [("a", 33, 60, 2), ("b", 5, 40, 1), ("a", 0, 30, 1), ("c", 0, 20, 1), ("b", 40, 55, 0.5)],
        columns=["id", "entry", "exit", "size"],
    )
    tables = []
    for seed, (who, start, stop, _) in enumerate(spells[spells.id != "c"].to_numpy()):
        own = fc.hawkes.simulate_events(
            (start, stop), background=0.6, excitation=0.9, decay=1.5, seed=seed
        ).time.to_numpy()
        tables.append(pd.DataFrame({"id": who, "time": np.r_[own, own[3]]}))
    events = pd.concat(tables).sample(frac=1, random_state=0).reset_index(drop=True)
    data = fc.Events(
        events,
        coords="time",
        subject="id",
        subjects=spells,
        start="entry",
        stop="exit",
        exposure="size",
    )
    return data, events, spells


@pytest.fixture(scope="session")
def by_definition():
    """The log-likelihood and the expected count up to `end`, summed over all pairs."""

    def evaluate(events, spells, background, excitation, decay, end=np.inf):
        logs = expected = 0.0
        for who, start, stop, size in spells.to_numpy():
            past, stop = events.time[events.id == who].to_numpy(), max(min(stop, end), start)
            ages = past[(start < past) & (past <= stop), None] - past
            triggered = np.exp(-decay * np.where(ages > 0, ages, np.inf)).sum(axis=1)
            logs += np.log(size * background + excitation * triggered).sum()
            left = np.exp(-decay * np.maximum(np.array([[start], [stop]]) - past, 0))
            expected += size * background * (stop - start)
            expected += excitation / decay * (left[0] - left[1]).sum()
        return logs - expected, expected

    return evaluate
