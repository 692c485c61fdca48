import io
import sys

import pytest

from femcount import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "delay", "setting", "shown"),
    [
        (Terminal, 0, "", True),
        (io.StringIO, 0, "", False),
        (Terminal, 60, "", False),
        (Terminal, 0, "0", False),
    ],
)
def test_a_bar_shows_only_on_long_work_in_a_terminal(monkeypatch, stream, delay, setting, shown):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "DELAY", delay)
    monkeypatch.setenv("FEMCOUNT_PROGRESS", setting)
    assert list(progress.progress(range(3), "Looping")) == [0, 1, 2]
    with progress.progress_bar("Stepping", 2) as bar:
        bar.update()
    written = sys.stderr.getvalue()
    assert ("Looping" in written and "Stepping" in written) if shown else not written
