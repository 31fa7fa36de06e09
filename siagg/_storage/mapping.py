"""The one place where the current schema's records meet the package's classes."""

from dataclasses import replace
from typing import Any, cast

from .._adaptive import AdaptiveFit, AdaptiveSettings, Curve, Dependence, GroupLinks, IndexTerm, RunnerUp
from .._additive import AdditiveSettings
from .._core.matrices import better_sparse, is_sparse
from .._core.weights import WeightTable
from .._data.encoder import Encoder
from .._data.formula_variables import Source, used_variables
from .._data.history import History
from .._data.layout import Block, Layout, LinkGroups
from .._data.references import Reference, portable
from .._data.sample import Regressors, Sample
from .._fitted.model import FittedModel
from .._inference.dependence import Covariance
from .._inference.goodness import Statistics
from .._inference.separation import Separation
from .._inference.slopes import SlopeScale
from .._inference.survey import Survey
from .._inference.uncertainty import TermErrors, Uncertainty
from .._paper.estimate import Scaling, SplitFit
from .._paper.split import SplitSettings
from .._profiled import Baseline, LevelEffects
from .._regularized import RegularizedFit, RegularizedSettings
from .._remainder.augmentation import Augmentation
from .._remainder.points import Scales
from .._remainder.selection import SharedFeatures
from .schema import SCHEMAS, VERSION, Record, nested
from .values import MostlyZeros

CLASSES: dict[str, type] = {
    "model": FittedModel,
    "layout": Layout,
    "block": Block,
    "history": History,
    "encoder": Encoder,
    "reference": Reference,
    "adaptive_fit": AdaptiveFit,
    "adaptive_settings": AdaptiveSettings,
    "regularized_fit": RegularizedFit,
    "regularized_settings": RegularizedSettings,
    "split_fit": SplitFit,
    "split_settings": SplitSettings,
    "scaling": Scaling,
    "index_term": IndexTerm,
    "additive_settings": AdditiveSettings,
    "group_links": GroupLinks,
    "link_groups": LinkGroups,
    "curve": Curve,
    "runner_up": RunnerUp,
    "dependence": Dependence,
    "level_effects": LevelEffects,
    "baseline": Baseline,
    "weights": WeightTable,
    "covariance": Covariance,
    "survey": Survey,
    "uncertainty": Uncertainty,
    "source": Source,
    "separation": Separation,
    "term_errors": TermErrors,
    "slope_scale": SlopeScale,
    "augmentation": Augmentation,
    "features": SharedFeatures,
    "column_scales": Scales,
    "statistics": Statistics,
    "sample": Sample,
    "regressors": Regressors,
}
RECORD_NAMES = {kind: name for name, kind in CLASSES.items()}
# A record's field is the class's attribute of that name, but for these. Renaming an attribute adds a line here.
ATTRIBUTES: dict[tuple[str, str], str] = {}


def _attribute(record: str, field: str) -> str:
    return ATTRIBUTES.get((record, field), field)


def to_record(value: Any) -> Any:
    """A value with every object within it turned into its record of the present format."""
    if isinstance(value, Encoder):
        value = replace(value, context={name: portable(name, item) for name, item in value.context.items()})
    if isinstance(value, FittedModel) and value.source is not None:  # the frame's other columns are not the model's
        value = replace(value, source=replace(value.source, frame=value.source.frame[used_variables(value.layout)]))
    if isinstance(value, Regressors) and not is_sparse(value.X) and better_sparse(value.X):
        value = replace(value, X=cast(Any, MostlyZeros(value.X)))
    name = RECORD_NAMES.get(type(value))
    if name is None:
        return nested(value, to_record)
    fields = SCHEMAS[VERSION][name].split()
    return Record(name, {field: to_record(getattr(value, _attribute(name, field))) for field in fields})


def from_record(value: Any) -> Any:
    if not isinstance(value, Record):
        return nested(value, from_record)
    attributes = {_attribute(value.name, field): from_record(item) for field, item in value.fields.items()}
    return CLASSES[value.name](**attributes)
