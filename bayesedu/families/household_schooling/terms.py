"""The named terms of Appendix A of Todd and Wolpin (2003), for any school system.

A name carries the ages and grades of its system, as `home_boy_12_15` does in the paper's. Priors are
given for shocks of the sizes in `USUAL_SD`.
"""

from typing import NamedTuple

from .keys import School, span

SEXES = {"girl": 0, "boy": 1}
PRIME = 35  # the husband's age from which income is counted
USUAL_SD = {"income": 0.6, "wage": 0.6, "boys": 0.4, "girls": 0.4, "pregnancy": 15.0}


class Term(NamedTuple):
    expression: str
    sd: float  # of the default prior
    mean: float = 0.0
    by_type: bool = False


def utility(s: School) -> dict[str, Term]:
    primary, *later = s.milestones
    stages = ["primary", "secondary", *(f"grade_{grade}" for grade in later[1:])]
    last, ordered = s.leaves - 1, min(s.ordered_from, s.works_from)
    ages = {str(age): f"age == {age}" for age in range(s.starts, ordered)}
    ages[span(ordered, s.works_from - 1, "_")] = f"age >= {ordered} and age < {s.works_from}"
    ages[teens := span(s.works_from, last, "_")] = "teen"
    terms = {
        "children": Term("children", 1.0, 0.5, True),
        "children_squared": Term("children**2", 0.2, -0.2, True),
        "mean_grade": Term("mean_grade", 0.08, by_type=True),
        "total_grades": Term("children * mean_grade", 0.03, 0.03, True),
        "infants": Term("infants", 1.0),
        "infants_squared": Term("infants**2", 0.5),
        **{
            f"{stage}_done": Term(f"grade >= {grade}", 0.05, by_type=True)
            for stage, grade in zip(stages, s.milestones, strict=False)
        },
        "pregnant_newlywed": Term("newlywed", 10.0),
        **{
            f"pregnant_{low}_{low + 4}": Term(f"wife_age >= {low} and wife_age <= {low + 4}", 10.0)
            for low in (20, 25, 30, 35)
        },
        "pregnant_40_on": Term("wife_age >= 40", 15.0),
        "pregnant_again": Term("newborn", 10.0),
        **{
            f"school_secondary_{sex}": Term(
                f"school and teen and {sex} and grade >= {primary}", 0.1
            )
            for sex in ("boy", "girl")
        },
        "school_on_time": Term("school and teen and behind <= 0", 0.15, by_type=True),
        **{
            f"school_behind_{n}": Term(f"school and teen and behind >= {n}", 0.1, by_type=n == 1)
            for n in (1, 2, 3)
        },
        "school_on_time_boy": Term("school and teen and boy and behind <= 0", 0.1),
        **{
            f"{activity}_behind_{n}{'_boy' * boy}": Term(
                f"{activity} and teen and behind >= {n}{' and boy' * boy}", 0.15
            )
            for activity, boy in (("school", 1), ("home", 0), ("home", 1))
            for n in (1, 2, 3)
        },
        f"school_at_{s.works_from}": Term(f"school and age == {s.works_from}", 0.1),
        **{
            f"home_{sex}_{name}": Term(f"home and {sex} and {text}", 0.25, 0.3, True)
            for sex in ("boy", "girl")
            for name, text in ages.items()
        },
        f"home_girl_{span(s.late, last, '_')}_little": Term(
            f"(home and girl and age >= {s.late}) * little", 0.1
        ),
        f"home_girl_{teens}_little": Term("(home and girl and teen) * little", 0.1),
        "school_distance": Term(f"(school and grade >= {primary}) * distance", 0.15),
    }
    if later and later[0] < s.top_grade:
        name, beyond = f"school_grade_{later[0] + 1}", f"school and grade >= {later[0]}"
        terms |= {
            name: Term(beyond, 0.4, by_type=True),
            f"{name}_boy": Term(f"boy and {beyond}", 0.2),
        }
    if s.starts + s.top_grade < s.leaves:
        terms["school_after_top_grade"] = Term(f"school and grade == {s.top_grade}", 0.4, -0.4)
    return terms


def home_shock(s: School) -> dict[str, Term]:
    bands = {span(s.starts, s.works_from - 1, "_"): ("not teen", 0.6)}
    if s.late > s.works_from:
        bands[span(s.works_from, s.late - 1, "_")] = (f"teen and age < {s.late}", 0.0)
    return {
        f"{sex}_{name}": Term(f"{sex} and {ages}", 0.2, mean)
        for sex in ("boy", "girl")
        for name, (ages, mean) in bands.items()
    }


def income(_: School) -> dict[str, Term]:
    return {
        "husband_age": Term(f"husband_age - {PRIME}", 0.02),
        "husband_age_squared": Term(f"(husband_age - {PRIME})**2", 0.001),
    }


def wage(s: School) -> dict[str, Term]:
    terms, last = {"boy": Term("boy", 0.3)}, s.leaves - 1
    if last > s.works_from:
        terms["age"] = Term(f"age - {s.works_from}", 0.1)
    for first, sd in ((s.late, 0.3), (last, 0.2)) if s.late > s.works_from else ():
        name = f"age_{span(first, last, '_')}"
        terms |= {
            name: Term(f"age >= {first}", sd),
            f"{name}_boy": Term(f"boy and age >= {first}", 0.2),
        }
    return terms


def failure(s: School) -> dict[str, Term]:
    late, high = s.starts + 2, s.milestones[0] + 1
    return {
        "grade": Term("grade", 0.3),
        "age": Term(f"age - {s.starts + 4}", 0.3),
        "boy": Term("boy", 0.5),
        f"no_grade_at_{late}": Term(f"age >= {late} and grade == 0", 1.0),
        f"grade_{high}_on": Term(f"grade >= {high}", 0.8, by_type=True),
        f"grade_{high}_on_boy": Term(f"boy and grade >= {high}", 0.5),
    }
