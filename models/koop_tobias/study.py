"""The wage panel of Koop and Tobias (2004), as people and wages."""

import pandas as pd

from bayesedu.extending import survey_file

WHERE = "It is in the Journal of Applied Econometrics Data Archive, and is Greene's Table F3.2."
NAMES = {"PERSONID": "id", "EDUC": "grade", "LOGWAGE": "log_wage", "POTEXPER": "experience"}
NAMES |= {
    "FATHERED": "father",
    "MOTHERED": "mother",
    "BRKNHOME": "broken_home",
    "SIBLINGS": "siblings",
}

ABOUT = f"""\
2,178 white men of the NLSY79 (US Bureau of Labor Statistics), 1979-93, in years of at least 30 weeks
and 800 hours of work: the sample of Koop and Tobias (2004). {WHERE}
A man's grade is his highest, and wages from before he reached it are left out, since the model has
no return to school. Experience is potential experience.
"""


def tables() -> dict[str, pd.DataFrame]:
    panel = pd.read_csv(survey_file("koop-tobias/koop_tobias.csv", WHERE))
    panel = panel.rename(columns=str.strip).rename(columns=NAMES)
    final = panel[panel["grade"] == panel.groupby("id")["grade"].transform("max")]
    return {
        "schooling": final.drop_duplicates("id"),
        "wages": final[["id", "log_wage", "experience"]],
    }
