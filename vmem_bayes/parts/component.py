"""The component mean, whose formula is in `kernels.means.component`.

It works in logs, so none of its parameters has units, and μ is positive whatever they are. Its averages are
of data, so its filter is always stable. Given the decays it is a regression, with one maximum and no walls.
"""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy import special

from vmem_bayes.data.events.terms import EventDays, EventTerm, event_terms, trading_days
from vmem_bayes.data.inputs.observations import Observations
from vmem_bayes.data.inputs.signs import warn_of_lopsided_signs
from vmem_bayes.data.scaling import standardised_returns
from vmem_bayes.data.scaling.scaled import ScaledData
from vmem_bayes.data.time.calendar_effects import LARGE_EVENTS, WEEKDAYS, CalendarTerms
from vmem_bayes.errors import SpecError
from vmem_bayes.parts.blocks import At, Block, Parameter, by_series, where
from vmem_bayes.parts.choices import as_mask, marginal_names, ordered
from vmem_bayes.parts.component_spec import LABELS, ComponentSpec
from vmem_bayes.parts.cross_scales import Sample, Scales, learn_scales
from vmem_bayes.parts.priors import Prior, normal
from vmem_bayes.parts.protocols import Arrays, Mean

# By the number of components: the prior means of a series' own loadings, and of the logits of the free
# decays.
_OWN_LOADINGS = {
    1: [0.9],
    2: [0.3, 0.65],
    3: [0.25, 0.4, 0.3],
    4: [0.2, 0.3, 0.3, 0.15],
    5: [0.2, 0.2, 0.2, 0.2, 0.15],
}
_DECAY_LOGITS = {1: [1.0], 2: [2.0], 3: [1.2, 3.0], 4: [0.5, 2.0, 3.5], 5: [0.0, 1.3, 2.6, 4.0]}
_OWN_LOADING_SD = 0.15
_DECAY_LOGIT_SD = 0.5
_LEVERAGE_DECAY_LOGIT = 1.0
_OWN_LOADINGS_OF_BARS = 0.92
_FAST_LOGIT_OF_BARS = 0.5
_DAYS_OF_THE_LEVEL = 7
"""Beside the day's mean, one average is of a few bars, and the slowest of about this many days."""
_FEWEST_ROWS = 30
_NO_ROW = -1
"""The kernels' `NOWHERE`."""
_EVENT_DAYS: WeakKeyDictionary[ScaledData, EventDays] = WeakKeyDictionary()


def _decay(group: str, logit: float, sd: float) -> Parameter:
    return Parameter(
        group, Prior("LogitNormal", (logit, sd)), float(special.expit(logit)), 0.0, 1.0, tested=False
    )


def _widened(prior: Prior, sd: float) -> Prior:
    return normal(prior.numbers[0], math.hypot(prior.numbers[1], sd))


_OMEGA = Parameter("omega", normal(0.0, 0.25))
_CROSS_LOADING = Parameter("loading_cross", normal(0.0, 0.015))
_INITIAL = Parameter("initial", normal(0.0, 0.5), tested=False)
_DOWN = Parameter("leverage_down", normal(0.0, 0.1), start=0.02)
_UP = Parameter("leverage_up", normal(0.0, 0.1))
# Near 1, leverage would stand in for the slow level, which gives the posterior a second mode.
_LEVERAGE_DECAY = _decay("leverage_decay", _LEVERAGE_DECAY_LOGIT, _DECAY_LOGIT_SD)
_DELTA = Parameter("delta", normal(0.0, 0.25))
_WEEKDAY = Parameter("weekday", normal(0.0, 0.1))
_EVENT = Parameter("event", normal(0.0, 0.1))
_LARGE_EVENT = Parameter("large_event", normal(0.0, 0.3))
_ON_OWN_EVENT = Parameter("own_event", normal(0.0, 0.5))
_AROUND_OWN_EVENT = Parameter("around_own_event", normal(0.0, 0.25))
_SHARED_EVENT = Parameter("shared_event", normal(0.0, 0.15))


def _event_effect(term: EventTerm) -> Parameter:
    if not term.is_own:
        return _SHARED_EVENT
    return _ON_OWN_EVENT if term.day == "0" else _AROUND_OWN_EVENT


class ComponentMean(Mean):
    kernels = "vmem_bayes.kernels.means.component"
    spec_type = ComponentSpec
    labels: ClassVar = {label: ComponentSpec.from_label(label) for label in LABELS}
    takes_gaps = True
    takes_events = True
    has_ridges = True
    suits_a_trend = False
    joint_priors: ClassVar = {"persistence": normal(0.94, 0.02)}
    nested = (("loading_cross",),)
    cross_blocks = ("loading",)
    lag_blocks = ("loading", "decay")
    linear_in = "logs"

    @classmethod
    def resolve(cls, spec: ComponentSpec, rows: Observations, from_label: bool) -> ComponentSpec:
        spec = replace(spec, loadings=ordered("loadings", spec.loadings, rows.names))
        unused = ~as_mask("loadings", spec.loadings, len(rows.names)).any(axis=0)
        if unused.any():
            raise SpecError(
                f"{rows.names[unused.argmax()]!r} enters no equation, so its averages mean nothing. Free at "
                "least its own entry of loadings."
            )
        return spec

    @cached_property
    def _k(self) -> int:
        return len(self.training.rows.names)

    @cached_property
    def _calendar_terms(self) -> CalendarTerms:
        return CalendarTerms.found_in(self.training)

    @cached_property
    def _event_terms(self) -> list[EventTerm]:
        return event_terms(self.training.events)

    @cached_property
    def _day_terms(self) -> tuple[str, ...]:
        """The regressor that carries the rate of the day's mean, if there is one. It has no effect itself."""
        return ("rate of the day's mean",) if self.training.has_moving_curve else ()

    @property
    def ridge_group(self) -> str | None:
        return f"decay_{self.spec.components}" if self.spec.components > 2 else None

    @property
    def varying_rate(self) -> int | None:
        return (
            len(self.training.rows.exog_names) + len(self._calendar_terms.names) if self._day_terms else None
        )

    @cached_property
    def _components(self) -> range:
        """Their labels. That of the day's mean is 0."""
        return range(0 if self._day_terms else 1, self.spec.components + 1)

    @cached_property
    def _own_loadings(self) -> list[float]:
        """The priors' means."""
        if not self._day_terms:
            return _OWN_LOADINGS[self.spec.components]
        return [_OWN_LOADINGS_OF_BARS / len(self._components)] * len(self._components)

    @cached_property
    def _decay_logits(self) -> list[float]:
        """The priors' means, for the components that come last."""
        logits = _DECAY_LOGITS[self.spec.components]
        if not self._day_terms:
            return logits
        slowest = math.log(_DAYS_OF_THE_LEVEL * self.training.rows.timeline.most_bars_a_day)
        return np.linspace(slowest, _FAST_LOGIT_OF_BARS, len(logits))[::-1].tolist()

    @property
    def own_series(self) -> int:
        """How many of the series are the asset's. Any others are a market's."""
        return self._k

    def blocks(self) -> list[Block]:
        names = self.training.rows.names
        return [
            by_series("omega", names, _OMEGA),
            self._loadings(),
            self._decays(),
            by_series("initial", names, _INITIAL),
            *self._leverage(),
            *self._effects(),
        ]

    def partner(self, series: int) -> int:
        """Another series whose loadings count toward this one's persistence, or else itself."""
        return series

    def cross_loading(self, equation: int, regressor: int) -> Parameter:
        return _CROSS_LOADING

    def _loadings(self) -> Block:
        count = len(self._components)
        names = self.training.rows.names
        own = [
            Parameter(f"loading_{j}", normal(mean, _OWN_LOADING_SD), start=mean)
            for j, mean in zip(self._components, self._own_loadings, strict=True)
        ]
        mask = np.broadcast_to(as_mask("loadings", self.spec.loadings, self._k), (count, self._k, self._k))
        free = where(
            mask,
            lambda j, equation, regressor: (
                own[j] if equation == regressor else self.cross_loading(equation, regressor)
            ),
        )
        return Block("loading", {"component": self._components, "equation": names, "regressor": names}, free)

    def _decays(self) -> Block:
        count = len(self._components)
        logits = self._decay_logits
        free: dict[At, Parameter] = {
            (j, i): _decay(f"decay_{self._components[j]}", logit, _DECAY_LOGIT_SD)
            for j, logit in enumerate(logits, count - len(logits))
            for i in range(self._k)
        }
        return Block("decay", {"component": self._components, "series": self.training.rows.names}, free)

    def _leverage(self) -> list[Block]:
        rows = self.training.rows
        if rows.sign_kind is None:
            return []
        # A sign that is not negative is positive, so with signs the second coefficient says nothing new.
        up = where(np.full(self._k, rows.sign_kind == "returns"), _UP)
        return [
            by_series("leverage_down", rows.names, _DOWN),
            Block("leverage_up", {"series": rows.names}, up),
            by_series("leverage_decay", rows.names, _LEVERAGE_DECAY),
        ]

    def _effects(self) -> list[Block]:
        rows = self.training.rows
        blocks = []
        if rows.exog_names:
            free = where(np.ones((self._k, len(rows.exog_names))), _DELTA)
            blocks.append(
                Block(
                    "delta",
                    {"equation": rows.names, "exog": rows.exog_names},
                    free,
                    units=1 / self.training.exog_sd,
                )
            )
        if self._calendar_terms.names or self._day_terms or self._event_terms:
            blocks.append(self._calendar_effects())
        return blocks

    def _calendar_effects(self) -> Block:
        """Those of the market's calendar, and then those of the user's events."""
        rows = self.training.rows
        terms = self._calendar_terms.names
        priors = [
            _WEEKDAY if term in WEEKDAYS else _LARGE_EVENT if term in LARGE_EVENTS else _EVENT
            for term in terms
        ]
        priors += [_EVENT] * len(self._day_terms)
        priors += map(_event_effect, self._event_terms)
        # A series has no effect for days on which it was never observed.
        seen = (rows.values > 0).T @ (self._calendar_terms.at(rows.index, len(rows)) > 0)
        # An asset is part of its market, and others report on the same days, so its events move that too.
        moved = np.ones((self._k, len(self._event_terms)), bool)
        none = np.zeros((self._k, len(self._day_terms)), bool)
        free = where(np.hstack([seen, none, moved]), lambda equation, term: priors[term])
        names = (*terms, *self._day_terms, *(term.name for term in self._event_terms))
        return Block("calendar", {"equation": rows.names, "effect": names}, free)

    def total_impact(self, unit_free: Arrays) -> np.ndarray:
        return unit_free["loading"].sum(axis=0)

    def describe(self) -> str:
        spec = self.spec
        for label, labelled in self.labels.items():
            if spec == labelled:
                return label
        loadings = spec.loadings if isinstance(spec.loadings, str) else "masked"
        marginals = "/".join(dict.fromkeys(marginal_names(spec.marginals, self._k)))
        return f"{spec.components} component(s), {loadings} loadings, {spec.copula} copula, {marginals}"

    def check_data(self, negative_share: str) -> None:
        """It always takes the returns as they are in the sample."""
        rows = self.training.rows
        if rows.sign_kind:
            warn_of_lopsided_signs(rows.moves, rows.sign_kind, "sample")

    def fewest_rows(self, per_equation: int) -> int:
        """Its priors carry it through samples with about as many rows as parameters."""
        return _FEWEST_ROWS

    def counts(self) -> Sequence[int]:
        rows = self.training.rows
        return [
            len(self._components),
            1 if rows.sign_kind else 0,
            len(rows.exog_names),
            len(self._calendar_terms.names) + len(self._day_terms) + len(self._event_terms),
            _NO_ROW if self.varying_rate is None else self.varying_rate,
            *map(self.partner, range(self._k)),
        ]

    def constants(self) -> np.ndarray:
        x = self.training.rows.values / self.training.scale
        centre = np.nanmean(np.log(np.where(x > 0, x, np.nan)), axis=0)
        u = self.drivers(self.training)
        known = np.maximum((~np.isnan(u)).sum(axis=0), 1)
        return np.array(
            [
                centre,
                np.nansum(np.maximum(-u, 0), axis=0) / known,
                np.nansum(np.maximum(u, 0), axis=0) / known,
            ]
        )

    def drivers(self, history: ScaledData) -> np.ndarray:
        """u: the return over its own recent spread, or the sign."""
        rows = history.rows
        return history.standardised_returns if rows.sign_kind == "returns" else rows.moves

    def expected_drivers(self) -> None:
        return None

    def magnified(self, drivers: np.ndarray, factor: np.ndarray) -> np.ndarray:
        has_sizes = self.training.rows.sign_kind == "returns"
        return standardised_returns.limited(drivers * factor) if has_sizes else drivers

    def regressors(self, history: ScaledData, index: pd.Index | None, exog: np.ndarray) -> np.ndarray:
        parts = [history.standardised(exog), self._calendar_terms.at(index, len(exog))]
        if self._day_terms:
            parts.append(1 / history.rows.timeline.bars_so_far(index)[:, None])
        if days := self.event_days(history):
            parts.append(days.regressors(index))
        return np.hstack(parts)

    def event_days(self, history: ScaledData) -> EventDays | None:
        if history.events is None:
            return None
        if history not in _EVENT_DAYS:
            rows = history.rows
            x = (rows.values / history.scale)[:, : self.own_series]
            activity = np.ma.log(np.nan_to_num(x)).mean(axis=1).filled(np.nan)
            days = trading_days(rows.timeline, rows.index)
            _EVENT_DAYS[history] = EventDays(history.events, rows.timeline, days, activity)
        return _EVENT_DAYS[history]

    def joint_numbers(self, priors: Mapping[str, Prior] | None) -> Sequence[float]:
        """The mean and the sd of each series' persistence."""
        if priors is None:
            return ()
        by_series = [priors.get(key, priors["persistence"]) for key in self._persistence_keys]
        return [number for prior in by_series for number in prior.numbers]

    @property
    def _persistence_keys(self) -> list[str]:
        return [f"persistence[{name}]" for name in self.training.rows.names]

    def learnt_priors(self, given: Collection[str]) -> dict[str, Prior]:
        """The priors on cross loadings, and on the own loadings of the series that have them."""
        loadings = self._loadings()
        cross = {at: parameter for at, parameter in loadings.free.items() if at[1] != at[2]}
        if not cross:
            return {}
        tight_sd = np.zeros((self._k, self._k))
        for (_, equation, regressor), parameter in cross.items():
            tight_sd[equation, regressor] = parameter.prior.numbers[1]
        scales = self._learn_scales(loadings.estimated[0], tight_sd)
        shortfalls = {i: self._shortfall(scales, i) for i in sorted({equation for _, equation, _ in cross})}
        learnt = {}
        for at, parameter in loadings.free.items():
            equation = at[1]
            if parameter.group in given or equation not in shortfalls:
                continue
            if at in cross:
                learnt[loadings.label(at)] = normal(0.0, float(scales.loadings[at]))
            elif shortfalls[equation] > 0 and "persistence" not in given:
                learnt[loadings.label(at)] = _widened(
                    parameter.prior, shortfalls[equation] / len(self._components)
                )
        if "persistence" not in given:
            for i, shortfall in shortfalls.items():
                learnt[self._persistence_keys[i]] = _widened(self.joint_priors["persistence"], shortfall)
        return learnt

    def _learn_scales(self, mask: np.ndarray, tight_sd: np.ndarray) -> Scales:
        training = self.training
        x = training.rows.values / training.scale
        sample = Sample(
            logs=np.log(np.where(x > 0, x, np.nan)),
            regressors=self.regressors(training, training.rows.index, training.rows.exog),
            leverage=self.drivers(training),
        )
        decays = np.zeros(len(self._components))
        if self._day_terms:  # An average of about a quarter of a day stands in for the day's mean.
            decays[0] = 1 / (1 + 4 / training.rows.timeline.most_bars_a_day)
        logits = self._decay_logits
        decays[-len(logits) :] = special.expit(logits)
        return learn_scales(sample, decays, special.expit(_LEVERAGE_DECAY_LOGIT), mask, tight_sd)

    def _shortfall(self, scales: Scales, series: int) -> float:
        """Beside a plain cross effect, how far persistence is from its prior mean, less the noise in that."""
        if not scales.has_plain_effect[series]:
            return 0.0
        counted = list({series, self.partner(series)})
        gap = scales.totals[series, counted].sum() - self.joint_priors["persistence"].numbers[0]
        noise = scales.covariances[series][np.ix_(counted, counted)].sum()
        return math.sqrt(max(gap**2 - noise, 0.0))

    def split(self, unit_free: Arrays, states: np.ndarray) -> tuple[Any, Any]:
        """The slow level is μ on an ordinary day, if every average stood where the slowest does."""
        if self._day_terms:
            states = np.delete(states, -self._k - 1, axis=1)
        _, effect, _, *averages, intercept = states.reshape(len(states), -1, self._k).swapaxes(0, 1)
        return np.exp(intercept + averages[-1] @ unit_free["loading"].sum(axis=0).T), np.exp(effect)
