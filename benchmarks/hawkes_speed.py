"""How a Hawkes fit's time grows with the number of events: python -m benchmarks hawkes"""

from functools import partial

import femcount as fc
from benchmarks.harness import Row, timed


def series(events: int) -> fc.Events:
    """About this many events, half of them triggered."""
    times = fc.hawkes.simulate_events((0, events), background=0.5, excitation=1, decay=2, seed=0)
    return fc.Events(times, domain=(0, events))


def run() -> list[Row]:
    small, large = (timed(partial(fc.hawkes.fit, series(size)))[1] for size in (10**5, 10**6))
    smooth = timed(partial(fc.hawkes.fit, series(10**4), background="smooth"))[1]
    return [
        Row("Constant background, 10⁵ events", f"{small:.2f} s"),
        Row("Constant background, 10⁶ events", f"{large:.2f} s"),
        Row("10⁶ events against 10⁵", f"{large / small:.1f}×"),
        Row("Smooth background, 10⁴ events", f"{smooth:.2f} s"),
    ]
