"""The public surface of whichever bayesedu is imported. Run this file on a release to pin it."""

import inspect
import json
from importlib import import_module

import bayesedu as be

OUTSIDE = ("builtins", "abc", "typing", "pydantic", "pymc")
STEPS = [f"{m}.{n}" for m in ("ordered_tobit", "hazard") for n in ("PaperStep", "TunedStep")]
STEPS += ["ordered_tobit.Prior", "ordered_tobit.Sample", "step.GibbsStep"]
STEPS += ["hazard.FrailtyPrior", "hazard.HazardPrior", "hazard.Spells"]


def arguments(function):
    listed = inspect.signature(function).parameters.values()
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)] for p in listed
    ]


def members(name, kind):
    """Each public member that the project defines, with its arguments if it is called."""
    found = {}
    for owner in reversed(kind.__mro__):
        if owner.__module__.partition(".")[0] not in OUTSIDE:
            own = [*vars(owner), *vars(owner).get("__annotations__", ())]
            for member in (m for m in own if m[0] != "_" or m == "__init__"):
                value = getattr(kind, member, None)
                called = inspect.isfunction(value) or inspect.ismethod(value)
                found[f"{name}.{member}"] = arguments(value) if called else []
    return found


def surface(fit_class):
    from bayesedu.command import run

    found = {}
    for name in be.__all__:
        value = getattr(be, name)
        found |= members(name, value) if isinstance(value, type) else {}
        found[name] = arguments(value) if inspect.isfunction(value) else []
        if hasattr(value, "family"):
            found |= members(f"{name}.fit()", fit_class(value))
            calibration = inspect.signature(value.calibrate).return_annotation
    found |= members("calibrate()", calibration)
    for name in STEPS:
        module, _, kind = name.partition(".")
        found |= members(name, getattr(import_module(f"custom_samplers.{module}"), kind))
    app = inspect.getmodule(run).app
    for command in (name for name in app if not name.startswith("-")):
        found[f"bayesedu {command}"] = arguments(app[command].default_command)
    return found


if __name__ == "__main__":
    pinned = surface(lambda kind: kind._fit_class)
    print(
        "{\n" + ",\n".join(f"{json.dumps(k)}: {json.dumps(v)}" for k, v in pinned.items()) + "\n}"
    )
