"""Fit a study from Python, and write its report in the working directory: `sample.py li_completion`."""

import sys
from pathlib import Path

import bayesedu as be

if __name__ == "__main__":
    studies = {file.parent.name: file for file in Path(__file__).parent.glob("*/model.toml")}
    if len(sys.argv) != 2 or (name := sys.argv[1]) not in studies:
        sys.exit(f"Name one study: {', '.join(sorted(studies))}.")
    fit = be.read_model(studies[name]).fit()
    print(fit.summary().to_string(), fit.policy().to_string(), fit.verdict, sep="\n\n")
    fit.report(f"{name}.html")
