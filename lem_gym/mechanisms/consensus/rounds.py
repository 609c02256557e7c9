"""Consensus negotiations, round by round: announce local prices, hear quantities, pass messages."""

import numpy as np

from lem_gym._core.arrays import Bools, Floats, Ints
from lem_gym._core.draws import Draws
from lem_gym.errors import InputError
from lem_gym.mechanisms.balance import market_depth
from lem_gym.mechanisms.consensus import protocols, voltage_rule
from lem_gym.mechanisms.consensus.exact import ConsensusDispatch, unmanaged
from lem_gym.mechanisms.consensus.feeder import ConsensusFeeder, Flow
from lem_gym.mechanisms.consensus.rules import OUTAGE_ROUNDS, Rules
from lem_gym.mechanisms.curves import NetCurves

PAPER_STEP = 0.01
PAPER_DAMPING = 4.0
"""Without it, an agent with a flat curve makes its own multipliers swing."""
ADMM_PENALTY = 1.4
LIMIT_WEIGHT = 0.8
"""The size of a voltage limit's row beside that of the balance."""
LEAST_ROW_SIZE = 0.1
"""As a share of the largest: no limit's row is scaled up as if it were smaller."""
SMOOTHING = {"admm": 0.03, "paper": 0.01, "exact": 1.0}
"""The share of each new measurement that an agent takes in: less where messages mix slowly."""
FADING_ROUNDS = 700
LEAST_SMOOTHING = 0.003
"""A quick share can keep a market swinging, so it has halved by `FADING_ROUNDS` and ends at this."""
VOLTAGE_TOLERANCE_PU = 1e-4
MAX_VALUES = 200_000_000


class Rounds:
    """Arrays are `[market, agent]` unless said. Methods take the markets to act on, and all markets' curves.

    Each round, an agent answers `price` with the net demand that suits it. Its price moves by
    `damping` for each kW that it moves from its last `answer`, and it takes that into account.
    """

    def __init__(
        self, markets: int, feeder: ConsensusFeeder, links: Ints, rules: Rules, units: tuple[float, float]
    ) -> None:
        self.feeder, self.links, self.rules, self.units = feeder, links, rules, units
        agents = len(feeder.position)
        self._set_up_limits()
        duals = self._weight.shape[1]
        if markets * duals * (4 * agents + 2 * len(links)) > MAX_VALUES:
            raise InputError(
                f"{markets:,} markets of {agents:,} agents, each with {duals:,} prices to agree on, exceed "
                f"the limit of {MAX_VALUES:,} values. Use fewer markets."
            )
        degree = np.bincount(links.ravel(), minlength=agents)
        self._mixing = 1.0 / (degree[links].max(axis=1) + 1)
        self._step = PAPER_STEP * rules.step * units[0] / units[1]
        self._penalty = ADMM_PENALTY / rules.step * units[1] / units[0]
        self._stiffness = self._penalty * np.maximum(degree, 1)

        self.price, self.damping, self.answer, self.demand, self.mismatch = np.zeros((5, markets, agents))
        self.vm_pu = np.ones((markets, feeder.grid.num_buses))
        self.count = np.zeros(markets, dtype=np.int64)
        self.first_stage = np.zeros(markets, dtype=np.int64)
        """`[market]`: the rounds that came before voltage management began."""
        self.converged = np.zeros(markets, dtype=bool)
        self._managed = np.zeros(markets, dtype=bool)
        self._offset, self._last_price, self._settled_demand = np.zeros((3, markets, agents))
        self._settled_violation = np.zeros((markets, duals - 1))
        self._dual = np.zeros((markets, agents, duals))
        self._tracker, self._term = np.zeros((2, markets, agents, duals * (rules.protocol == "paper")))
        self._inbox = np.zeros((markets, len(links), 2, duals * (rules.protocol == "admm")))

    def _set_up_limits(self) -> None:
        """Lower limits, then upper ones. Trades add up to zero, so each row can lose its mean."""
        rows = self.feeder.vm_per_kw[self.feeder.watched]
        centred = rows - rows.mean(axis=1, keepdims=True)
        size = np.sqrt((centred**2).mean(axis=1))
        priced = (size > 1e-9 * np.abs(rows).max(axis=1)) & (self.rules.voltage == "priced")
        self._priced_bus, self._watcher = self.feeder.watched[priced], np.tile(self.feeder.watcher[priced], 2)
        # A bus that trade hardly moves must not get a large gain for it.
        self._per_pu = LIMIT_WEIGHT / np.maximum(size[priced], LEAST_ROW_SIZE * size.max(initial=0.0))
        scaled = centred[priced] * self._per_pu[:, None]
        self._weight = np.vstack([np.ones(rows.shape[1]), -scaled, scaled]).T.copy()

    def start(self, markets: Ints, curves: NetCurves, warm: bool = False) -> None:
        """Open a period and announce its first prices. `warm` goes on from the last agreement, if any."""
        cold = markets[~(self.converged[markets] & warm)]
        self.count[markets] = self.first_stage[markets] = self._offset[markets] = self.converged[markets] = 0
        self._managed[markets] = self.rules.voltage != "none" and not self.rules.two_stage
        if self.rules.two_stage:
            self._forget_multipliers(markets)
        if len(cold):
            self._start_cold(cold, curves.of(cold))
        self.announce(markets, curves)

    def _forget_multipliers(self, markets: Ints) -> None:
        for duals in (self._dual, self._tracker, self._term, self._inbox):
            duals[markets, ..., 1:] = 0.0

    def _start_cold(self, markets: Ints, curves: NetCurves) -> None:
        """As in the paper: buyers at their most, sellers at their least, each at its own marginal value."""
        self._forget_multipliers(markets)
        most = curves.within(curves.capped(market_depth(curves)).most)
        self.answer[markets] = self.demand[markets] = self.mismatch[markets] = most
        self._last_price[markets] = self._dual[markets, :, 0] = price = curves.marginal_value(most)
        self._measure(markets, smoothing=1.0)
        if self.rules.protocol == "admm":
            self._inbox[markets, :, :, 0] = self._penalty * price[:, self.links]
        elif self.rules.protocol == "paper":
            # Rule (19) keeps the sum of the estimates' errors, so they must start with none.
            self._tracker[markets] = self._term[markets] = self._terms(markets)
            # The first prices are these opening ones, so they show no rest, even if the answers balance.
            self._last_price[markets] = np.inf

    def announce(self, markets: Ints, curves: NetCurves) -> None:
        """Set `price` and `damping` for the coming round."""
        if self.rules.protocol == "exact":
            self.price[markets] = unmanaged(
                voltage_rule.shifted(curves.of(markets), self._offset[markets])
            ).price
            return
        if self.rules.protocol == "admm":
            term = self._terms(markets)
            protocols.admm_duals(markets, self.links, self._stiffness, self._inbox, term, self._dual)
        self.price[markets], reach = protocols.local_prices(markets, self._weight, self._dual)
        if self.rules.protocol == "admm":
            self.damping[markets] = reach / self._stiffness
        else:  # none for the energy price alone, which is the paper's (18)
            self.damping[markets] = PAPER_DAMPING * self._step * (reach - 1.0)

    def best_answer(self, markets: Ints, curves: NetCurves) -> Floats:
        """`[place in markets, agent]`: what agents that take their price as it comes would answer."""
        if self.rules.protocol == "exact":
            offset = self._offset[markets]
            return unmanaged(voltage_rule.shifted(curves.of(markets), offset)).demand - offset
        return curves.of(markets).answer(self.price[markets], self.damping[markets], self.answer[markets])

    def hear(self, markets: Ints, answer: Floats, curves: NetCurves, draws: Draws) -> None:
        """Take the answers `[place in markets, agent]`, measure the voltages and exchange messages.

        Afterwards `price` is what each answer came to. `draws` decide which messages are lost.
        """
        curves = curves.of(markets)
        self.price[markets] += self.damping[markets] * (answer - self.answer[markets])
        self.answer[markets], self.demand[markets] = answer, curves.within(answer + self._offset[markets])
        self._exchange(markets, self._working_links(markets, draws))
        fading = 1 + self.count[markets, None] / FADING_ROUNDS
        flow = self._measure(markets, np.maximum(SMOOTHING[self.rules.protocol] / fading, LEAST_SMOOTHING))
        self.count[markets] += 1
        managed = self._managed[markets]
        if self.rules.voltage == "paper":
            change = voltage_rule.correction(
                self.demand[markets], flow.vm_pu, curves, self.feeder, self.rules.alpha
            )
            self._offset[markets] += change * managed[:, None]
        safe = flow.solved & (flow.violation_pu <= VOLTAGE_TOLERANCE_PU)
        agreed = self._agreed(markets) & self._only_binding_limits_are_priced(markets, flow)
        self.converged[markets] = agreed & (safe | (self.rules.voltage == "none"))
        if self.rules.two_stage:
            self.first_stage[markets] += ~managed
            self._managed[markets] |= agreed & (self.rules.voltage != "none")
        self._last_price[markets] = self.price[markets]

    def over(self, markets: Ints) -> Bools:
        return self.converged[markets] | (self.count[markets] >= self.rules.max_rounds)

    def dispatch(self, markets: Ints) -> ConsensusDispatch:
        return ConsensusDispatch(
            self.demand[markets], self.price[markets], self.count[markets], self.converged[markets]
        )

    def can_go_on_with(self, feeder: ConsensusFeeder, links: Ints, rules: Rules) -> bool:
        return (
            np.array_equal(self.feeder.vm_per_kw, feeder.vm_per_kw, equal_nan=True)
            and np.array_equal(self.links, links)
            and all(
                getattr(self.rules, name) == getattr(rules, name) for name in ("protocol", "voltage", "step")
            )
        )

    def _exchange(self, markets: Ints, works: Bools) -> None:
        if self.rules.protocol == "exact":
            self.mismatch[markets] = self.demand[markets].mean(axis=1, keepdims=True)
            return
        term = self._terms(markets)
        if self.rules.protocol == "admm":
            protocols.admm_duals(markets, self.links, self._stiffness, self._inbox, term, self._dual)
            self.mismatch[markets] = self.demand[markets]
            protocols.admm_exchange(
                markets=markets,
                ends=self.links,
                penalty=self._penalty,
                works=works,
                dual=self._dual,
                inbox=self._inbox,
                mismatch=self.mismatch,
            )
            return
        for values in (self._tracker, self._dual):
            protocols.average_with_neighbours(markets, self.links, self._mixing, works, values)
        self._tracker[markets] += term - self._term[markets]  # (19)
        self._term[markets] = term
        dual = self._dual[markets] + self._step * self._tracker[markets]  # (17), for the next round
        np.maximum(dual[:, :, 1:], 0.0, out=dual[:, :, 1:])
        self._dual[markets], self.mismatch[markets] = dual, self._tracker[markets, :, 0]

    def _terms(self, markets: Ints) -> Floats:
        return protocols.own_terms(
            markets=markets,
            weight=self._weight,
            demand=self.demand,
            settled_demand=self._settled_demand,
            settled_violation=self._settled_violation,
            watcher=self._watcher,
            managed=self._managed,
        )

    def _measure(self, markets: Ints, smoothing: Floats | float) -> Flow:
        flow = self.feeder.flow(self.demand[markets])
        self.vm_pu[markets] = flow.metered_pu
        if len(self._priced_bus):
            vm_pu, feeder = flow.vm_pu[:, self._priced_bus], self.feeder
            below, above = (
                (feeder.min_vm_pu - vm_pu) * self._per_pu,
                (vm_pu - feeder.max_vm_pu) * self._per_pu,
            )
            for settled, now in (
                (self._settled_violation, np.hstack([below, above])),
                (self._settled_demand, self.demand[markets]),
            ):
                settled[markets] = (1 - smoothing) * settled[markets] + smoothing * now
        return flow

    def _working_links(self, markets: Ints, draws: Draws) -> Bools:
        works, count = np.ones((len(markets), len(self.links)), dtype=bool), self.count[markets]
        for name, chance, spell in (
            ("loss", self.rules.message_loss, count),
            ("failure", self.rules.link_failure, count // OUTAGE_ROUNDS),
        ):
            if chance:
                works &= draws[markets].stream(name).at(spell).uniform(len(self.links)) >= chance
        return works

    def _only_binding_limits_are_priced(self, markets: Ints, flow: Flow) -> Bools:
        """Multipliers swing slowly, so prices can pause while a limit with room to spare is still priced."""
        vm_pu = flow.vm_pu[:, self._priced_bus]
        headroom = np.hstack([vm_pu - self.feeder.min_vm_pu, self.feeder.max_vm_pu - vm_pu])
        multiplier = self._dual[markets[:, None], self._watcher, 1 + np.arange(len(self._watcher))]
        binding: Bools = (np.minimum(multiplier / self.units[0], headroom) < self.rules.tolerance).all(axis=1)
        return binding

    def _agreed(self, markets: Ints) -> Bools:
        """The paper's two tests, and that neighbours agree: else a link that is down could pass for rest."""
        price_unit, power_unit = self.units
        energy_price = self._dual[markets, :, 0]
        gaps = [
            (self.price[markets] - self._last_price[markets]) / price_unit,
            self.mismatch[markets] / power_unit,
        ]
        if self.rules.protocol != "exact":
            gaps.append((energy_price[:, self.links[:, 0]] - energy_price[:, self.links[:, 1]]) / price_unit)
        agreed: Bools = np.abs(np.hstack(gaps)).max(axis=1) < self.rules.tolerance
        return agreed
