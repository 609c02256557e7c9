"""A scenario's participants, turbines and feeder, in the forms that scheduling and dispatch take."""

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym.mechanisms.ties import commitment
from lem_gym.mechanisms.ties.areas import LinearFeeder
from lem_gym.mechanisms.ties.commitment import Fleet
from lem_gym.mechanisms.ties.dispatch import Dispatcher
from lem_gym.mechanisms.ties.period import PeriodModel
from lem_gym.scenarios.microgrids.scenario import Microgrids


class System:
    """What all the days of one scenario share."""

    def __init__(
        self, case: Microgrids, *, blocks: int, lookahead_hours: float, forecast_error: float, max_rounds: int
    ) -> None:
        self.case, self.blocks, self.forecast_error = case, blocks, forecast_error
        self.lookahead = max(1, round(lookahead_hours / case.period_hours))
        self.feeder = LinearFeeder(case)
        self.model = PeriodModel(self.feeder)
        self.dispatcher = Dispatcher(self.model, max_rounds)
        self.fleets = [self._fleet(who) for who in range(len(case.participants))]
        at_end = self.feeder.tie_ends == np.arange(len(self.fleets))[:, None, None]
        self.sells = at_end @ np.array([1.0, -1.0])
        """`[participant, tie]`: turns trades into net sales."""
        self.capacity_kw = np.array([tie.max_kw for tie in case.ties], dtype=float)
        self.tie_kw = np.abs(self.sells) @ self.capacity_kw
        self.unit_kw = np.maximum(self.tie_kw, 1.0)
        """`[participant]`: the scale of its observed powers."""
        self.grid_kw = np.array([fleet.grid_kw for fleet in self.fleets])
        self.owns_kw = (self.feeder.turbine_owner == np.arange(len(self.fleets))[:, None]) * self.model.max_kw
        """`[participant, turbine]`."""
        self.turbine_kw = self.owns_kw.sum(axis=1)

    def running(self, choices: Ints) -> Floats:
        """`[..., turbine]`: 1 or 0, from each participant's choice."""
        return (choices[..., self.feeder.turbine_owner] >> self.model.bit & 1).astype(float)

    def running_in(self, states: Ints) -> Floats:
        """The same from the state of each participant's fleet."""
        return self.running(
            np.stack([own.running[states[..., who]] for who, own in enumerate(self.fleets)], -1)
        )

    def voltage_range(self, vm_pu: Floats) -> tuple[Floats, Floats]:
        """`[case, participant]`: the lowest and highest of `vm_pu` `[case, bus]` at its own buses."""
        by_owner = np.where(self.dispatcher.owns_bus, vm_pu[:, None], np.nan)
        return np.fmin.reduce(by_owner, axis=2), np.fmax.reduce(by_owner, axis=2)

    def _fleet(self, who: int) -> Fleet:
        case, model, own = self.case, self.model, self.feeder.turbine_owner == who
        up, down = (
            commitment.whole_periods(hours[own], case.period_hours)
            for hours in (model.min_up_hours, model.min_down_hours)
        )
        running, successor, rested = commitment.state_machine(case.agents[who], up, down)
        on = (np.arange(2 ** len(up))[:, None] >> np.arange(len(up)) & 1).astype(float)
        idle = model.no_load_cost + (model.fuel_cost + case.spill_cost) * model.min_kw
        switch = (1 - on) * model.start_cost[own] @ on.T + on * model.stop_cost[own] @ (1 - on).T
        connection = case.participants[who].connection
        return Fleet(
            min_kw=model.min_kw[own],
            max_kw=model.max_kw[own],
            fuel_cost=model.fuel_cost[own],
            idle_cost=on @ idle[own],
            switch_cost=switch,
            running=running,
            successor=successor,
            rested=rested,
            grid_kw=float(connection.max_kw) if connection else 0.0,
            penalty=float(case.penalty),
            spill_cost=float(case.spill_cost),
            period_hours=float(case.period_hours),
        )
