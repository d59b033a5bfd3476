"""Survival: recognising a time with its event, and Cox's model for many responses at once."""

from __future__ import annotations

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import sparse, special

from genefactor.errors import examples
from genefactor.inputs.samples.subjects import within_share
from genefactor.inputs.samples.types import Variable
from genefactor.machine import slices
from genefactor.names import words
from genefactor.stages.traits.linear import Units, orthonormal

FEWEST_EVENTS = 3
_MOST_STEPS = 30
_BLOCK = 500_000  # numbers held at once

# ruff: noqa: SIM905
_TIMES = frozenset(
    "time t day days week weeks month months mo year years yrs delay duration tte".split()
)
_EVENTS = frozenset(
    "status stat event events e censored cnsr ind indicator flag outcome observed".split()
)
_FOLLOWED = frozenset(["follow", "fu", "contact"])
_OVERALL = _FOLLOWED | set("os overall survival surv death dead died deceased alive vital".split())
_ACRONYMS = frozenset("pfs dfs dss rfs efs css mfs dmfs drfs pfi dfi ttp ttr".split())
_ENDPOINTS = _ACRONYMS | set(
    "free relapse relapsed recurrence recurred progression progressed metastasis".split()
)
_FILLERS = frozenset("to of or in up last from since until free".split())
_KNOWN = _TIMES | _EVENTS | _OVERALL | _ENDPOINTS | _FILLERS
_WORD = re.compile("|".join(sorted(_KNOWN - {"t", "e"}, key=len, reverse=True)))
_UNKNOWN = re.compile(r"\W*(unknown|not (reported|available|applicable)|missing|lost).*")
_NO_EVENT = re.compile(
    r"0\b.*|[an]|ned|false|none|surviv.*|no[tn]?\b.*|.*(alive|living|censor|free).*"
)
_EVENT = re.compile(
    r"1\b.*|[dy]|dod|yes|true|.*(dead|deceas|died|death|event|relaps|recur|progress|meta).*"
)
_LONE = "a survival time without its event, unless --survival or --numeric says otherwise"


@dataclass(frozen=True)
class Survival:
    """A time to an event. `fault` says why it cannot be tested, if so."""

    time: Variable
    columns: tuple[str, ...]  # all that describe it, none of which is a plain trait
    event: Variable | None = None  # 1 where it was seen, 0 where the time is censored
    fault: str = ""
    censored_from: str = ""  # the column of the censored times, if that is another


def survival_times(
    variables: dict[str, Variable], declared: list[tuple[str, str]]
) -> dict[str, Survival]:
    """By the name of the time: the declared pairs, and those whose names agree."""
    times = [v for v in variables.values() if _is_time(v)]
    events = [v for v in variables.values() if _is_event(v)]
    found = {t: _paired(variables[t], [variables[e]], times) for t, e in declared}
    # GDC's days_to_death comes first, and takes the time of the last follow-up to itself.
    for time in sorted(times, key=lambda time: "death" not in _words(time.name)):
        if any(time.name in pair.columns for pair in found.values()):
            continue
        named = _words(time.name)
        own = [event for event in events if _stem(event.name) == _stem(time.name)]
        own.sort(key=lambda e: (-len(_words(e.name) & named), not _words(e.name) & _OVERALL))
        pair = _paired(time, own, times) if own else Survival(time, (time.name,), fault=_LONE)
        if time.is_stepped or time.is_declared:  # it may be the visits of a time course
            is_clear = pair.event and named & (_OVERALL | _ENDPOINTS)
        elif own:  # `time` and `status`, but not `smoking_years` and `smoking_status`
            is_clear = (named | _words(own[0].name)) & (_OVERALL | _ENDPOINTS | {"time", "event"})
        else:
            is_clear = named & (_OVERALL | _ENDPOINTS)
        if is_clear:
            found[time.name] = pair
    return found


def _words(name: str) -> set[str]:
    """Known words are found even if they are run together, as in `daystodeath`."""
    parts = {word: _WORD.findall(word) for word in words(name)}
    return {w for word, its in parts.items() for w in (its if "".join(its) == word else [word])}


def _stem(name: str) -> set[str]:
    """What is timed: nothing for overall survival."""
    found = _words(name)
    return found & _ACRONYMS or {w[:5] for w in found - _TIMES - _EVENTS - _OVERALL - _FILLERS}


def _is_time(variable: Variable) -> bool:
    found = _words(variable.name)
    if variable.levels or variable.distinct <= 3 or "age" in found:
        return False
    if "year" in found and np.nanmin(variable.values) > 1800:  # year_of_death is a date
        return False
    is_timed = words(variable.name)[:1] == ["t"] or found & (_TIMES - {"t"})  # t.rfs; not free T4
    return bool(is_timed or (found and found <= _OVERALL | _ACRONYMS))


def _is_event(variable: Variable) -> bool:
    """Under a name as vague as `status`, half of the values must read as events."""
    found, count = _words(variable.name), variable.distinct
    if found & _TIMES or not (found & _EVENTS or found <= _KNOWN) or not 0 < count <= 4:
        return False
    read = sum(_is_seen(level.casefold()) is not None for level in variable.grouped().levels)
    is_named = found & (_OVERALL | _ENDPOINTS | {"event"})
    return bool(is_named or (found & _EVENTS and 2 * read >= count))


def _paired(time: Variable, events: list[Variable], times: list[Variable]) -> Survival:
    """The first of `events` is taken, and those that say much the same are set aside with it."""
    column = events[0].grouped()
    columns = (time.name, *(e.name for e in events if within_share(column, e.grouped()) < 0.5))
    known = [level for level in column.levels if not _UNKNOWN.fullmatch(level.casefold())]
    seen = [_is_seen(level.casefold()) for level in known]
    if known == ["1", "2"]:  # as R's Surv reads them
        seen = [False, True]
    is_flag = all(level.casefold() in ("0", "1", "true", "false", "yes", "no") for level in known)
    named = _words(column.name)
    denies = named & {"censored", "cnsr", "alive"} or words(column.name)[-1:] == ["free"]
    if is_flag and denies and not named & {"event", "dead", "death"}:
        seen = [not each for each in seen]
    if len(known) > 2 or None in seen or len(set(seen)) < len(seen):
        fault = (
            f"its event {column.name!r} has the values {examples(known)}, but needs two: 1 where "
            "the event was seen, and 0 where the time is censored"
        )
        return Survival(time, columns, fault=fault)
    code = dict(zip(known, seen, strict=True))
    values = np.array([code.get(level, np.nan) for level in column.column()], float)
    labels = {each: level for level, each in code.items()}
    event = Variable(column.name, values, (labels.get(False, "0"), labels.get(True, "1")))
    pair, censored = Survival(time, columns, event), values == 0
    ends = [t for t in times if _words(t.name) & _FOLLOWED and t.observed[censored].any()]
    if ends and _lacking(time, event) == "without" and not time.levels:
        end = max(ends, key=lambda t: t.observed[censored].sum())
        time = replace(time, values=np.where(censored, end.values, time.values))
        pair = Survival(time, (*columns, end.name), event, censored_from=end.name)
    if time.levels:
        return replace(pair, fault=f"it holds {examples(time.levels, 3)}, not times")
    if which := _lacking(time, event):
        return replace(pair, fault=f"most samples {which} the event {event.name!r} have no time")
    if negative := int((time.values < 0).sum()):
        fault = f"{negative} of its times are negative, down to {np.nanmin(time.values):g}"
        return replace(pair, fault=fault)
    return pair


def _lacking(time: Variable, event: Variable) -> str:
    """Whether times are mostly missing "with" or "without" the event, which would bias a fit."""
    shares = pd.Series(time.observed).groupby(event.values).mean()
    return ("without", "with")[shares.argmin()] if 2 * shares.min() < shares.max() else ""


def _is_seen(level: str) -> bool | None:
    return False if _NO_EVENT.fullmatch(level) else True if _EVENT.fullmatch(level) else None


class Cox:
    """Cox's proportional hazards with Efron's ties, for one response at a time after `nuisance`.

    Where subjects have several units, the variance is clustered by subject.
    """

    def __init__(
        self, units: Units, nuisance: np.ndarray, time: np.ndarray, event: np.ndarray
    ) -> None:
        self.units = units
        first = units.rows[np.unique(units.groups, return_index=True)[1]]
        time, self._died = time[first], event[first] == 1
        means = units.averaging @ nuisance
        centred = orthonormal(means - means.mean(axis=0), (means**2).sum(axis=0).max())
        self._others = centred * np.sqrt(len(time))
        self.events = int(self._died.sum())
        self.is_testable = self.events >= FEWEST_EVENTS + centred.shape[1]

        # Each death has a risk set: those who last as long, less a share of those who tie with it.
        moments, self._moment, ties = np.unique(
            time[self._died], return_inverse=True, return_counts=True
        )
        self._moment.sort()
        rank = np.arange(self.events) - (np.cumsum(ties) - ties)[self._moment]
        self._tied_share, self._ties = (rank / ties[self._moment])[:, None], ties[:, None]
        last = np.searchsorted(moments, time, side="right") - 1
        at_risk = np.flatnonzero(last >= 0)
        shape = len(moments), len(time)
        self._leaving = sparse.csr_array((np.ones(len(at_risk)), (last[at_risk], at_risk)), shape)
        self._dying = sparse.csr_array(self._leaving * self._died)
        self._start = np.zeros(centred.shape[1] + 1)
        if self.is_testable and centred.shape[1]:
            self._start = self._maximum(np.zeros((len(time), 1)))[0][0]

    def test(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For samples x m: log hazard ratios, half their 95% intervals, and Wald's p-values.

        All are NaN where the fit does not converge, as when a response orders the deaths perfectly.
        """
        means = self.units.averaging @ values
        step = max(_BLOCK // (len(means) + self.events * len(self._start)), 1)
        fits = [self._fit(means[:, chunk].copy()) for chunk in slices(0, means.shape[1], step)]
        effect, error = np.hstack(fits)
        df = len(self.units.sizes) - 1 if self.units.sizes.max() > 1 else 1e12
        p_values = 2 * special.stdtr(df, -np.abs(effect / error))
        return effect, special.stdtrit(df, 0.975) * error, p_values

    def _fit(self, x: np.ndarray) -> np.ndarray:
        x -= x.mean(axis=0)
        beta, inverse, converged = self._maximum(x)
        variance = inverse[:, 0]
        if self.units.sizes.max() > 1:
            with np.errstate(all="ignore"):
                variance = np.maximum(variance, self._clustered(x, beta, inverse))
        # An error of 30 would allow any hazard ratio: the nuisance columns explain the response.
        is_sound = converged & (variance > 0) & (variance < 1000)
        return np.where(is_sound, [beta[:, 0], np.sqrt(np.abs(variance))], np.nan)

    def _maximum(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Newton's method with step halving: coefficients, the first row of their covariance, and
        whether the first has settled. That of a level without deaths never does, and need not."""
        m, k = x.shape[1], len(self._start)
        beta, step, inverse = np.tile(self._start, (m, 1)), np.zeros((m, k)), np.zeros((m, k))
        best, going = np.full(m, -np.inf), np.arange(m)
        for _ in range(_MOST_STEPS):
            with np.errstate(all="ignore"):
                height, slope, curvature = self._likelihood(x[:, going], (beta + step)[going])
            rose = (height >= best[going] - 1e-9) & np.isfinite(curvature).all(axis=(1, 2))
            better, settled = going[rose], np.zeros(len(going), bool)
            covariance = np.linalg.inv(curvature[rose] + 1e-9 * np.eye(k))
            beta[better] += step[better]
            step[going] /= 2
            step[better] = np.einsum("jab,jb->ja", covariance, slope[rose])
            best[better], inverse[better] = height[rose], covariance[:, 0]
            gain = (step[better] * slope[rose]).sum(axis=1)
            settled[rose] = (np.abs(step[better, 0]) < 1e-6) & (gain < 1e-7)
            if not len(going := going[~settled]):
                break
        return beta + step, inverse, ~np.isin(np.arange(m), going)

    def _likelihood(self, x: np.ndarray, beta: np.ndarray) -> tuple[np.ndarray, ...]:
        """The log partial likelihood, its gradient and the information, for each response."""
        z, k = self._others, beta.shape[1]
        eta = x * beta[:, 0] + z @ beta[:, 1:].T
        eta -= eta.max(axis=0)
        risk = np.exp(eta)
        total = self._over_risk_sets(risk)
        means = np.stack([self._over_risk_sets(risk * c) / total for c in (x, *z.T[..., None])])
        hazard = risk * self._over_deaths(1 / total)
        surplus, weighted = self._died[:, None] - hazard, hazard * x
        information = np.empty((len(beta), k, k))
        information[:, 0, 0] = np.einsum("ij,ij->j", weighted, x)
        information[:, 0, 1:] = information[:, 1:, 0] = weighted.T @ z
        for column in range(1, k):
            information[:, column, 1:] = hazard.T @ (z * z[:, [column - 1]])
        means = np.ascontiguousarray(means.transpose(2, 0, 1))
        return (
            self._died @ eta - np.log(total).sum(axis=0),
            np.column_stack([np.einsum("ij,ij->j", surplus, x), surplus.T @ z]),
            information - means @ means.transpose(0, 2, 1),
        )

    def _clustered(self, x: np.ndarray, beta: np.ndarray, inverse: np.ndarray) -> np.ndarray:
        """Lin and Wei's variance of the first coefficient, from each subject's influence on it."""
        risk = np.exp(x * beta[:, 0] + self._others @ beta[:, 1:].T)
        own = x * inverse[:, 0] + self._others @ inverse[:, 1:].T
        total = self._over_risk_sets(risk)
        mean = self._over_risk_sets(risk * own) / total
        influence = self._died[:, None] * own - self._dying.T @ (self._by_moment(mean) / self._ties)
        influence -= risk * (own * self._over_deaths(1 / total) - self._over_deaths(mean / total))
        subjects = len(self.units.sizes)
        return (self.units.totals(influence) ** 2).sum(axis=0) * subjects / (subjects - 1)

    def _over_risk_sets(self, values: np.ndarray) -> np.ndarray:
        """For each death, the sum of units x m over its risk set."""
        lasting = np.cumsum((self._leaving @ values)[::-1], axis=0)[::-1]
        return lasting[self._moment] - self._tied_share * (self._dying @ values)[self._moment]

    def _over_deaths(self, values: np.ndarray) -> np.ndarray:
        """For each unit, the sum of deaths x m over the risk sets that it is in."""
        lasting = self._leaving.T @ np.cumsum(self._by_moment(values), axis=0)
        return lasting - self._dying.T @ self._by_moment(self._tied_share * values)

    def _by_moment(self, values: np.ndarray) -> np.ndarray:
        return np.add.reduceat(values, np.cumsum(self._ties) - self._ties[:, 0])
