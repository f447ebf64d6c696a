"""The public interface on which every method is written, the built-in ones too."""

import copy
import re
from collections.abc import Callable, Iterable, Mapping
from functools import cache, cached_property, partial
from numbers import Real
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from noa_opf import timing
from noa_opf.arrays import Complexes, Floats, Integers
from noa_opf.conic.pattern import OutsidePattern
from noa_opf.declaration import TEXT, count_from
from noa_opf.errors import InputError, described
from noa_opf.grid.case import Case
from noa_opf.local.starts import at_voltages, flat_start
from noa_opf.methods.candidates import Candidate
from noa_opf.methods.context import SolveContext
from noa_opf.methods.ending import conclude
from noa_opf.methods.expressions import Constraint, Expression, checked_rows, real_rows
from noa_opf.methods.iterate import Iterate, checked_point, recover, spectra_of
from noa_opf.methods.method_bound import MethodBounds
from noa_opf.methods.sdps import SdpSequence, plain_sdps
from noa_opf.methods.search.branch_and_bound import Search
from noa_opf.methods.search.tightened_root import cuts_prove_infeasible, tightened_sdps
from noa_opf.methods.spectra import penalise_all_bags, penalise_bad_bags, penalise_lines
from noa_opf.record.answer import Answer, Iteration
from noa_opf.record.plugins.plugin import Plugin
from noa_opf.record.settings import Settings

if TYPE_CHECKING:
    from noa_opf.methods.cvxpy_model import CvxpyModel

# One weight, or one for each bag or line, at an iterate. It is called once for each iterate, in order.
Rule = Callable[[Iterate], float | Floats]

_METRIC = re.compile(r"[A-Za-z]\w{0,99}", re.ASCII)


class BusData(NamedTuple):
    """The buses of W, in p.u. Those that a closed switch joins are one.

    Attributes:
        numbers: The case's own bus numbers.
        load: P + jQ.
        vmin: The least voltage magnitude.
        vmax: The greatest.
    """

    numbers: Integers
    load: Complexes
    vmin: Floats
    vmax: Floats


class BranchData(NamedTuple):
    """The branches in service, in p.u.

    Attributes:
        rows: Their rows in the case's table, from 0.
        from_bus: Indices into the buses of W.
        to_bus: The same for the other end.
        impedance: r + jx.
        ratio: The tap times exp(j shift), on the from side.
    """

    rows: Integers
    from_bus: Integers
    to_bus: Integers
    impedance: Complexes
    ratio: Complexes


class BranchLimits(NamedTuple):
    """The limits of the branches in service. One that a branch does not have is infinite.

    Attributes:
        angle_min: The least angle of the from bus less that of the to bus, in radians.
        angle_max: The greatest.
        rate: The rating, in p.u.
    """

    angle_min: Floats
    angle_max: Floats
    rate: Floats


class GeneratorData(NamedTuple):
    """The generators in service.

    Attributes:
        rows: Their rows in the case's table, from 0.
        bus: Indices into the buses of W.
    """

    rows: Integers
    bus: Integers


class Problem:
    """One OPF, as a method gets it: to relax, to solve with terms and rows of its own, and to polish.

    The problem keeps the result, so a method returns nothing. The cost is that of the cheapest point that
    passes the AC check. `lower_bound` never rests on the method's own terms or rows.
    """

    def __init__(self, run: SolveContext) -> None:
        self._run = run
        self._sdps: SdpSequence | None = None
        self._search: Search | None = None
        self._seeks_point = False
        self._bounds = MethodBounds(run)
        self._given: tuple[Iterate | None, Candidate] | None = None  # own voltages, and the iterate before

    @cached_property
    def case(self) -> Case:
        """A copy of the case. Changing it changes nothing that is solved."""
        return copy.deepcopy(self._run.case)

    @property
    def settings(self) -> Settings:
        """The run's settings, such as `eps_tol` and `gap_tol`."""
        return self._run.settings

    @cached_property
    def buses(self) -> BusData:
        """The buses' `numbers`, `load`, `vmin` and `vmax`, in the order of W's rows."""
        return BusData(*(getattr(self._run.network.buses, name).copy() for name in BusData._fields))

    @cached_property
    def branches(self) -> BranchData:
        """The branches' `rows`, `from_bus`, `to_bus`, `impedance` and `ratio`."""
        return BranchData(*(getattr(self._run.network.branches, name).copy() for name in BranchData._fields))

    @cached_property
    def branch_limits(self) -> BranchLimits:
        """The same branches' `angle_min`, `angle_max` and `rate`."""
        branches = self._run.network.branches
        return BranchLimits(*(getattr(branches, name).copy() for name in BranchLimits._fields))

    @cached_property
    def generators(self) -> GeneratorData:
        """The generators' `rows` and `bus`."""
        units = self._run.network.units
        return GeneratorData(units.generator_rows.copy(), units.bus[: len(units.generator_rows)].copy())

    @cached_property
    def bags(self) -> list[Integers]:
        """Each bag's buses, as indices into `buses`, in the order of elimination and its own bus first."""
        return [bag.copy() for bag in self._opened().model.bags]

    @property
    def cost_scale(self) -> float:
        """The cost's largest coefficient, in $/h per p.u.: a yardstick for weights."""
        return self._opened().model.problem.cost_scale

    def w(self, k: ArrayLike, m: ArrayLike) -> Expression:
        """Take entries of W, which stands for V V^H.

        Args:
            k: Rows, as indices into `buses`.
            m: Columns. Each pair must lie in one bag, as the two ends of a branch always do.

        Returns:
            The complex entries W[k, m].
        """
        try:
            rows, columns = (
                np.ravel(part).astype(np.int64, casting="safe") for part in np.broadcast_arrays(k, m)
            )
            return Expression(self._opened().model.variables.w(rows, columns))
        except OutsidePattern as error:
            raise InputError(str(error)) from None
        except TypeError:
            raise InputError("w(k, m) takes whole numbers, which are indices into `buses`") from None

    @property
    def pg(self) -> Expression:
        """The real output of each of `generators`, in p.u."""
        return Expression(self._opened().model.variables.output)[: len(self.generators.rows)]

    @property
    def qg(self) -> Expression:
        """The reactive output of each of `generators`, in p.u."""
        first = len(self._run.network.units.bus)
        return Expression(self._opened().model.variables.output)[first : first + len(self.generators.rows)]

    @property
    def flow(self) -> Expression:
        """The complex power into each of `branches` at its from end, then at its to end, in p.u."""
        return Expression(self._opened().model.variables.flow.copy())

    @property
    def history(self) -> tuple[Iteration, ...]:
        """A row for each SDP so far, as in history.csv."""
        return tuple(self._run.log.history)

    @property
    def incumbent_cost(self) -> float | None:
        """The cost of the cheapest point that has passed the AC check, or None."""
        return incumbent.cost if (incumbent := self._run.candidates.incumbent) else None

    @property
    def lower_bound(self) -> float | None:
        """The best certified bound so far, or None."""
        if self._search is not None:
            return self._search.state.bound if self._search.state.bound > -np.inf else None
        return self._sdps.proof.lower_bound if self._sdps else None

    def relax(self, rows: Iterable[Constraint] = ()) -> Iterate | None:
        """Solve the relaxation (8), which proves the lower bound. It is solved once, however often asked.

        Args:
            rows: Cuts: comparisons that every feasible point meets. The relaxation is then solved again with
                them, and its certified value is `method_bound`, unless a checked point breaks one.

        Returns:
            Iterate 0, or with rows the next one. None if the SDP was not solved, or the time ran out.
        """
        sdps = self._opened()
        if not (cuts := checked_rows(rows, sdps.model.problem.width)):
            return sdps.relax()
        if self.settings.tighten:
            raise InputError("relax(rows) adds to the plain relaxation, and so needs tighten=false")
        certify = partial(self._bounds.certify, sdps.model, cuts)
        return sdps.solve_with(np.zeros(sdps.model.problem.width), cuts, certify) if sdps.relax() else None

    def cvxpy(self) -> "CvxpyModel":
        """Get the relaxation in CVXPY, to add variables or cones, or to minimise something else.

        Returns:
            The model. Its `solve` gives iterates, which count in the history like any other.
        """
        with timing.paused():
            from noa_opf.methods.cvxpy_model import CvxpyModel  # CVXPY is slow to import
        return CvxpyModel(self._run, self._opened(), self._bounds, self.w, self.pg, self.qg, self.flow)

    def solve(self, term: Expression | None = None, rows: Iterable[Constraint] = ()) -> Iterate | None:
        """Solve the relaxation again, with a term added to its cost and with further rows.

        Neither is kept for the next SDP, and neither bears on the bound or on the polish.

        Args:
            term: A real expression of length one, in $/h.
            rows: Comparisons of real expressions, such as `[problem.pg[0] <= 0.5]`.

        Returns:
            The next iterate. None if the SDP was not solved, or `max_iterations` or the time ran out.
        """
        width = self._opened().model.problem.width
        linear = np.zeros(width)
        if term is not None:
            if len(term := real_rows(term, width, "the term")) != 1:
                raise InputError(f"the term must be one number, not {len(term)}: take its .sum()")
            linear = term.matrix.toarray()[0]
        checked = checked_rows(rows, width)
        return self._opened().solve_with(linear, checked) if self.relax() else None

    def penalise(self, iterate: Iterate, mu: ArrayLike, all_bags: bool = False) -> Iterate | None:
        """Take one step of the paper's iteration: (9a) on the bad bags, with (9b) on the good ones.

        Args:
            iterate: The iterate whose leading eigenvectors the penalty uses.
            mu: One weight, or one for each bag.
            all_bags: Penalise every bag and drop (9b), which is (10a).

        Returns:
            The next iterate, or None, as for `solve`.
        """
        if not isinstance(iterate, Iterate):
            raise InputError(f"penalise takes an iterate, not {described(iterate)}")
        weights, spectra = _weights(mu, len(self.bags), "penalise was given"), spectra_of(iterate)
        if all_bags:
            return self._opened().solve_penalised(penalise_all_bags(spectra, weights))
        if self.settings.uses_textbook_model:
            raise InputError("a dense method takes (9b) only with solver=native: pass all_bags=True")
        return self._opened().solve_penalised(penalise_bad_bags(spectra, weights, self.settings.eps_tol))

    def penalise_lines(self, iterate: Iterate, mu: ArrayLike) -> Iterate | None:
        """Take one step of the line penalty: charge for the power that each branch hides.

        Args:
            iterate: The iterate whose `line_penalty` is used.
            mu: One price, or one for each of `branches`, in $/h for each p.u.

        Returns:
            The next iterate, or None, as for `solve`.
        """
        if not isinstance(iterate, Iterate):
            raise InputError(f"penalise_lines takes an iterate, not {described(iterate)}")
        prices = _weights(mu, len(self.branches.rows), "penalise_lines was given", "lines")
        penalty = penalise_lines(iterate.line_penalty.matrix, spectra_of(iterate).x, prices)
        return self._opened().solve_penalised(penalty)

    def mu_rule(
        self, auto: Rule, multipliers: Mapping[int, float] | None = None, lines: bool = False
    ) -> Callable[[Iterate], Floats]:
        """Get the rule that the setting `mu` asks for.

        Args:
            auto: The rule for `mu=auto`.
            multipliers: Factors on the weights of single bags, by the number of the bag's own bus.
            lines: The rule is for `penalise_lines`, and takes no multipliers.

        Returns:
            A function from an iterate to a weight for each bag, or else for each branch.
        """
        given, numbers = self.settings.mu, self.buses.numbers
        factors = np.array([(multipliers or {}).get(int(numbers[bag[0]]), 1.0) for bag in self.bags], float)
        rule = self._run.plugged("mu") if isinstance(given, Plugin) else auto if given == "auto" else None
        blame = f"mu={given} returned"
        factors, what = (np.ones(len(self.branches.rows)), "lines") if lines else (factors, "bags")
        return lambda iterate: factors * _weights(rule(iterate) if rule else given, len(factors), blame, what)

    def polish(self, start: Iterate | ArrayLike | Literal["flat"] | None = None) -> float | None:
        """Run the local solver, put its point to the AC check, and keep it if it is the cheapest yet.

        Args:
            start: An iterate, "flat" for a flat start, or a complex voltage for each of `buses`, which then
                is the method's own point. None is the latest iterate, if there is one.

        Returns:
            `incumbent_cost`.
        """
        candidates, sdps, self._seeks_point = self._run.candidates, self._sdps, True
        if sdps and sdps.proof.infeasibility:
            return None
        if isinstance(start, Iterate):
            candidates.polish(recover(self._opened().model, spectra_of(start).x))
        elif isinstance(start, str) and start == "flat":
            candidates.polish(flat_start(self._run.network), "flat")
        elif start is not None:
            network = self._run.network
            output = sdps.model.output(sdps.x) if sdps and sdps.x is not None else flat_start(network).output
            dispatch = at_voltages(network, _voltages(start, network.size), output)
            self._given = sdps.latest if sdps else None, candidates.checked(dispatch)
            candidates.polish(dispatch, "method")
        elif sdps and sdps.x is not None and not self._has_returned(sdps):
            candidates.polish(recover(sdps.model, sdps.x))
        return self.incumbent_cost

    def try_further_starts(self, only_if_no_point: bool = False) -> float | None:
        """Polish from a flat start and from seeded random ones, while the gap is wide.

        Args:
            only_if_no_point: Stop as soon as any point has passed the AC check.

        Returns:
            `incumbent_cost`.
        """
        run, self._seeks_point = self._run, True
        if self._sdps and self._sdps.proof.infeasibility:
            return None
        if (
            self._sdps
            and run.candidates.incumbent is None
            and not (run.candidates.failure and run.clock.expired)
        ):
            self.note("The SDPs led to no feasible point: the local solver tries alone, from a flat start.")
        if only_if_no_point:
            run.candidates.rescue()
        else:
            run.candidates.explore(self.lower_bound, self.settings.gap_tol)
        return self.incumbent_cost

    def lift_incumbent(self) -> Iterate:
        """Restart from the cheapest checked point. The run then reports `restarted`.

        Returns:
            That point as an iterate of rank one, W = V V^H.
        """
        if (incumbent := self._run.candidates.incumbent) is None:
            raise InputError("there is no incumbent to lift: no point has passed the AC check")
        self.relax()
        point = incumbent.dispatch
        return self._opened().restart(point.magnitude * np.exp(1j * point.angle), point.output)

    def branch_and_bound(self, only_if_no_point: bool = False) -> None:
        """Add cuts, tighten bounds and branch, until the gap is within `gap_tol` or the time is up.

        Args:
            only_if_no_point: Search only until there is a checked point, for at most `max_iterations` SDPs.
        """
        sdps, run, self._seeks_point = self._opened(), self._run, True
        self.relax()
        if sdps.proof.infeasibility:
            return
        if not only_if_no_point:
            self._search = self._search or Search(run, sdps, is_resumable=sdps.cut_buses is None)
            sdps.stopped = self._search.prove()
        elif run.candidates.incumbent is None and run.clock.for_search() > 0 and self.settings.max_iterations:
            self.note("There is no feasible point yet: the search of method=global looks for one.")
            self._search = self._search or Search(run, sdps, is_resumable=False)
            self._search.find_point()

    def log(self, iteration: int | None = None, **metrics: float) -> None:
        """Record figures of the method's own, in the result, in metrics.csv and in MLflow.

        Args:
            iteration: The step that they belong to. None is the latest SDP's.
            **metrics: Numbers, by names of letters, digits and underscores.
        """
        count_from(0).or_null().require("a metric's iteration", iteration)
        for name, value in metrics.items():
            if not _METRIC.fullmatch(name):
                raise InputError(f"a metric's name takes letters, digits and underscores, not {name!r}")
            if np.size(value) != 1 or not isinstance(np.asarray(value).item(), Real):
                raise InputError(f"the metric {name} must be one real number, not {described(value)}")
        step = max(len(self._run.log.history) - 1, 0) if iteration is None else int(iteration)
        self._run.log.metrics(
            step, {name: float(np.asarray(value).item()) for name, value in metrics.items()}
        )

    def note(self, text: str) -> None:
        """Tell the user something, once. It is kept in the result's `notes`.

        Args:
            text: A sentence.
        """
        TEXT.require("a note", text)
        self._run.log.note(text)

    def stop(self, reason: str) -> None:
        """Say why the method ends early. The method must still return.

        Args:
            reason: The result's `reason`, unless a later SDP is solved.
        """
        TEXT.require("a reason", reason)
        self._opened().stopped = reason

    def _answer(self) -> Answer:
        """What has come of the method's work."""
        run, sdps, search = self._run, self._sdps, self._search.state.snapshot() if self._search else None
        latest = sdps.latest if sdps else None
        own = checked_point(latest) if latest and self.settings.has_own_point else None
        own = self._given[1] if self._given and self._given[0] is latest else own
        if not (sdps and self._bounds):
            return conclude(run, sdps, search, self._seeks_point, own)
        if not self._seeks_point and sdps.relaxed:  # so that there is a point to try the cuts on
            run.candidates.polish(recover(sdps.model, spectra_of(sdps.relaxed).x))
        return self._bounds.added_to(conclude(run, sdps, search, self._seeks_point, own), sdps.model)

    def _opened(self) -> SdpSequence:
        """The bags and the relaxation are built when first needed, as the local solver needs neither."""
        if self._sdps is None:
            tighten = self.settings.tighten and not self.settings.method.traits.proves
            self._sdps = tightened_sdps(self._run) if tighten else plain_sdps(self._run)
            self._run.candidates.is_infeasible = cache(partial(cuts_prove_infeasible, self._run, self._sdps))
        return self._sdps

    def _has_returned(self, sdps: SdpSequence) -> bool:
        """Whether a restart has led back to the point that it began at, so that a polish cannot gain."""
        return (
            sdps.restarted and sdps.latest is not None and self._run.candidates.has_matched(sdps.latest.cost)
        )


def _voltages(value: object, count: int) -> Complexes:
    voltages = _array(value)
    if voltages.dtype.kind not in "iufc" or voltages.shape != (count,):
        raise InputError(f"polish takes an iterate, 'flat', None or {count} voltages, not {described(value)}")
    if not (np.isfinite(voltages) & (voltages != 0)).all():
        raise InputError("polish was given a voltage that is zero, infinite or NaN")
    return voltages.astype(complex)


def _array(value: object) -> Complexes:
    try:
        return np.asarray(value)
    except ValueError:  # ragged
        return np.asarray(None)


def _weights(value: object, count: int, blame: str, what: str = "bags") -> Floats:
    """A weight for each bag or line, from one or from that many."""
    weights = _array(value)
    if weights.dtype.kind not in "iuf" or weights.shape not in ((), (count,)):
        raise InputError(
            f"{blame} {described(value)}; it must be one number, or one for each of {count} {what}"
        )
    if not np.isfinite(weights).all():
        raise InputError(f"{blame} {'NaN' if np.isnan(weights).any() else 'an infinite weight'}")
    if (weights < 0).any():
        raise InputError(f"{blame} a negative weight, {weights.min():g}")
    return np.broadcast_to(weights, count).astype(float)
