"""The commands and their flags. This module imports nothing heavy, so that `--help` answers at once."""

import gc
import os
import sys
from pathlib import Path
from typing import Annotated, Literal

from cyclopts import App, CycloptsError, Parameter

from bayesedu.errors import InputError
from bayesedu.version import __version__
from . import terminal
from .terminal import BAD_INPUT, INTERRUPTED
from .workers import executor_at

Sampler = Literal["gibbs", "paper", "nuts", "surrogate"]
Folder = Annotated[Path, Parameter(name="DIR")]

app = App(
    name="bayesedu",
    version=__version__,
    help="From a survey file to a converged posterior, policy effects and a report.",
    help_epilogue="Exit status: 0 done; 2 bad input; 3 results written, but not converged or not calibrated.",
    default_parameter=Parameter(negative=()),
    result_action="return_value",
    suppress_keyboard_interrupt=False,
)


@app.command(sort_key=0)
def demo(
    study: str = "li_completion",
    /,
    *,
    out: Path = Path("bayesedu-demo"),
    overwrite: bool = False,
    resume: bool = False,
) -> int:
    """Fit a paper's model to a sample simulated from its estimates. It needs no file.

    Args:
        study: The study to fit.
        out: The folder for the results.
        overwrite: Replace any fit there. An earlier run of the same demo is always replaced.
        resume: Go on with an interrupted run.
    """
    from . import fitting

    return fitting.demo(study, out, overwrite, resume)


@app.command(sort_key=1)
def init(family: str, folder: Folder, /) -> None:
    """Write a commented model file and a small simulated data file that run as they are.

    Args:
        family: The model family, such as ordered_tobit.
        folder: Where to write them.
    """
    from . import preparing

    preparing.init(family, folder)


@app.command(sort_key=2)
def check(model: Path, /) -> None:
    """Print what was read from a model file and its data, without fitting the model.

    Args:
        model: The model file.
    """
    from . import preparing

    preparing.check(model)


@app.command(sort_key=3)
def fit(
    model: Path,
    /,
    *,
    out: Path,
    draws: int | None = None,
    tune: int | None = None,
    chains: int | None = None,
    seed: int | None = None,
    sampler: Sampler | None = None,
    cores: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
    resume: bool = False,
    keep_effects: bool = False,
) -> int:
    """Fit a model, and write fit.nc, summary.csv, policies.csv, sensitivity.csv and report.html.

    Args:
        model: The model file.
        out: The folder for the results.
        draws: The number of draws to keep from each chain. If you leave it out, the run is
            lengthened until it converges, up to a cap.
        tune: The length of the warm-up, whose draws are discarded.
        chains: The number of independent runs of the sampler; 4, unless the model file sets it.
        seed: A whole number that makes the result repeatable.
        sampler: The algorithm that makes the draws. The default is the family's fastest.
        cores: How many chains run at once.
        scheduler: The address of a Dask scheduler, whose workers run the chains and the policies.
        overwrite: Replace a fit that is already in the folder.
        resume: Go on with an interrupted run from its last checkpoint.
        keep_effects: Keep every draw of each person's and each group's effects.
    """
    from . import fitting

    sampling = {"draws": draws, "tune": tune, "chains": chains, "seed": seed, "cores": cores}
    more = {"sampler": sampler, "keep_effects": keep_effects or None}
    with executor_at(scheduler) as executor:
        return fitting.fit(model, out, overwrite, resume, executor, sampling | more)


@app.command(sort_key=4)
def policy(folder: Folder, policies: Path, /, *, scheduler: str | None = None) -> int:
    """Add policies to a saved fit, and write its policy table and report again.

    Args:
        folder: The folder that `fit` wrote.
        policies: A TOML file of policy tables. One with a known name replaces the earlier one.
        scheduler: The address of a Dask scheduler, whose workers share the draws.
    """
    from . import fitting

    return fitting.reopen(folder, policies, scheduler)


@app.command(sort_key=5)
def report(folder: Folder, /, *, labels: Path | None = None) -> int:
    """Write the tables and the report of a saved fit again.

    Args:
        folder: The folder that `fit` wrote.
        labels: A TOML file with a table of new labels, such as the model file. The folder keeps them.
    """
    from . import fitting

    return fitting.reopen(folder, label_file=labels)


@app.command(sort_key=5)
def export(folder: Folder, /, *, out: Path | None = None) -> int:
    """Write a saved fit's tables as LaTeX and Markdown, and its figures as PDF.

    Args:
        folder: The folder that `fit` wrote.
        out: Where to write them; by default, `export` in that folder.
    """
    from . import fitting

    return fitting.export(folder, out)


@app.command(sort_key=5)
def table(
    *folders: Folder,
    out: list[Path] | None = None,
    name: list[str] | None = None,
    keep: list[str] | None = None,
    drop: list[str] | None = None,
    policies: bool = False,
    intervals: bool = False,
    labels: Path | None = None,
    title: str = "Estimates",
) -> int:
    """Set saved fits side by side, with their observations, LOO and verdict below.

    Args:
        folders: The folders that `fit` wrote, one for each column.
        out: A file to write: .tex, .md, .docx, .xlsx or .html. It may be repeated.
        name: A column's heading, once for each folder; by default, the folder's name.
        keep: A block, term or parameter to show; by default, all. It may be repeated.
        drop: A block, term or parameter to leave out. It may be repeated.
        policies: Add each policy's headline effects.
        intervals: Put the 95% interval under each mean, in place of the posterior s.d.
        labels: A TOML file with a table of further labels.
        title: The caption.
    """
    from . import tabling

    options = {"policies": policies, "intervals": intervals, "title": title}
    return tabling.write(
        folders, name, out or [], labels, keep=keep or (), drop=drop or (), **options
    )


@app.command(sort_key=6)
def simulate(
    model: Path,
    /,
    *,
    out: Path,
    parameters: Path | None = None,
    seed: int | None = None,
    overwrite: bool = False,
) -> None:
    """Simulate data from given parameter values, and write a model file that fits them.

    Args:
        model: The model file. Its data supply the covariates.
        out: The folder for the simulated data.
        parameters: A summary.csv or a TOML file of values; by default, the model file's own.
        seed: A whole number that makes the result repeatable.
        overwrite: Replace files that are already in the folder.
    """
    from . import preparing

    preparing.simulate(model, out, parameters, seed, overwrite)


@app.command(sort_key=6)
def calibrate(
    model: Path,
    /,
    *,
    out: Path,
    replications: int = 200,
    draws: int | None = None,
    tune: int | None = None,
    seed: int | None = None,
    sampler: Sampler | None = None,
    cores: int | None = None,
    scheduler: str | None = None,
    overwrite: bool = False,
) -> int:
    """Check the sampler on data simulated from a model's own design and priors.

    Args:
        model: The model file.
        out: The folder for calibration.csv and calibration.html.
        replications: How many data sets to simulate and fit.
        draws: The number of draws in each chain. If you leave it out, each run is lengthened
            until its chains agree, up to a cap.
        tune: The length of the warm-up, whose draws are discarded.
        seed: A whole number that makes the result repeatable.
        sampler: The algorithm that makes the draws. The default is the family's fastest.
        cores: How many replications run at once.
        scheduler: The address of a Dask scheduler, whose workers run the replications.
        overwrite: Replace a calibration that is already in the folder.
    """
    from . import calibrating

    options = {"draws": draws, "tune": tune, "seed": seed, "sampler": sampler}
    return calibrating.calibrate(model, out, overwrite, scheduler, cores, replications, **options)


@app.command(sort_key=7)
def replicate(study: str, /, *, out: Path) -> None:
    """Recompute a paper's tables, and write comparison.csv.

    Args:
        study: The study, such as li_completion.
        out: The folder for the comparison.
    """
    from . import fitting

    fitting.replicate(study, out)


def run(arguments: list[str] | None = None) -> int:
    """The command's exit status."""
    with terminal.prepared():
        try:
            return app(arguments, exit_on_error=False) or 0
        except CycloptsError:
            return BAD_INPUT
        except InputError as error:
            print(error, file=sys.stderr)
            return BAD_INPUT
        except MemoryError:
            problem = "There is not enough memory. Use fewer draws, chains, terms or rows."
            print(problem, file=sys.stderr)
            return BAD_INPUT
        except BrokenPipeError:  # Whatever read the output, such as `head`, has had enough.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return INTERRUPTED
        except KeyboardInterrupt:
            print("Interrupted.", file=sys.stderr)
            return INTERRUPTED


def main() -> None:
    # Imports and compilation make millions of objects that last, which the collector would keep visiting.
    gc.set_threshold(100_000)
    sys.exit(run())
