"""The registry of means.

An entry's position is its code in the kernels, and its key is its name in saved files.
"""

from dataclasses import replace
from typing import Any

from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.parts.choices import marginal_names, ordered
from vmem_bayes.parts.component import ComponentMean
from vmem_bayes.parts.component_spec import ComponentSpec
from vmem_bayes.parts.linear import LinearMean
from vmem_bayes.parts.market import MarketMean
from vmem_bayes.parts.protocols import Mean
from vmem_bayes.parts.spec import Spec
from vmem_bayes.support.arguments import check_choice

type SpecLike = str | Spec | ComponentSpec
"""A label or a specification."""

MEANS: dict[str, type[Mean]] = {"linear": LinearMean, "component": ComponentMean, "market": MarketMean}


def as_spec(spec: Any) -> Any:
    """A specification as it is, or the one that a label stands for."""
    if isinstance(spec, tuple(mean.spec_type for mean in MEANS.values())):
        return spec
    labels = {label: meant for mean in MEANS.values() for label, meant in mean.labels.items()}
    check_choice("model", spec, list(labels))
    return labels[spec]


def mean_name(spec: Any) -> str:
    """The key of the mean that a specification or a label is for."""
    names = {mean.spec_type: name for name, mean in MEANS.items()}
    return next(names[kind] for kind in type(as_spec(spec)).__mro__ if kind in names)


def resolve(spec: Any, rows: Observations) -> Any:
    """A specification or a label as it applies to `rows`."""
    resolved = MEANS[mean_name(spec)].resolve(as_spec(spec), rows, from_label=isinstance(spec, str))
    resolved = replace(resolved, marginals=ordered("marginals", resolved.marginals, rows.names))
    marginal_names(resolved.marginals, len(rows.names))
    return resolved if len(rows.names) > 1 else replace(resolved, copula="independent")
