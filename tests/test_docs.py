"""The manual's longer examples, run as they are printed."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest

DOCS = Path(__file__).parents[1] / "docs"


def test_the_guide_to_wrapping_a_solver(tmp_path):
    code = "\n".join(re.findall(r"```python\n(.*?)```", (DOCS / "solvers.md").read_text(), re.S))
    (script := tmp_path / "guide.py").write_text(code)
    found = runpy.run_path(script)
    draws = found["trace"]["posterior"]["benefit"]
    assert float(draws.mean()) == pytest.approx(0.4, abs=3.5 * float(draws.std()))
    assert float(draws.std()) < 0.1
    assert np.diff(found["reservation_wages"](0.4, 0.9, 12)).max() < 0
