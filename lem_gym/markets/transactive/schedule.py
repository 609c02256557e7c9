"""The participants' own scheduling through a day, with a twin day in which nobody trades."""

from typing import Literal, NamedTuple

import numpy as np

from lem_gym._core.arrays import Floats, Ints
from lem_gym.markets.transactive.system import System
from lem_gym.mechanisms.ties import commitment
from lem_gym.mechanisms.ties.auction import Ladders
from lem_gym.mechanisms.ties.commitment import BUY_PRICE, LOAD, PURCHASED, RENEWABLE, SELL_PRICE
from lem_gym.mechanisms.ties.dispatch import TieDispatch, times
from lem_gym.mechanisms.ties.period import Conditions
from lem_gym.scenarios.microgrids.days import FAR_HOURS, RENEWABLE_ERROR, MicrogridDay

LEAST_SHORTAGE_KW = 1e-3
"""Less is the solver's rounding, and no reason to start a turbine."""
TRADING, ALONE = range(2)
"""The day that is played, and its twin."""

LaterTrades = Literal["none", "repeated"]


class Delivery(NamedTuple):
    """Arrays have a leading `[case]`."""

    dispatch: TieDispatch
    running: Floats
    """`[turbine]`."""
    states: Ints
    """`[participant]`: of each fleet, afterwards."""
    bill: Floats
    """`[participant]`: the dispatch's cost, and the losses in its own branches at the real-time price."""

    def at(self, cases: slice) -> "Delivery":
        dispatch = TieDispatch._make(field[cases] for field in self.dispatch)
        return Delivery(dispatch, self.running[cases], self.states[cases], self.bill[cases])


class DayPlan(NamedTuple):
    """What one market's day was given, and how many of its periods have been played."""

    day: MicrogridDay
    period: int
    purchased: Floats
    """`[period, participant]`: kW bought a day ahead."""
    first_running: Floats
    """`[turbine]`: before the first period."""

    def conditions(self, period: int | Ints) -> Conditions:
        return _conditions(self.day, self.purchased).at(period)


class DayPlans:
    """Every market's day. Whatever is worked out for a participant rests on its own data alone.

    Args:
        system: The scenario.
        days: A day for each market, to be overwritten as episodes begin.
        later_trades: What a participant counts on when it commits its turbines: no trade after this period's,
            or that trade repeated over its horizon, as in the paper's equation (11).
    """

    def __init__(self, system: System, days: MicrogridDay, later_trades: LaterTrades) -> None:
        self.system, self.days, self.later_trades = system, days, later_trades
        markets, _, participants = days.load.shape
        self.period = np.zeros(markets, dtype=np.int64)
        self.purchased = np.zeros(days.load.shape)
        self.first_running = np.zeros((markets, len(system.feeder.turbines)))
        self.states = np.zeros((markets, 2, participants), dtype=np.int64)
        """`[market, TRADING or ALONE, participant]`."""
        self.outlook = np.zeros((participants, markets, system.lookahead, 5))
        """The forecasts over the rolling horizon."""
        self.periods_ahead = np.zeros(markets, dtype=np.int64)
        """How many periods of the outlook are within the day."""
        blocks = 2 * system.blocks
        self.ladders = Ladders(
            np.zeros((markets, participants, blocks + 1)), np.zeros((markets, participants, blocks))
        )
        self._onward = [np.zeros((markets, 2, len(fleet.idle_cost))) for fleet in system.fleets]

    def of(self, market: int) -> DayPlan:
        day = self.days.of(market)
        purchased = self.purchased[market, : len(day.load)]
        return DayPlan(day, int(self.period[market]), purchased, self.first_running[market])

    def conditions(self, markets: Ints) -> Conditions:
        """Of these markets' present periods."""
        return _conditions(self.days, self.purchased).at((markets, self.period[markets]))

    def begin(self, markets: Ints, days: MicrogridDay) -> None:
        for field, drawn in zip(self.days, days, strict=True):
            field[markets] = drawn
        self.period[markets] = 0
        self._close_gate(markets)
        self._look_ahead(markets)

    def deliver(self, markets: Ints, trade_kw: Floats, which: Ints | int = TRADING) -> Delivery:
        """What these trades would lead to in the present period of the day or its twin. Nothing changes."""
        system, now, states = self.system, self.conditions(markets), self.states[markets, which]
        renewable = self.days.renewable[markets, self.period[markets]]
        hour = self._outlook(now.load, renewable, now.purchased, now.real_time[:, None])
        sold_kw = times(system.sells, trade_kw).T.copy()
        choices, onward = np.empty(sold_kw.shape, dtype=np.int64), []
        for who, fleet in enumerate(system.fleets):
            if self.later_trades == "repeated":
                outlook = self.outlook[who, markets]
                outlook[:, :, LOAD] += sold_kw[who, :, None]
                start = states[:, who, None].copy()
                onward.append(
                    commitment.onward_costs(fleet, outlook, self.periods_ahead[markets], start)[:, 0]
                )
            else:
                onward.append(self._onward[who][markets, which])
            commitment.commit(fleet, hour[who], onward[who], sold_kw[who], choices[who])

        before = system.running_in(states)
        dispatch = system.dispatcher.dispatch(now, before, system.running(choices.T), trade_kw)
        cases = np.arange(len(markets))
        while len(cases := self._start_more(cases, choices, onward, dispatch.short_kw)):
            running = system.running(choices.T[cases])
            again = system.dispatcher.dispatch(now.at(cases), before[cases], running, trade_kw[cases])
            for field, values in zip(dispatch, again, strict=True):
                field[cases] = values
        after = [fleet.successor[states[:, who], choices[who]] for who, fleet in enumerate(system.fleets)]
        losses = now.real_time[:, None] * system.case.period_hours * dispatch.losses_kw
        return Delivery(dispatch, system.running(choices.T), np.stack(after, axis=1), dispatch.cost + losses)

    def advance(self, markets: Ints, trade_kw: Floats) -> tuple[Delivery, Delivery]:
        """Play the period, with these trades and in the twin day."""
        twice, which = np.tile(markets, 2), np.repeat([TRADING, ALONE], len(markets))
        both = self.deliver(twice, np.concatenate([trade_kw, np.zeros_like(trade_kw)]), which)
        self.states[twice, which] = both.states
        self.period[markets] += 1
        self._look_ahead(markets[self.period[markets] < self.days.periods[markets]])
        return both.at(slice(len(markets))), both.at(slice(len(markets), None))

    def _outlook(self, load: Floats, renewable: Floats, purchased: Floats, price: Floats) -> Floats:
        """`[participant, ..., 5]`, from series that broadcast to `[..., participant]`."""
        outlook, fee = np.empty((load.shape[-1], *load.shape[:-1], 5)), self.system.case.balancing_fee
        columns = outlook.swapaxes(0, -1)
        columns[LOAD], columns[RENEWABLE], columns[PURCHASED] = load, renewable, purchased
        columns[BUY_PRICE], columns[SELL_PRICE] = price + fee, price - fee
        return outlook

    def _close_gate(self, markets: Ints) -> None:
        """Each plans its day alone, and buys the planned import a day ahead where that looks cheaper."""
        days, longest = self.days, self.days.load.shape[1]
        load, renewable = days.power_forecast(
            (markets[:, None], np.arange(longest)), np.full(longest, FAR_HOURS)
        )
        day_ahead, real_time = days.gate_prices[markets, :, 0], days.gate_prices[markets, :, 1]
        outlook = self._outlook(load, renewable, np.zeros_like(load), real_time)
        for who, (fleet, own) in enumerate(zip(self.system.fleets, outlook, strict=True)):
            cheaper = day_ahead[:, :, who] <= own[:, :, BUY_PRICE]
            for column in (BUY_PRICE, SELL_PRICE):
                own[:, :, column] = np.minimum(own[:, :, column], day_ahead[:, :, who])
            first_state, imported = np.empty(len(markets), dtype=np.int64), np.zeros(cheaper.shape)
            commitment.plan_days(fleet, own, days.periods[markets], first_state, imported)
            self.states[markets, :, who] = first_state[:, None]
            self.purchased[markets, :, who] = np.maximum(imported, 0.0) * cheaper
        self.first_running[markets] = self.system.running_in(self.states[markets, TRADING])

    def _look_ahead(self, markets: Ints) -> None:
        """Value each choice of turbines over the rolling horizon, and cut the period's blocks."""
        system, days, lead = self.system, self.days, np.arange(self.system.lookahead)
        now, periods, lead_hours = (
            self.period[markets],
            days.periods[markets],
            lead.astype(float) * system.case.period_hours,
        )
        when = markets[:, None], np.minimum(now[:, None] + lead, periods[:, None] - 1)
        (load, renewable), price = (
            days.power_forecast(when, lead_hours),
            days.price_forecast(when, lead_hours),
        )
        self.outlook[:, markets] = outlook = self._outlook(
            load, renewable, self.purchased[when], price[:, :, None]
        )
        self.periods_ahead[markets] = ahead = np.minimum(system.lookahead, periods - now)
        error_kw = system.forecast_error * np.hypot(load[:, 0], RENEWABLE_ERROR * renewable[:, 0])
        for who, fleet in enumerate(system.fleets):
            onward = commitment.onward_costs(fleet, outlook[who], ahead, self.states[markets, :, who])
            edge, block_price = (each[markets, who] for each in self.ladders)
            commitment.write_ladders(
                fleet=fleet,
                hour=outlook[who, :, 0].copy(),
                onward=onward[:, TRADING].copy(),
                error_kw=error_kw[:, who].copy(),
                tie_kw=system.tie_kw[who],
                edge=edge,
                price=block_price,
            )
            self._onward[who][markets] = onward
            self.ladders.edge[markets, who], self.ladders.price[markets, who] = edge, block_price

    def _start_more(self, cases: Ints, choices: Ints, onward: list[Floats], short_kw: Floats) -> Ints:
        """Whoever the network leaves short starts one more turbine, if that costs less than the penalty.

        This changes `choices` `[participant, case]`, and returns those of the `cases` in which it did.
        """
        hours, started = self.system.case.period_hours, set()
        for place, who in np.argwhere(short_kw[cases] > LEAST_SHORTAGE_KW).tolist():
            case, fleet = cases[place], self.system.fleets[who]
            choice, cost = choices[who, case], onward[who][case] + fleet.idle_cost * hours
            more = choice | 1 << np.arange(len(fleet.max_kw))
            extra = np.where(more == choice, np.inf, cost[more] - cost[choice])
            if extra.min(initial=np.inf) < self.system.case.penalty * hours * short_kw[case, who]:
                choices[who, case] = more[extra.argmin()]
                started.add(case)
        return np.array(sorted(started), dtype=np.int64)


def _conditions(day: MicrogridDay, purchased: Floats) -> Conditions:
    return Conditions(
        load=day.load, purchased=purchased, plant=day.plant, day_ahead=day.day_ahead, real_time=day.real_time
    )
