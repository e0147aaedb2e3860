"""A study's fits are made once for the same code, and its report says where."""

import numpy as np
import pandas as pd
import pytest

import bayesedu as be
from bayesedu.inference import samplers
from provenance import records
from reports import build, depends
from reports.kept_fits import facts_of, keeping_fits
from tests.stand_ins import SHORT, unconcerned


@unconcerned
def test_a_fit_outlasts_a_change_to_the_report_and_no_other(checkout, monkeypatch):
    x, error = np.random.default_rng(1).normal(size=(2, 50))
    model = be.OrderedTobit(pd.DataFrame({"x": x, "y": x + error}), outcome="y ~ x")

    def fitted(**options):
        with keeping_fits(checkout.root / ".work", depends.of_fit(checkout.root, "one")) as kept:
            return model.fit(**SHORT | options), kept

    first, kept = fitted()
    assert not facts_of(kept[0])["converged"] and be.load(kept[0]).summary().equals(first.summary())
    checkout.commit({"bayesedu/report/page.py": "changed = 1"})
    monkeypatch.setattr(samplers, "run", lambda *_: 1 / 0)
    assert fitted()[0].summary().equals(first.summary())

    checkout.write({"reports/first/README.md": "# A study\n"})
    folder, code = checkout.root / "reports/first", depends.of_report(checkout.root, "first")
    build.sign(folder, code, kept)
    line = (folder / "README.md").read_text().splitlines()[-1]
    assert line.startswith(f"Fitted at commit {facts_of(kept[0])['commit'][:7]}")
    assert f"Written at commit {code.commit[:7]}" in line and not records.altered(folder)

    with pytest.raises(ZeroDivisionError):
        fitted(seed=2)
    checkout.commit({"bayesedu/model.py": "changed = 1"})
    with pytest.raises(ZeroDivisionError):
        fitted()
