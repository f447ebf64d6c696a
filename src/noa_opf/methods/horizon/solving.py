"""A horizon from end to end: a schedule, its bound from the periods apart, or else what is to blame."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from noa_opf.ac_check.schedule import check_schedule
from noa_opf.ac_check.verdict import FEASIBLE
from noa_opf.grid.case import Case, OperatingPoint
from noa_opf.grid.copies import for_objective
from noa_opf.grid.horizon_model import HorizonModel
from noa_opf.grid.wording import MOST_LISTED, listing
from noa_opf.methods.checkpoint import Checkpoint
from noa_opf.methods.clock import Clock
from noa_opf.methods.context import Solve, for_a_part
from noa_opf.methods.ending import with_reasons
from noa_opf.methods.horizon.proving import Proved, Prover
from noa_opf.methods.horizon.scheduling import Plan, Scheduler
from noa_opf.methods.preflight import preflight
from noa_opf.record.answer import Answer, Schedule, proven_gap
from noa_opf.record.progress import Progress, ProgressLog
from noa_opf.record.settings import MethodSettings, Settings
from noa_opf.relaxation.horizon_proof import LEAST_PROOF, Part, horizon_certificate

_SHARE_OF_GAP = 0.9  # that the periods' proofs may use up
_SHARE_OF_LOSS = 0.25
_MOST_ROUNDS = 3  # of scheduling, while the periods apart find cheaper points
_MOST_LEAVES = 32  # of a tree of directions that is proved
_SAME_COST = 1e-5  # as a share: what the AC check's tolerance can save
_FOR_ONE_PERIOD = MethodSettings("local"), MethodSettings("hybrid")  # a point, or else a proof of none


class HorizonRun:
    def __init__(
        self, case: Case, settings: Settings, progress: Progress | None, path: Path | None, solve: Solve
    ) -> None:
        self._settings, self._solve, self._log = settings, solve, ProgressLog(progress)
        self._clock = Clock(settings.seconds_allowed, self._log)
        preflight(case, settings, self._log.note)
        self._model = model = HorizonModel(case, settings.formulation)
        self._scheduler = Scheduler(model, settings.local_solver, self._clock, self._log)
        self._prover = Prover(model, settings, solve, path, self._clock, self._log)

    def answer(self) -> Answer:
        root = self._scheduler.plan() or self._after_failure()
        answer = self._solved(root) if isinstance(root, Plan) else root
        return replace(answer, seconds=self._clock.seconds(), notes=tuple(self._log.notes))

    def _solved(self, root: Plan) -> Answer:
        """From a plan in which batteries may go both ways at once."""
        settings, (best, leaves) = self._settings, self._scheduler.with_directions(root)
        if not settings.method.traits.solves_sdps:
            return self._with_schedule(Answer("unsolved"), best)
        for rounds in range(1, _MOST_ROUNDS + 1):
            gap = settings.gap_tol * abs((best or root).cost)
            whole = self._prover.prove(root, _allowance(gap, (best or root).cost - root.cost))
            if rounds == _MOST_ROUNDS or not (cheaper := self._from_the_periods(root, whole)):
                break
            root, (found, leaves) = cheaper, self._scheduler.with_directions(cheaper)
            best = min(filter(None, (best, found)), key=lambda plan: plan.cost, default=None)
        proof, may_branch = [whole], settings.method.traits.proves and 1 < len(leaves) <= _MOST_LEAVES
        if best and may_branch and whole.bound < best.cost - gap:
            room = _allowance(gap, self._splitting_loss(root, whole))
            parts = [self._prover.prove(leaf, room + max(leaf.cost - best.cost, 0)) for leaf in leaves]
            proof = max(proof, parts, key=_least)
        answer = Answer("unsolved")
        if math.isfinite(bound := self._model.periods.hours * _least(proof)):
            answer = replace(
                answer, lower_bound=bound, certificate=horizon_certificate([one.part for one in proof])
            )
            if all(one.status == "bounded" for one in whole.answers):
                return replace(answer, status="bounded")
        answer = self._with_schedule(answer, best)
        return (
            with_reasons(answer, *self._causes_of_gap(best, root, whole))
            if best and not answer.optimal
            else answer
        )

    def _from_the_periods(self, plan: Plan, proved: Proved) -> Plan | None:
        """A cheaper plan, from the periods' own points, if those show that this one may be a poor optimum."""
        if self._clock.expired or self._splitting_loss(plan, proved) <= _SAME_COST * abs(plan.cost):
            return None
        found = self._scheduler.plan(
            start=[one.point or own for one, own in zip(proved.answers, plan.points, strict=True)]
        )
        return found if found and found.cost < plan.cost - _SAME_COST * abs(plan.cost) else None

    def _splitting_loss(self, plan: Plan, proved: Proved) -> float:
        """By how much the periods' own best points undercut the plan, at its prices."""
        if any(one.cost is None for one in proved.answers):
            return 0.0
        return plan.cost - sum(
            (one.cost or 0.0 for one in proved.answers), self._model.relaxed(plan.multipliers)[1]
        )

    def _with_schedule(self, answer: Answer, best: Plan | None) -> Answer:
        periods, settings = self._model.periods, self._settings
        if best is None:
            return with_reasons(
                answer, "no schedule was found in which no battery charges and discharges at once"
            )
        schedule = self._schedule(best)
        checks = check_schedule(periods, schedule.points, schedule.energy)
        violation, kind, period = max(
            (size, kind, t) for t, one in enumerate(checks) for kind, size in one.violations.items()
        )
        if not violation <= FEASIBLE:
            return with_reasons(
                answer,
                f"the schedule fails the AC check by {violation:.1e} p.u., in period {period} ({kind})",
            )
        cost = math.fsum(one.cost for one in checks)
        if answer.lower_bound is not None and answer.lower_bound > cost + _SAME_COST * sum(
            abs(one.cost) for one in checks
        ):
            answer = Answer(
                "unsolved", "a contradiction: the bound exceeds the checked cost, so none is claimed"
            )
        gap, optimal = proven_gap(cost, answer.lower_bound, settings.gap_tol)
        answer = replace(answer, status="solved", schedule=schedule, cost=cost, max_violation=violation)
        return replace(answer, gap=gap, optimal=optimal, local_solver=best.solver)

    def _causes_of_gap(self, best: Plan, root: Plan, whole: Proved) -> list[str]:
        causes = []
        stopped: dict[str, list[int]] = {}
        for period, one in enumerate(whole.answers):
            if one.reason and (one.lower_bound is None or self._settings.method.traits.proves):
                stopped.setdefault(one.reason, []).append(period)
        for reason, periods in list(stopped.items())[:2]:
            causes.append(f"{reason} in {listing(periods, 'period', 'periods')}")
        gap = self._settings.gap_tol * abs(best.cost)
        if best.cost - root.cost > (1 - _SHARE_OF_GAP) * gap:
            where = listing(np.flatnonzero(self._scheduler.both_ways(root).any(axis=1)), "period", "periods")
            causes.append(f"the rule against charging and discharging at once binds in {where}")
        if self._splitting_loss(root, whole) > (1 - _SHARE_OF_GAP) * gap:
            causes.append(
                "at the schedule's prices some periods have cheaper points apart, which is a duality gap"
            )
        return causes

    def _schedule(self, plan: Plan) -> Schedule:
        model, periods = self._model, self._model.periods
        on_balances, on_ramps = np.split(plan.multipliers, [model.balances])
        ramp_prices = np.zeros(periods.moves.shape)
        ramp_prices[model.ramps] = on_ramps.sum(axis=1)
        return Schedule(
            tuple(for_objective(point, self._settings.formulation) for point in plan.points),
            plan.x[model.outputs :].reshape(periods.count, -1),
            periods.hours * (on_balances @ [-1, 1]).reshape(periods.count, -1),
            periods.hours * ramp_prices,
        )

    def _after_failure(self) -> Plan | Answer:
        """A plan after all, or else the answer that says why there is none."""
        scheduler, failure = self._scheduler, self._scheduler.failure
        if self._clock.expired:
            return Answer("unsolved", "time_limit ran out before there was a schedule")
        if (elastic := scheduler.plan(is_elastic=True)) is None:
            points: list[OperatingPoint] = []
            for period in range(self._model.periods.count):
                if (alone := self._period_alone(period)).point is None:
                    return alone
                points.append(alone.point)
            elastic = scheduler.plan(start=points, is_elastic=True)
        if elastic and elastic.cost > FEASIBLE * self._model.periods.base.base_mva:
            return self._blame_ties(elastic)
        if root := scheduler.plan(start=elastic and elastic.points, persist=True):
            return root
        return Answer("unsolved", f"no schedule passed the AC check: {failure}")

    def _period_alone(self, period: int) -> Answer:
        """Its point, or else the answer of a horizon that it is to blame for."""
        case, plain = self._model.periods.case(period), for_a_part(self._settings, self._clock.left)
        for method in _FOR_ONE_PERIOD[: 1 + self._settings.method.traits.solves_sdps]:
            settings = replace(plain, method=method, mu="auto", bags="auto", tighten=False).with_penalty()
            if (alone := self._solve(case, settings, None, Checkpoint(None, case, settings), None)).point:
                return alone
        reason = f"{self._named(period)} has no solution even by itself: {alone.reason}"
        if alone.status != "infeasible" or alone.certificate is None:
            return Answer(
                "unsolved", f"no point was found for {self._named(period)} by itself: {alone.reason}"
            )
        part = Part((), np.zeros((len(self._model.lower), 2)), {period: alone.certificate})
        return Answer("infeasible", reason, certificate=horizon_certificate([part]))

    def _blame_ties(self, elastic: Plan) -> Answer:
        """The ties that the nearest schedule misses. At their prices, the periods may prove that all do."""
        model, periods = self._model, self._model.periods
        sums = model.ties @ elastic.x
        misses = np.maximum(model.lower - sums, sums - model.upper)
        worst = np.argsort(-misses)[: (misses > 0.01 * misses.max()).sum()].tolist()
        names = []
        for tie in sorted(worst[:MOST_LISTED]):
            if tie < model.balances:
                period, battery = divmod(tie, len(periods.batteries))
                names.append(
                    f"the energy of battery {list(periods.base.storage)[battery]!r} in {self._named(period)}"
                )
            else:
                period, row = (int(part[tie - model.balances]) for part in model.ramps)
                names.append(f"the ramp of generator {row + 1} into {self._named(period)}")
        rest = f" and {len(worst) - len(names)} more" if len(worst) > len(names) else ""
        unit = (
            "MW" if min(worst) >= model.balances else "MWh" if max(worst) < model.balances else "MW and MWh"
        )
        blame = (
            "each period has a solution by itself, but the nearest schedule misses "
            f"{', '.join(names)}{rest}, by {elastic.cost:.4g} {unit} in all"
        )
        if self._settings.method.traits.solves_sdps:
            proved = self._prover.prove(elastic, elastic.cost / 2, is_free=True)
            if periods.hours * proved.bound > 2 * LEAST_PROOF * periods.base.base_mva:
                return Answer("infeasible", blame, certificate=horizon_certificate([proved.part]))
        return Answer("unsolved", blame)

    def _named(self, period: int) -> str:
        names = self._model.periods.names
        return f"period {period}" + (f" ({names[period]})" if names and names[period] else "")


def _least(proof: Sequence[Proved]) -> float:
    return min(one.bound for one in proof)


def _allowance(gap: float, lost: float) -> float:
    """What the periods' proofs may leave open. Where much is `lost` anyway, a fine one gains little."""
    return max(_SHARE_OF_GAP * gap, _SHARE_OF_LOSS * lost)
