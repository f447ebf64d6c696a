"""The built-in methods, as docs/method.md describes them. They use only what a user's method may use."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import compress, count

import numpy as np

from noa_opf.arrays import Integers, Mask, Sparse
from noa_opf.methods.iterate import Iterate
from noa_opf.methods.method import Method
from noa_opf.methods.mu import PROGRESS, FollowPhantomLoss, PriceHiddenPower, RaiseBadBags, average_price
from noa_opf.methods.problem import Problem, Rule
from noa_opf.record.settings import OWNERS, MethodSettings
from noa_opf.record.traits import TRAITS

_FIRST_MU = 0.1  # of the cost, for (10a) and (5)
_RESTART_MU = 100  # of the cost: a large mu does no harm at a start that already has rank one
_REACTIVE_WEIGHT, _LOSS_WEIGHT = 0.4, 1.5  # of the average price
# A line's first price, as a share of the average. A low one ends at a cheaper point, and a high one sooner.
_CHEAP_PRICE, _QUICK_PRICE = 0.5, 2.0
_PATIENCE, _PATIENCE_AT_RANK_ONE = 25, 3  # iterations without progress
_STILL = 1e-6  # p.u.: a move in W that the solver's accuracy explains


@dataclass(frozen=True)
class RelaxationOnly(Method):
    """(8) alone: a certified lower bound, and no operating point."""

    def __call__(self, problem: Problem) -> None:
        problem.relax()


@dataclass(frozen=True)
class SecondOrderCone(RelaxationOnly):
    """(8) with only each branch's 2 x 2 block of W positive semidefinite: a weaker bound."""

    traits = TRAITS["soc"]


@dataclass(frozen=True)
class Paper(Method):
    """(8), then (9) until every bag has rank one, or the line penalty until it is feasible. Then polish."""

    penalty: str = MethodSettings.penalty
    multipliers: Mapping[int, float] = field(default_factory=dict)

    def __call__(self, problem: Problem) -> None:
        if (iterate := problem.relax()) and self.penalty == "lines":
            mu = _prices(problem, _CHEAP_PRICE * average_price(problem, iterate.cost))
            _on_lines(problem, iterate, mu, lambda iterate: iterate.feasible)
        elif iterate:
            mu = self.rule(problem, iterate)
            while iterate and not iterate.rank_one:
                iterate = problem.penalise(iterate, mu(iterate), self.penalises_all_bags)  # (9), or (10a)
        problem.polish()
        problem.try_further_starts(only_if_no_point=True)  # the method's own point stands, if there is one

    @property
    def penalises_all_bags(self) -> bool:
        return self.traits.dense or self.penalty == "all_bags"

    def rule(self, problem: Problem, relaxed: Iterate) -> Rule:
        """The weights for the iteration from the relaxation."""
        if self.penalises_all_bags:
            return problem.mu_rule(RaiseBadBags(_FIRST_MU * relaxed.cost), self.multipliers)
        return problem.mu_rule(FollowPhantomLoss(problem, relaxed.cost), self.multipliers)


@dataclass(frozen=True)
class Dense(Paper):
    """(4) and (5): the paper's method on one dense matrix."""

    traits = TRAITS["dense"]


@dataclass(frozen=True)
class Hybrid(Paper):
    """Iterations until rank one; if they stall, a restart from a polished point."""

    restart_after: int = MethodSettings.restart_after

    def __call__(self, problem: Problem) -> None:
        if relaxed := problem.relax():
            (self._by_lines if self.penalty == "lines" else self._by_bags)(problem, relaxed)
        problem.polish()
        problem.try_further_starts()
        problem.branch_and_bound(only_if_no_point=True)

    def _by_lines(self, problem: Problem, relaxed: Iterate) -> None:
        mu = _prices(problem, _QUICK_PRICE * average_price(problem, relaxed.cost))
        iterate = _on_lines(problem, relaxed, mu, lambda iterate: iterate.rank_one, self.restart_after)
        if iterate is None or iterate.rank_one:
            return
        if (cost := problem.polish(iterate)) is None:
            _on_lines(problem, iterate, mu, lambda iterate: iterate.rank_one)
        else:
            _restart(problem, RaiseBadBags(_RESTART_MU * cost))

    def _by_bags(self, problem: Problem, relaxed: Iterate) -> None:
        mu, all_bags = self.rule(problem, relaxed), self.penalises_all_bags
        iterate = _iterate(problem, relaxed, mu, all_bags, most=self.restart_after)
        if iterate is None or iterate.rank_one:
            return
        if (cost := problem.polish(iterate)) is None:
            _iterate(problem, iterate, mu, all_bags)
        else:
            _restart(problem, problem.mu_rule(RaiseBadBags(_RESTART_MU * cost), self.multipliers))


def _restart(problem: Problem, mu: Rule) -> None:
    """(10a) from the incumbent. Proposition 1 allows any feasible start."""
    iterate = problem.lift_incumbent()
    _iterate(problem, problem.penalise(iterate, mu(iterate), all_bags=True), mu, all_bags=True)


def _prices(problem: Problem, first: float) -> Rule:
    return problem.mu_rule(PriceHiddenPower(first), lines=True)


def _on_lines(
    problem: Problem,
    iterate: Iterate | None,
    mu: Rule,
    is_done: Callable[[Iterate], bool],
    patience: int = _PATIENCE,
) -> Iterate | None:
    """The iterate that is done, or the last of so many that made no progress. None if an SDP failed."""
    least, idle = math.inf, 0
    while iterate and not is_done(iterate):
        hidden = np.maximum(iterate.hidden_power, 0).sum()
        least, idle = (hidden, 0) if hidden < PROGRESS * least else (least, idle + 1)
        # Where rank one lasts, what is left lies with the solver's accuracy, or with a limit that (8) omits.
        is_settled = not any(row.bad_bags for row in problem.history[-_PATIENCE_AT_RANK_ONE:])
        if idle >= (min(patience, _PATIENCE_AT_RANK_ONE) if is_settled else patience):
            problem.stop(f"the line penalty stalled, {iterate.violation:.1e} p.u. from feasible")
            break
        before, iterate = iterate, problem.penalise_lines(iterate, mu(iterate))
        if iterate and not is_done(iterate) and _stands_still(problem, before, iterate):
            break
    return iterate


def _iterate(
    problem: Problem, iterate: Iterate | None, mu: Rule, all_bags: bool, most: int | None = None
) -> Iterate | None:
    """The iterate after rank one, or `most` SDPs. None if an SDP failed, or the iterate stands still."""
    for _ in count() if most is None else range(most):
        if iterate is None or iterate.rank_one:
            break
        before, iterate = iterate, problem.penalise(iterate, mu(iterate), all_bags)
        if iterate and not iterate.rank_one and _stands_still(problem, before, iterate):
            return None
    return iterate


def _stands_still(problem: Problem, before: Iterate, after: Iterate) -> bool:
    """Whether the same mu gave the same iterate again. If so, that is why the method stops."""
    is_still = problem.history[-2].mu == problem.history[-1].mu and after.distance(before) < _STILL
    if is_still:
        problem.stop("the iterate stands still")
    return is_still


@dataclass(frozen=True)
class Penalised(Method):
    """The penalised relaxation of Madani, Ashraphijuo and Lavaei. Then the polish."""

    reactive_weight: float | None = None
    loss_weight: float | None = None

    def __call__(self, problem: Problem) -> None:
        if relaxed := problem.relax():
            self._penalise(problem, relaxed)
        problem.polish()
        problem.try_further_starts(only_if_no_point=True)

    def _penalise(self, problem: Problem, relaxed: Iterate) -> None:
        price = average_price(problem, relaxed.cost)
        on_reactive = _REACTIVE_WEIGHT * price if self.reactive_weight is None else self.reactive_weight
        on_losses = _LOSS_WEIGHT * price if self.loss_weight is None else self.loss_weight
        _, k, m, impedance, ratio = problem.branches
        drop = problem.w(k, k) / abs(ratio) ** 2 + problem.w(m, m) - 2 * (problem.w(k, m) / ratio).real
        reactive, losses = on_reactive * problem.qg.sum(), on_losses * drop / abs(impedance)

        iterate, lines = problem.solve(reactive) if on_reactive else relaxed, np.zeros(len(k), bool)
        while iterate and not iterate.rank_one:
            more = _within_a_bag(k, m, list(compress(problem.bags, iterate.bad))) & ~lines
            if not (on_losses and more.any()):
                return problem.stop("no further line can be penalised: rank one needs other weights")
            lines |= more
            iterate = problem.solve(reactive + lines @ losses)
            problem.log(problem_lines=lines.sum())


def _within_a_bag(k: Integers, m: Integers, bags: list[Integers]) -> Mask:
    """Which pairs of buses share one of these bags."""
    bag, bus = np.repeat(np.arange(len(bags)), [len(buses) for buses in bags]), np.concatenate(bags)
    member = Sparse((np.ones(len(bus)), (bus, bag)), (np.r_[bus, k, m].max() + 1, len(bags)))
    return np.asarray((member[k] * member[m]).sum(axis=1) > 0)


@dataclass(frozen=True)
class Global(Method):
    """Relax, polish, add cuts, then branch, until the proven gap is at most `gap_tol`."""

    traits = TRAITS["global"]

    def __call__(self, problem: Problem) -> None:
        problem.branch_and_bound()


@dataclass(frozen=True)
class Local(Method):
    """The local solver alone, from a flat start: an operating point, and no bound."""

    traits = TRAITS["local"]

    def __call__(self, problem: Problem) -> None:
        problem.polish("flat")


BUILT_IN: dict[str, type[Method]] = {
    "hybrid": Hybrid,
    "paper": Paper,
    "dense": Dense,
    "relaxation": RelaxationOnly,
    "local": Local,
    "global": Global,
    "penalised": Penalised,
    "soc": SecondOrderCone,
}


def built_in(settings: MethodSettings) -> Method:
    """The method of that name, with those of the settings that it has."""
    own = {key: getattr(settings, key) for key, owners in OWNERS.items() if settings.name in owners}
    return BUILT_IN[settings.name](**own)
