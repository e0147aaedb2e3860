"""A small regression, whose columns have short names."""

import html
import re

import numpy as np
import pandas as pd

import bayesedu as be

LABELS = {"pay": "Hourly pay (euros)", "dist": "Distance to college (km)", "reg": "Region"}
POLICY = be.Policy("Nearer", set={"dist": "dist / 2"})
AWKWARD = r"=SUM(A1) <b>$\frac{$ 5% & [x](y) | a_b `c` ~~d~~ #1 &amp;"


def people(seed=0):
    rng = np.random.default_rng(seed)
    dist, reg = rng.uniform(0, 20, 200), rng.integers(1, 3, 200)
    pay = 20 - 0.3 * dist + reg + rng.normal(size=200)
    return pd.DataFrame({"pay": pay, "dist": dist, "reg": reg, "noise": rng.normal(size=200)})


def fitted(data, outcome="pay ~ dist + C(reg)", draws=None, **keys):
    return be.OrderedTobit(data, outcome=outcome, **keys).fit(seed=1, draws=draws, cores=1)


def visible(page):
    return html.unescape(re.sub(r"<style.*?</style>|<[^>]*>", " ", page, flags=re.S))
