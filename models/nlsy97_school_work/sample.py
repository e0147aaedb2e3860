"""Fit this study from Python, and write its report in the working directory."""

from pathlib import Path

import bayesedu as be

if __name__ == "__main__":
    fit = be.read_model(Path(__file__).with_name("model.toml")).fit()
    print(fit.summary().to_string(), fit.policy().to_string(), fit.verdict, sep="\n\n")
    fit.report(f"{Path(__file__).parent.name}.html")
