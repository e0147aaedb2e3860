import numpy as np
import pytest

import bayesedu as be
from tests.families.bivariate_hazard.samples import PRESPLIT, TRUTH, model, presplit, tables


def changed(which, column, row, value):
    data = [table.astype({column: float} if column in table else {}) for table in tables()]
    data[which].loc[row, column] = value
    return data


@pytest.mark.parametrize(
    ("data", "settings", "message"),
    [
        (
            changed(1, "months", 3, -2),
            {},
            r'"months" has the value -2 in 1 row \(first: row 3\).*negative',
        ),
        (changed(1, "months", 3, 0), {}, '"months" has the value 0.*zero length'),
        (
            (tables()[0].assign(a=5), tables()[1]),
            {"schooling": {"start": "a"}},
            '"to" has the value.*before "a"',
        ),
        (changed(1, "months", 3, 11), {}, "value 11.*beyond the last of outcome.breaks, 10"),
        (changed(0, "dropped", 3, 2), {}, '"dropped" has the value 2.*must be 0 or 1'),
        (changed(1, "found", slice(None), 0), {}, "outcome hazard has no events"),
        (changed(1, "id", slice(None), 999), {}, '"id" has the value 999.*no such id'),
        (changed(1, "x", 3, np.nan), {}, 'missing from "x"'),
        (
            changed(1, "months_in_school", 3, 1),
            {"outcome": {"school_duration": "months_in_school"}},
            "not that person's last",
        ),
        (None, {"outcome": {"breaks": [0, 5, 5, 10]}}, "must rise strictly"),
        (None, {"outcome": {"breaks": [1, 10]}}, "start before the first"),
        (None, {"outcome": {"formula": "found ~ months"}}, "the time itself"),
        (None, {"outcome": {"stpo": "months"}}, '"outcome.stpo" is unknown. Did you mean "stop"'),
        (None, {"outcome": {"stop": "month"}}, 'no column "month", which outcome.stop uses'),
        (None, {"outcome": {"data": None}}, '"outcome.data" is missing'),
        (None, {"outcome": None, "schooling": None}, "no hazard"),
        (None, {"outcome": {"varying": {"d": "months_in_school > 6"}}}, "in the formula instead"),
        (None, {"person": None}, '"person" is missing'),
        (None, {"schooling": {"varying": {"x": "x * elapsed"}}}, "a column already"),
        (
            None,
            {"policy": [{"name": "P", "set": {"months_in_school": 12}}]},
            "schooling hazard determines",
        ),
        (None, {"policy": [{"name": "P", "set": {"x": "x + free_from"}}]}, 'no column "free_from"'),
    ],
)
def test_bad_input_is_explained(data, settings, message):
    with pytest.raises(be.InputError, match=message):
        model(data, **settings)


def test_default_breaks_share_out_the_events():
    spells = (
        model(tables(400), outcome={"breaks": None}).parts.data.inputs.hazards["outcome"].spells
    )
    assert len(spells.width) == 27 and np.ptp(spells.interval_events) <= 2


def test_school_duration_is_filled_in():
    school, jobs = tables()
    filled = model(
        (school, jobs.drop(columns="months_in_school")),
        outcome={"school_duration": "months_in_school"},
    )
    np.testing.assert_array_equal(filled.log_likelihood(TRUTH), model().log_likelihood(TRUTH))


def test_a_person_with_an_incomplete_school_row_is_dropped_whole():
    school, jobs = tables()
    split = presplit(school)
    person = next(i for i in split.id[split.id.duplicated()] if i in set(jobs.id))
    split.loc[split.index[split.id == person][-1], "x"] = np.nan
    dropped = model((split, jobs), PRESPLIT, missing="drop")
    assert "people: 149" in repr(dropped) and "2 dropped" in repr(dropped)
    np.testing.assert_allclose(
        dropped.log_likelihood(TRUTH), np.delete(model().log_likelihood(TRUTH), person)
    )


def test_an_interval_that_nobody_reaches_draws_a_warning():
    with pytest.warns(be.ModelWarning, match="Nobody is at risk in the outcome interval 10-20"):
        model(outcome={"breaks": [0, 2, 10, 20]})


def test_late_entry_with_frailty_draws_a_warning():
    school, jobs = tables()
    with pytest.warns(be.ModelWarning, match="Entry is late in 150 schooling spells"):
        model((school.assign(a=school.to / 2), jobs), {"start": "a", "breaks": [0, 8, 12]})


@pytest.mark.parametrize("spell", [None, "child"])
def test_the_spells_of_a_cluster_are_kept_apart_in_any_order(spell):
    school = tables()[0].assign(child=lambda d: d.id, id=lambda d: d.id // 5)
    school["x"] = school.x.round() if spell else school.x  # Without an id, covariates must tell.
    shuffled = presplit(school).sample(frac=1, random_state=0)
    rows = (
        model((shuffled, None), PRESPLIT | {"spell": spell}, None)
        .parts.data.inputs.hazards["schooling"]
        .rows
    )
    children = rows.table.frame.groupby(rows.spell)["child"]
    assert children.ngroups == 150 and (children.nunique() == 1).all()
