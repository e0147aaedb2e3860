"""What a file says that each column holds reaches the table, under the model's name for it."""

import pandas as pd
import pyreadstat
import pytest

from bayesedu.data.options import Reading
from bayesedu.data.table import Table

DATA = pd.DataFrame({"WAGE": [1.5, 2.5], "AGE": [30, 40]})
USED = Reading(names=frozenset({"wage", "age"}))


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("a.dta", pyreadstat.write_dta),
        ("a.sav", pyreadstat.write_sav),
        ("a.xpt", pyreadstat.write_xport),
    ],
)
def test_stata_spss_and_sas(tmp_path, name, write):
    write(DATA, tmp_path / name, column_labels={"WAGE": "Salário  por hora"})
    table = Table.read(tmp_path / name, USED)
    assert table.variable_labels == {"wage": "Salário por hora"} and not table.doubts


@pytest.mark.parametrize(("page", "text"), [("cp1251", "Заработная плата"), ("cp1252", "Salarié")])
def test_an_old_stata_file_in_a_code_page(tmp_path, page, text):
    written = {"WAGE": text.encode(page).decode("latin-1")}
    DATA.to_stata(path := tmp_path / "a.dta", version=117, variable_labels=written)
    guessed, told = Table.read(path, USED), Table.read(path, Reading(USED.names, encoding=page))
    assert guessed.variable_labels == told.variable_labels == {"wage": text}
    assert page in guessed.doubts["wage"][0].problem and not told.doubts


@pytest.mark.parametrize("town", ["Bern", "Zürich"])
def test_a_label_that_is_cut_within_a_letter_spoils_nothing(tmp_path, town):
    data = DATA.assign(town=town.encode().decode("latin-1"))
    written = {"WAGE": "Плата".encode()[:-1].decode("latin-1")}
    data.to_stata(path := tmp_path / "a.dta", version=117, variable_labels=written)
    table = Table.read(path, USED)
    assert table.variable_labels == {"wage": "Плат"} and table.frame.town[1] == town
