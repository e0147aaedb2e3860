"""All that the author of a family or a study imports. `docs/new-family.md` shows how it is used."""

from bayesedu.arrays import Floats, Tensor, Values
from bayesedu.data.design import Design
from bayesedu.data.formula import Formula
from bayesedu.data.studies import folder as study_folder
from bayesedu.data.studies import module as study_module
from bayesedu.data.studies import survey_file
from bayesedu.data.table import Table
from bayesedu.findings import Finding
from bayesedu.inference.samplers import Chains, Sampler
from bayesedu.modelling import scenarios
from bayesedu.modelling.blocks import CORRELATION, POSITIVE, Block, Draws
from bayesedu.modelling.contract import (
    Approximate,
    Budget,
    Data,
    Description,
    Family,
    Frames,
    GibbsSteps,
    Likelihood,
    Policies,
    Reader,
    Relabelling,
    Simulator,
    Statistics,
    Surrogate,
    Tables,
)
from bayesedu.modelling.fit import Fit
from bayesedu.modelling.model import Model
from bayesedu.modelling.parameters import Parameters
from bayesedu.modelling.recovery import recovery
from bayesedu.modelling.scenarios import Outcomes
from bayesedu.modelling.scorecard import failed_checks, scorecard
from bayesedu.modelling.spec import PolicyCore, Spec
from bayesedu.modelling.vector import ParameterVector
from bayesedu.report.exhibits import Exhibit, Panel, Series
from bayesedu.report.labels import Labels, Measure
from bayesedu.report.numbers import estimate
