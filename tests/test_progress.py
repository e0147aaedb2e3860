"""In a log, a long stage says how far it is."""

import re
import time

from bayesedu import progress


def test_lines_stand_in_for_a_bar_only_in_a_command(capsys, monkeypatch):
    monkeypatch.setattr(progress, "LINE_SECONDS", 0.02)
    with progress.progress_bar("Unasked", 4):
        time.sleep(0.1)
    printed = ""
    with progress.logging_progress(), progress.progress_bar("Sampling", 4) as advance:
        advance(1)
        while "left" not in printed:
            time.sleep(0.02)
            printed += capsys.readouterr().err
    assert (
        re.search(r"Sampling: 25%, about \d+ seconds? left", printed) and "Unasked" not in printed
    )
