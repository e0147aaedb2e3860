import json
import subprocess
import sys
from pathlib import Path

import h5py
import pandas as pd
import pytest
import xarray as xr

import bayesedu as be
from tests.families.ordered_tobit.samples import model, students

pytestmark = pytest.mark.filterwarnings("ignore::bayesedu.ConvergenceWarning")
SAVED = sorted(Path(__file__).parents[1].joinpath("fixtures").glob("*.nc"))


@pytest.fixture(scope="module")
def fit():
    data = students().assign(surname="Unused", rich=lambda d: d.x > 0)
    data.loc[3, "z"] = None
    terms = "grade ~ scale(x) + poly(z, 2) + area"
    fit = model(data, schooling=terms, missing="drop", limits=(0, None)).fit(seed=1, draws=50)
    fit.policy(be.Policy("Move", set={"area": "'city'", "z": "z + 1"}, by="rich"))
    return fit


def test_a_new_process_gives_the_same_results(fit, tmp_path):
    code = "import sys, bayesedu as be; f = be.load(sys.argv[1]); "
    code += "print(f, f.summary().to_csv(), f.policy().to_csv())"
    output = subprocess.check_output(
        [sys.executable, "-c", code, fit.save(tmp_path / "fit.nc")], text=True
    )
    assert output == f"{fit} {fit.summary().to_csv()} {fit.policy().to_csv()}\n"
    assert "1 dropped" in output


def test_plain_xarray_opens_the_file(fit, tmp_path):
    path = fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(path) as tree:
        assert tree.attrs["format_version"] == 2
        assert json.loads(tree.attrs["model"])["family"] == "ordered_tobit"
        assert tree["posterior"].attrs["sampling_time"] > 0
        assert list(tree["posterior"]["level"].values) == ["9", "10", "11"]
    assert b"Unused" not in path.read_bytes()


def with_its_family(path):
    """So that one worker compiles the family's kernels, not two."""
    groups = [
        group
        for group in ("household", "equilibrium", "allocation", "stopping", "system", "dynamic")
        if group in path.stem
    ]
    return pytest.param(path, id=path.stem, marks=[*map(pytest.mark.xdist_group, groups)])


WITH_DATA = [
    with_its_family(p) for p in SAVED if "format_1" in p.stem and "without_data" not in p.stem
]


@pytest.mark.parametrize("path", [with_its_family(path) for path in SAVED])
def test_fits_saved_by_earlier_releases_open_whole(path):
    fit = be.load(path)
    for name, table in {"summary": fit.summary().reset_index(), "policies": fit.policy()}.items():
        expected = pd.read_csv(path.with_suffix(f".{name}.csv"))
        pd.testing.assert_frame_equal(table, expected, rtol=1e-6, check_dtype=False)


def test_damaged_and_newer_files_are_explained(fit, tmp_path):
    path = fit.save(tmp_path / "fit.nc")
    (cut := tmp_path / "cut.nc").write_bytes(path.read_bytes()[:5000])
    with pytest.raises(be.InputError, match="damaged"):
        be.load(cut)
    xr.Dataset(attrs={"format_version": 99}).to_netcdf(path, engine="h5netcdf")
    with pytest.raises(be.InputError, match=r"format 99.*Upgrade"):
        be.load(path)


def test_a_fit_saved_without_its_data(fit, tmp_path):
    with pytest.warns(be.ModelWarning, match="cannot be computed"):
        path = fit.save(tmp_path / "shared.nc", include_data=False)
    with xr.open_datatree(path) as tree:
        assert set(tree.children) == {"posterior"}
        assert not {"person", "group"} & set(tree["posterior"].dims)
    assert students().x.to_numpy()[:2].tobytes() not in path.read_bytes()
    shared = be.load(be.load(path).save(tmp_path / "again.nc"))
    pd.testing.assert_frame_equal(shared.summary(), fit.summary())
    pd.testing.assert_frame_equal(shared.policy(), fit.policy())
    assert "1 dropped" in repr(shared) and shared.verdict == fit.verdict
    assert {p.name for p in shared.export(tmp_path)} >= {"estimates.tex", "policies.md"}
    for attempt in [
        lambda: shared.policy(be.Policy("P")),
        lambda: shared.loo(),
        lambda: shared.report("x"),
    ]:
        with pytest.raises(be.InputError, match="saved without its data"):
            attempt()


def test_a_failed_write_leaves_the_old_file(fit, tmp_path, monkeypatch):
    before = fit.save(path := tmp_path / "fit.nc").read_bytes()

    def fill_the_disk(self, partial, **_):
        partial.write_bytes(b"half")
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(xr.DataTree, "to_netcdf", fill_the_disk)
    with pytest.raises(be.InputError, match="No space left"):
        fit.save(path)
    assert path.read_bytes() == before and list(tmp_path.iterdir()) == [path]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"outcome": "y ~ I(print(x))"}, 'calls "print"'),
        ({"data": "other.csv"}, "tables is missing"),
    ],
)
def test_an_edited_fit_runs_no_python_and_reads_no_file(fit, tmp_path, change, message):
    with h5py.File(path := fit.save(tmp_path / "fit.nc"), "r+") as file:
        file.attrs["model"] = json.dumps(json.loads(file.attrs["model"]) | change)
        if "data" in change:
            del file["tables"]
    with pytest.raises(be.InputError, match=message):
        be.load(path)
