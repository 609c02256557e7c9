"""The participants' own scheduling through one day, with a twin day in which nobody trades."""

from typing import NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym.mechanisms.ties import commitment
from lem_gym.mechanisms.ties.areas import LinearFeeder
from lem_gym.mechanisms.ties.commitment import BUY_PRICE, LOAD, PURCHASED, RENEWABLE, SELL_PRICE, Fleet
from lem_gym.mechanisms.ties.dispatch import Dispatcher, TieDispatch
from lem_gym.mechanisms.ties.period import Conditions, PeriodModel
from lem_gym.scenarios.microgrids.days import FAR_HOURS, RENEWABLE_ERROR, MicrogridDay
from lem_gym.scenarios.microgrids.scenario import Microgrids

LEAST_SHORTAGE_KW = 1e-3
"""Less is the solver's rounding, and no reason to start a turbine."""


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
        self.grid_kw = np.array([fleet.grid_kw for fleet in self.fleets])
        self.owns_kw = (self.feeder.turbine_owner == np.arange(len(self.fleets))[:, None]) * self.model.max_kw
        """`[participant, turbine]`."""
        self.turbine_kw = self.owns_kw.sum(axis=1)

    def running(self, choices: Ints) -> Floats:
        """`[turbine]`: 1 or 0, from each participant's choice."""
        return (choices[self.feeder.turbine_owner] >> self.model.bit & 1).astype(float)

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


class Delivery(NamedTuple):
    dispatch: TieDispatch
    running: Floats
    """`[turbine]`."""
    states: list[int]
    """Of each participant's fleet, afterwards."""
    bill: Floats
    """`[participant]`: the dispatch's cost, and the losses in its own branches at the real-time price."""


class DayPlan:
    """One market's day. Whatever is worked out for a participant rests on its own data alone."""

    def __init__(self, system: System, day: MicrogridDay) -> None:
        self.system, self.day = system, day
        self.period, self.periods = 0, len(day.load)
        self.states, self.purchased = self._close_gate()
        self._alone_states = self.states
        self.first_running = self.running(self.states)
        self.edge = np.zeros((len(self.states), 2 * system.blocks + 1))
        self.price = np.zeros((len(self.states), 2 * system.blocks))
        self._look_ahead()

    def conditions(self, period: int) -> Conditions:
        day = self.day
        return Conditions(
            load=day.load[period],
            purchased=self.purchased[period],
            plant=day.plant[period],
            day_ahead=day.day_ahead[period],
            real_time=day.real_time[period],
        )

    def deliver(self, trade_kw: Floats) -> Delivery:
        """What these trades would lead to in the present period. Nothing changes."""
        return self._deliver(trade_kw, self.states)

    def advance(self, trade_kw: Floats) -> tuple[Delivery, Delivery]:
        """Play the period, with these trades and in the twin day."""
        delivery = self.deliver(trade_kw)
        same = self.states == self._alone_states and not trade_kw.any()
        alone = delivery if same else self._deliver(np.zeros(len(trade_kw)), self._alone_states)
        self.states, self._alone_states = delivery.states, alone.states
        self.period += 1
        if self.period < self.periods:
            self._look_ahead()
        return delivery, alone

    def running(self, states: list[int]) -> Floats:
        """`[turbine]`: 1 or 0, in these states of the fleets."""
        choices = [fleet.running[state] for fleet, state in zip(self.system.fleets, states, strict=True)]
        return self.system.running(np.array(choices))

    def _outlook(self, power: Floats, purchased: Floats, price: Floats) -> Floats:
        """`[participant, period, 5]`, from series that are `[period, participant]`."""
        outlook, fee = np.empty((*purchased.shape[::-1], 5)), self.system.case.balancing_fee
        columns = outlook.T
        columns[LOAD], columns[RENEWABLE], columns[PURCHASED] = *power, purchased
        columns[BUY_PRICE], columns[SELL_PRICE] = price + fee, price - fee
        return outlook

    def _close_gate(self) -> tuple[list[int], Floats]:
        """Each plans its day alone, and buys the planned import a day ahead where that looks cheaper."""
        power = self.day.power_forecast(slice(None), np.full(self.periods, FAR_HOURS))
        day_ahead, real_time = self.day.gate_prices.transpose(1, 0, 2)
        outlook = self._outlook(power, np.zeros_like(real_time), real_time)
        cheaper = day_ahead <= outlook[:, :, BUY_PRICE].T
        outlook[:, :, BUY_PRICE] = np.minimum(outlook[:, :, BUY_PRICE], day_ahead.T)
        outlook[:, :, SELL_PRICE] = np.minimum(outlook[:, :, SELL_PRICE], day_ahead.T)
        plans = [
            commitment.plan_day(fleet, own) for fleet, own in zip(self.system.fleets, outlook, strict=True)
        ]
        imported = np.column_stack([imported for _, imported in plans])
        return [int(state) for state, _ in plans], np.maximum(imported, 0.0) * cheaper

    def _look_ahead(self) -> None:
        """Value each state of the turbines over the rolling horizon, and cut the period's blocks."""
        system, ahead = (
            self.system,
            slice(self.period, min(self.period + self.system.lookahead, self.periods)),
        )
        lead_hours = np.arange(ahead.stop - ahead.start, dtype=float) * system.case.period_hours
        power, price = self.day.power_forecast(ahead, lead_hours), self.day.price_forecast(ahead, lead_hours)
        self.outlook = self._outlook(power, self.purchased[ahead], price[:, None])
        error_kw = system.forecast_error * np.hypot(power[0, 0], RENEWABLE_ERROR * power[1, 0])
        self._to_go = []
        for who, (fleet, own) in enumerate(zip(system.fleets, self.outlook, strict=True)):
            self._to_go.append(commitment.costs_to_go(fleet, own[1:])[0].copy())
            onward = commitment.onward_costs(fleet, self._to_go[who], self.states[who])
            commitment.write_ladder(
                fleet=fleet,
                hour=own[0],
                onward=onward,
                error_kw=error_kw[who],
                tie_kw=system.tie_kw[who],
                edge=self.edge[who],
                price=self.price[who],
            )

    def _deliver(self, trade_kw: Floats, states: list[int]) -> Delivery:
        system, now, before = self.system, self.conditions(self.period), self.running(states)
        power = np.array([now.load, self.day.renewable[self.period]])[:, None]
        hours = self._outlook(power, now.purchased[None], np.array(now.real_time))[:, 0]
        onward = [
            commitment.onward_costs(*own) for own in zip(system.fleets, self._to_go, states, strict=True)
        ]
        owns = zip(system.fleets, hours, onward, system.sells @ trade_kw, strict=True)
        choices = np.array([commitment.commit(*own) for own in owns])
        while True:
            running = system.running(choices)
            dispatch = system.dispatcher.dispatch(now, before, running, trade_kw)
            if not self._start_more(choices, onward, dispatch.short_kw):
                break
        after = [
            int(own.successor[state, choice])
            for own, state, choice in zip(system.fleets, states, choices, strict=True)
        ]
        losses = now.real_time * system.case.period_hours * dispatch.losses_kw
        return Delivery(dispatch, running, after, dispatch.cost + losses)

    def _start_more(self, choices: Ints, onward: list[Floats], short_kw: Floats) -> bool:
        """Whoever the network leaves short starts one more turbine, if that costs less than the penalty."""
        case, started = self.system.case, False
        for who in np.flatnonzero(short_kw > LEAST_SHORTAGE_KW):
            fleet, choice = self.system.fleets[who], choices[who]
            more = choice | 1 << np.arange(len(fleet.max_kw))
            cost = onward[who] + fleet.idle_cost * case.period_hours
            extra = np.where(more == choice, np.inf, cost[more] - cost[choice])
            if extra.min(initial=np.inf) < case.penalty * case.period_hours * short_kw[who]:
                choices[who], started = more[extra.argmin()], True
        return started
