"""The commands that fit a model or work from a saved fit."""

import json
from concurrent.futures import Executor
from pathlib import Path
from typing import Any

from bayesedu.data import studies
from bayesedu.data.files import read_toml
from bayesedu.data.writing import write_text
from bayesedu.errors import InputError, listing
from bayesedu.inference import checkpoint
from bayesedu.modelling import additions
from bayesedu.modelling.estimates import POLICY_COLUMNS
from bayesedu.modelling.fit import Fit
from bayesedu.modelling.registry import load, read_model
from bayesedu.modelling.sampling import chosen, identity
from bayesedu.modelling.sensitivity import Sensitivity
from bayesedu.modelling.telling import quietly
from bayesedu.report.results import EVERYONE
from bayesedu.report.sensitivity import with_caveats
from bayesedu.report.sheets import write_csv
from .output import claim, say, show
from .terminal import NOT_CONVERGED, list_findings
from .workers import executor_at


def fit(
    model_file: Path,
    out: Path,
    overwrite: bool,
    resume: bool,
    executor: Executor | None,
    sampling: dict[str, Any],
) -> int:
    model, folder = read_model(model_file), out / "checkpoint"
    interrupted = (folder / "run.json").exists()
    if resume and not interrupted and (out / "fit.nc").exists() and not overwrite:
        saved = load(
            out / "fit.nc"
        )  # Sampling had finished, so only the tables and the report are left.
        then = json.loads(saved.analysis.idata.attrs.get("identity", "null")) or {}
        checkpoint.require_same(
            then, identity(model.parts, chosen(model.parts, sampling, then)), str(out / "fit.nc")
        )
        return _write_results(model.definition.fit(model, saved.analysis.idata), out, executor)
    if interrupted and not (resume or overwrite):
        raise InputError(
            f"{out} holds an interrupted run. Add --resume to go on with it, or --overwrite to start again."
        )
    claim(out, ["fit.nc"], overwrite or interrupted)  # An interrupted run had leave to replace it.
    if not resume:
        checkpoint.discard(folder)
    say(model.parts.heading)
    starting = "Sampling. The first run on a machine also compiles the sampler."
    say(f"\n{'Resuming from the checkpoint.' if resume and interrupted else starting}")
    try:
        result = model.fit(**sampling, checkpoint=folder, executor=executor)
    except KeyboardInterrupt:
        say("Run the same command with --resume to go on from the last checkpoint.")
        raise
    result.save(out / "fit.nc")
    checkpoint.discard(folder)
    for stale in [
        additions.POLICIES,
        additions.LABELS,
        "summary.csv",
        "policies.csv",
        "sensitivity.csv",
        "report.html",
    ]:
        (out / stale).unlink(missing_ok=True)
    return _write_results(result, out, executor)


def demo(study: str, out: Path, overwrite: bool, resume: bool) -> int:
    model_file = studies.folder(study) / "model.toml"
    if (out / "fit.nc").exists() and not (overwrite or resume):
        earlier = load(out / "fit.nc").model
        overwrite = earlier.spec.title == read_toml(model_file)["title"] and all(
            table.name.startswith(studies.PREFIX) for table in earlier.parts.tables.values()
        )
    return fit(model_file, out, overwrite, resume, None, {})


def reopen(
    folder: Path,
    policy_file: Path | None = None,
    scheduler: str | None = None,
    label_file: Path | None = None,
) -> int:
    result = load(_as_folder(folder))
    for name in additions.add_policies(result, folder, policy_file) if policy_file else ():
        say(f'The policy "{name}" replaces the earlier one of that name.')
    if label_file:
        additions.add_labels(result, folder, label_file)
    say("\n".join(result.model.parts.provenance))
    with executor_at(scheduler) as executor:
        return _write_results(result, folder, executor)


def export(folder: Path, out: Path | None) -> int:
    result = load(_as_folder(folder))
    written = result.export(out or folder / "export")
    say(f"Wrote {listing(path.name for path in written)} in {written[0].parent}")
    say(result.verdict)
    list_findings(result.findings)
    return 0 if result.converged else NOT_CONVERGED


def _as_folder(folder: Path) -> Path:
    """Or else the file that it should hold, for the message that there is none."""
    return folder if folder.is_dir() else folder / "fit.nc"


def replicate(study: str, out: Path) -> None:
    module = studies.module(study)
    if not hasattr(module, "compare"):
        raise InputError(
            f'The study "{study}" has no published table to compare with. '
            f"Fit it with: bayesedu demo {study}"
        )
    claim(out, [], overwrite=True)
    comparison = module.compare()
    write_csv(out / "comparison.csv", comparison)
    show(comparison)
    say(f"{module.ABOUT}\nWrote {out / 'comparison.csv'}")


@quietly()
def _write_results(result: Fit, out: Path, executor: Executor | None) -> int:
    write_csv(out / "summary.csv", result.summary().reset_index())
    # The CSV files have fixed columns, so what a reader must know about them stands beside them.
    write_text(out / "notes.txt", f"{result}\n")
    effects = result.analysis.policy_table(executor=executor)
    write_text(out / "notes.txt", f"{result}\n")  # The effects may have added findings.
    write_csv(out / "policies.csv", effects[POLICY_COLUMNS])
    if len(effects):
        caveats = Sensitivity(result.analysis, list(result.analysis.policies.values())).caveats()
        description = result.model.parts.description
        charted = effects["quantity"].isin(description.charted)
        listed = description.shown(effects[(effects["group"] == EVERYONE) & ~charted])
        show(result.analysis.labels.table(with_caveats(listed, caveats).drop(columns="group")))
    say(result.verdict)
    list_findings(result.findings)
    report = result.report(out / "report.html")
    write_csv(out / "sensitivity.csv", result.sensitivity())
    say(f"Report: {report}")
    return 0 if result.converged else NOT_CONVERGED
