"""Monthly school-to-work histories, turned into spells."""

from functools import cache
from itertools import groupby

import pandas as pd

from bayesedu.extending import survey_file

WHERE = (
    "It is mvad in the R package TraMineR, and datasets/mvad.csv in the Python package sequenzo."
)
EDUCATION = {"school", "FE", "HE"}
LONGEST_HOLIDAY = 3
NAMES = {"gcse5eq": "five_passes", "Grammar": "grammar", "male": "male", "catholic": "catholic"}
NAMES |= {"funemp": "father_unemployed", "fmpr": "father_professional", "Belfast": "belfast"}

ABOUT = f"""\
712 young people of the Status Zero Survey in Northern Ireland (McVicar and Anyadike-Danes, 2002),
followed monthly from September 1993 to June 1999. {WHERE}
Education ends with the first run of four or more months outside it, or with a final run. As in Li
(2006), an event falls in the middle of the month in which it is first seen. There is no instrument:
the effect of education is told from selection by repeated spells and by proportional hazards alone.
The policy is a comparison at equal frailty, not an estimate of what exams cause.
"""


def months_in_education(states: list[str]) -> int:
    month = 0
    for inside, run in groupby(states, EDUCATION.__contains__):
        length = len(list(run))
        if not inside and (length > LONGEST_HOLIDAY or month + length == len(states)):
            break
        month += length
    return month


@cache
def tables() -> dict[str, pd.DataFrame]:
    survey = pd.read_csv(survey_file("mvad/mvad.csv", WHERE), index_col="id")
    schooling, jobless = [], []
    for person, *states in survey.loc[:, "Sep.93":].itertuples():
        month = months_in_education(states)
        left = month < len(states)
        schooling.append((person, month + 0.5 * left, int(left)))
        for state, run in groupby(states[month:]):
            length = len(list(run))
            month += length
            if state == "joblessness":
                ended = month < len(states)
                jobless.append((person, length - 0.5 * (not ended), int(ended)))
    traits = (survey[list(NAMES)] == "yes").astype(int).rename(columns=NAMES)
    return {
        "schooling": pd.DataFrame(schooling, columns=["id", "months", "left"]).join(traits, "id"),
        "outcome": pd.DataFrame(jobless, columns=["id", "months", "ended"]).join(traits, "id"),
    }


def reservations(_: object) -> list[str]:
    return ["the policy compares people, and does not tell what exams cause"]
