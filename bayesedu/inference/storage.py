"""The file `fit.nc`: draws, the model as JSON and the rows that it was fitted to. No pickles."""

import json
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api.types import is_integer_dtype, is_numeric_dtype

from bayesedu.data.table import Table
from bayesedu.data.writing import replacing
from bayesedu.errors import InputError

FORMAT_VERSION = 2


def write_fit(
    path: Path,
    idata: xr.DataTree,
    model: Mapping[str, Any],
    tables: Mapping[str, Table],
    findings: str,
) -> None:
    tree = idata.copy()
    tree.attrs.update(format_version=FORMAT_VERSION, model=json.dumps(model), findings=findings)
    for name, table in tables.items():
        tree[f"tables/{name}"] = _encode(table)
    with replacing(path) as partial:
        tree.to_netcdf(partial, engine="h5netcdf")


def read_fit(path: Path) -> tuple[xr.DataTree, dict[str, Any], dict[str, Table], int]:
    """The draws, the model's settings, its tables and the version of the format."""
    if not path.is_file():
        raise InputError(f"There is no saved fit at {path}. Check the path, or run a fit first.")
    try:
        with xr.open_datatree(path, engine="h5netcdf") as opened:
            tree = opened.load()
        if (version := tree.attrs.pop("format_version")) <= FORMAT_VERSION:
            stored = tree["tables"].children if "tables" in tree.children else {}
            tables = {
                name: _decode(node.to_dataset(), int(version)) for name, node in stored.items()
            }
            model = json.loads(tree.attrs.pop("model"))
            tree.attrs.pop("findings", None)  # for those who open the file with other tools
            return tree.drop_nodes("tables", errors="ignore"), model, tables, int(version)
    except (BlockingIOError, PermissionError) as error:
        raise InputError(
            f"{path} is locked by another program, or you may not read it. Close whatever has it "
            "open, check its permissions, and try again."
        ) from error
    except (OSError, ValueError, KeyError, TypeError, RuntimeError) as error:
        raise InputError(
            f"{path} is damaged or cut short, or is not a fit saved by bayesedu. Restore it, or fit again."
        ) from error
    raise InputError(
        f"{path} has format {version}, and this bayesedu reads up to {FORMAT_VERSION}. Upgrade bayesedu."
    )


def _encode(table: Table) -> xr.Dataset:
    """Numbers as they are, and anything else as codes. A column's name may hold any character."""
    variables = {}
    for position, (name, values) in enumerate(table.frame.items()):
        attributes = {"long_name": name}
        if is_numeric_dtype(values):
            exact = is_integer_dtype(values) and not values.hasnans
            if exact:
                stored = values.to_numpy(getattr(values.dtype, "numpy_dtype", None))
            else:
                stored = values.to_numpy(float, na_value=np.nan)
        else:
            coded = values.astype("category").cat
            stored = coded.codes.to_numpy()
            coding = {
                "categories": coded.categories.tolist(),
                "ordered": bool(coded.ordered),
                "categorical": values.dtype == "category",
            }
            attributes["coding"] = json.dumps(coding, default=str)
        variables[f"column_{position}"] = ("row", stored, attributes)
    index = table.frame.index
    rows = index.to_numpy() if is_integer_dtype(index) else np.arange(len(index))
    labels = {name: codes for name, codes in table.labels.items() if name in table.frame}
    about = {"source": table.path or "", "dropped": table.dropped, "labels": json.dumps(labels)}
    about["left_out"] = json.dumps(table.left_out)
    titles = {name: text for name, text in table.variable_labels.items() if name in table.frame}
    about["variable_labels"] = json.dumps(titles)
    about["first_format"] = table.format_version or FORMAT_VERSION
    return xr.Dataset(variables, {"row": rows}, about)


def _decode(dataset: xr.Dataset, version: int) -> Table:
    columns = {}
    for position in range(len(dataset)):
        variable = dataset[f"column_{position}"]
        values = variable.to_numpy()
        if "coding" in variable.attrs:
            coding = json.loads(variable.attrs["coding"])
            coded = pd.Categorical.from_codes(values, coding["categories"], coding["ordered"])
            values = coded if coding["categorical"] else np.asarray(coded)
        columns[variable.attrs["long_name"]] = values
    labels = {
        name: {int(code): text for code, text in codes.items()}
        for name, codes in json.loads(dataset.attrs["labels"]).items()
    }
    frame = pd.DataFrame(columns, index=dataset["row"].to_numpy())
    source, dropped = dataset.attrs["source"] or None, int(dataset.attrs["dropped"])
    left_out = json.loads(dataset.attrs.get("left_out", "{}"))
    first = int(dataset.attrs.get("first_format", version))
    titles = json.loads(dataset.attrs.get("variable_labels", "{}"))
    table = Table(frame, source, dropped, labels, format_version=first, is_clean=True)
    return replace(table, left_out=left_out, variable_labels=titles)
