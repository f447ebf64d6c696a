"""The native local solver behind the common interface."""

from collections.abc import Callable

import numpy as np

from noa_opf.ac_check.limits import BINDING
from noa_opf.arrays import Floats
from noa_opf.conic.native.kernels.compiling import CompilationNotice
from noa_opf.grid.network import Network
from noa_opf.local.native.layout import Layout
from noa_opf.local.native.main_loop import minimise
from noa_opf.local.native.model import Model
from noa_opf.local.native.newton import LocalIterate
from noa_opf.local.native.start import first_iterate
from noa_opf.local.solver import Duals, LocalSolver, Polished, TimeLeft, Trust
from noa_opf.local.starts import Dispatch


class NativeSolver(LocalSolver):
    def __init__(self, network: Network, say: Callable[[str], None]) -> None:
        super().__init__(network, say)
        self._notice = CompilationNotice(say, "local")
        with self._notice.listening():
            self.model = Model(network, Layout(network))

    def update(self, network: Network) -> None:
        """Other loads, limits, costs and admittances keep the order of elimination and the matrix."""
        super().update(network)
        self._notice = CompilationNotice(self.say, "local")  # a later run has a `say` of its own
        layout = self.model.layout
        self.model = Model(network, layout if layout.fits(network) else Layout(network))

    def _solve_smooth(
        self, start: Dispatch, duals: Duals | None, passed: Floats, time_left: TimeLeft, trust: Trust
    ) -> Polished:
        model = self.model if duals is None or start.prices is None else self.model.for_prices(start.prices)
        steps = 0
        with self._notice.listening(), np.errstate(all="ignore"):  # an iterate that diverges ends the solve
            # Each round lowers the typical price a hundredfold or more, to the least cost at most.
            while True:
                model.pass_bends(passed)
                iterate = first_iterate(model, start, duals, trust)
                polished = self._result(iterate, *minimise(iterate, time_left))
                steps, prices = steps + polished.steps, polished.dispatch.prices
                if prices is None or (model := model.for_prices(prices)) is iterate.model:
                    return polished._replace(steps=steps)

    def _result(self, iterate: LocalIterate, status: str, steps: int) -> Polished:
        x, layout, buses, solved = iterate.x, iterate.model.layout, self.network.buses, status == "solved"
        within = np.clip(x, iterate.model.lower, iterate.model.upper)
        angle = x[layout.angle]
        angle = angle - angle[buses.reference][buses.island] + buses.reference_angle[buses.island]
        prices = x[layout.balance] / iterate.model.scale if solved else None
        dispatch = Dispatch(within[layout.magnitude], angle, within[layout.output], prices)
        p, q = x[layout.sent].reshape(2, -1)
        return Polished(dispatch, self._duals(iterate) if solved else None, p + 1j * q, status, steps)

    def _duals(self, iterate: LocalIterate) -> Duals:
        model, network = iterate.model, self.network
        layout, limits = model.layout, model.limits
        z = np.where(iterate.s < BINDING, iterate.z / model.scale, 0.0)
        fixed = model.lower == model.upper
        bounds = np.where(fixed, -iterate.gradient / model.scale, limits.collected("bound", z, layout.size))
        # Buses that switches join have one magnitude. Those whose own limit it has reached share its price.
        magnitude, price = iterate.x[layout.magnitude], bounds[layout.magnitude]
        binds = np.where(price > 0, network.buses.vmax - magnitude, magnitude - network.buses.vmin) < BINDING
        sharing = np.bincount(layout.magnitude, binds)[layout.magnitude]
        count = len(network.branches.rows)
        flow = limits.collected("flow", z, 2 * count)
        if network.formulation.flow_limit == "current":  # its rows are multiplied by |V|^2
            flow *= magnitude[network.branches.near] ** 2
        return Duals(
            magnitude=np.where(binds, price / sharing, 0.0),
            output=bounds[layout.output],
            flow=flow,
            spread=limits.collected("spread", z, count),
            difference=limits.collected("difference", z, count),
            capability=limits.collected("capability", z, len(network.units.limits)),
            own=bounds[layout.own_sum],
        )
