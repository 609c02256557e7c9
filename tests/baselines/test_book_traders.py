"""`gdx`, `aa` and `patient`, each against one trader written out plainly, with buyers and sellers apart."""

import math
from collections import namedtuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicHermiteSpline
from scipy.optimize import brentq

import lem_gym
from lem_gym import baselines
from lem_gym.baselines import gdx
from lem_gym.testing import play
from lem_gym.training import evaluate

CDA = "lem/CDA-v0"
TRADERS = ["gdx", "aa", "patient"]
Quote = namedtuple("Quote", "is_bid price deal")
Home = namedtuple("Home", "buys limit best_bid best_ask")


def rounds_of(name, seed, **options):
    """Each round's policy, trading homes, quotes and tape, in shares of the band. ZIC holds the odd seats."""
    market = lem_gym.batch_env(CDA, homes=14, prosumers=6, **options)
    policy, noise = baselines.make(name, market), baselines.make("zic", market)
    observation = market.reset(seed)
    while not market.done.all():
        view = market.trader_view()
        floor, band = view.price_floor[0], view.price_cap[0] - view.price_floor[0]
        resting = [order for order in market.book.seats[0, 1:] if order["left"] > 0]
        bids = [(order["signed_price"] - floor) / band for order in resting if order["target"] > 0]
        asks = [(-order["signed_price"] - floor) / band for order in resting if order["target"] < 0]
        homes = {
            home: Home(left > 0, (limit - floor) / band, max(bids, default=None), min(asks, default=None))
            for home, (left, limit) in enumerate(zip(view.remaining[0], view.limit_price[0], strict=True))
            if left and market.now.is_open[0]
        }
        actions = policy(observation)
        quoted = {
            place: home.limit + (-1 if home.buys else 1) * actions[0, place, 0]
            for place, home in homes.items()
        }
        rounds_left = market.rounds - market.steps[0] % market.rounds
        actions[:, 1::2] = noise(observation)[:, 1::2]
        observation = market.step(actions)[0]
        tape = [
            Quote(quantity > 0, (price - floor) / band, (deal - floor) / band if traded else None)
            for price, quantity, traded, deal in zip(*(row[0] for row in view.tape), strict=True)
            if quantity
        ]
        yield policy, homes, rounds_left, quoted, tape


class PlainGdx:
    GRID = np.arange(51) / 50

    def __init__(self):
        self.history, self.trades = [], 0

    def hear(self, quote):
        if quote.deal is not None:
            self.trades += 1
            self.history = [entry for entry in self.history if entry["trades"] > self.trades - 5]
            deal = self.entry(not quote.is_bid, quote.deal, accepted=True)
            resting = [e for e in self.history if e["is_bid"] != quote.is_bid and not e["accepted"]]
            for entry in resting:
                entry["accepted"] = (
                    entry["tick"] <= deal["tick"] if quote.is_bid else entry["tick"] >= deal["tick"]
                )
            if all(entry["tick"] != deal["tick"] for entry in resting):
                self.history.append(deal)
        self.history.append(self.entry(quote.is_bid, quote.price, accepted=quote.deal is not None))

    def entry(self, is_bid, price, accepted):
        tick = math.floor(price * 50 + 5e-5) if is_bid else math.ceil(price * 50 - 5e-5)
        return {"is_bid": is_bid, "tick": tick, "accepted": accepted, "trades": self.trades}

    def belief(self, buys):
        known = {}
        for tick in {entry["tick"] for entry in self.history}:
            good = bad = 0
            for entry in self.history:
                is_rejected = entry["is_bid"] == buys and not entry["accepted"]
                below, above = entry["tick"] <= tick, entry["tick"] >= tick
                good += not is_rejected and (below if buys else above)
                bad += is_rejected and (above if buys else below)
            known[tick] = good / (good + bad)
        known |= {0: float(not buys), 50: float(buys)}
        ticks = sorted(known)
        return CubicHermiteSpline(ticks, [known[tick] for tick in ticks], np.zeros(len(ticks)))(range(51))

    def worths(self, home, belief, chances):
        """Of quoting each price of the grid now, and of taking the best opposite order."""
        sign = 1 if home.buys else -1
        surplus, expected = sign * (home.limit - self.GRID), np.zeros(1)
        for _ in range(chances):
            expected = np.where(surplus >= 0, belief * surplus + (1 - belief) * 0.9 * expected.max(), 0)
        opposite = home.best_ask if home.buys else home.best_bid
        taking = {} if opposite is None else {opposite: sign * (home.limit - opposite)}
        return [*zip(self.GRID, expected, strict=True), *taking.items(), (home.limit, 0.0)]


@pytest.mark.parametrize("seed", range(3))
def test_gdx_quotes_a_price_of_the_highest_worth_by_the_plain_rule(seed):
    plain, checked = PlainGdx(), 0
    for _, homes, rounds_left, quoted, tape in rounds_of("gdx", seed, rounds=6):
        belief = {buys: plain.belief(buys) for buys in {home.buys for home in homes.values()}}
        for place, home in homes.items():
            worths = plain.worths(home, belief[home.buys], rounds_left)
            own = max(worth for price, worth in worths if abs(price - quoted[place]) < 1e-5)
            assert own == pytest.approx(max(worth for _, worth in worths), abs=1e-5)
            checked += 1
        for quote in tape:
            plain.hear(quote)
    assert checked > 100
    assert plain.trades > 10


def test_gdx_holds_out_for_more_while_it_has_more_chances():
    even = np.linspace(0, 1, gdx.TICKS + 1)
    # By hand, for belief b and limit 1: b(1 - b) is 1/4 at 1/2; and then b = (1 - 0.9 / 4) / 2 = 0.3875.
    assert [gdx.best_bid(even, 1.0, np.inf, chances) for chances in (1, 2)] == [0.5, 0.38]
    assert gdx.best_bid(even, 1.0, 0.7, 1) == pytest.approx(0.7, abs=1e-5)  # a sure 0.3 beats 1/4
    assert gdx.best_bid(even, 1.0, 0.7, 2) == 0.38


class PlainAa:
    def __init__(self, short_rate, long_rate):
        self.short_rate, self.long_rate = short_rate, long_rate
        self.r, self.theta, self.last_target = {True: 0.0, False: 0.0}, -4.0, None

    def target(self, home, estimate, r):
        curve = (math.exp(abs(r) * self.theta) - 1) / (math.exp(self.theta) - 1)
        if home.buys and home.limit > estimate:
            return estimate + (home.limit - estimate) * curve if r >= 0 else estimate * (1 - curve)
        if home.buys:
            return home.limit if r >= 0 else home.limit * (1 - curve)
        if home.limit < estimate:
            return estimate - (estimate - home.limit) * curve if r >= 0 else estimate + (1 - estimate) * curve
        return home.limit if r >= 0 else home.limit + (1 - home.limit) * curve

    def quote(self, home, estimate, arrivals):
        bid, ask = home.best_bid, home.best_ask
        if estimate is not None:
            target = self.target(home, estimate, self.r[home.buys])
        elif home.buys:
            target = home.limit if ask is None else min(home.limit, 1.05 * ask + 0.05)
        else:
            target = home.limit if bid is None else max(home.limit, 1 - 1.05 * (1 - bid) - 0.05)
        self.last_target = target
        price = (bid or 0.0) if home.buys else (1.0 if ask is None else ask)
        for _ in range(1 if estimate is None else arrivals):
            price += (target - price) / 3
        if home.buys:
            takes = estimate is not None and ask is not None and ask <= target
            return max(min(price, target), ask if takes else 0)
        takes = estimate is not None and bid is not None and bid >= target
        return min(max(price, target), bid if takes else 1)

    def hear(self, home, quote, estimate):
        sign, price = 1 if home.buys else -1, quote.price if quote.deal is None else quote.deal
        if quote.deal is not None:
            more = sign * (price - self.target(home, estimate, self.r[home.buys])) > 1e-6
        elif quote.is_bid == home.buys and sign * (price - self.last_target) >= -1e-6:
            more = True
        else:
            return
        most = 1.0 if sign * (home.limit - estimate) > 0 else 0.0

        def short_of(r):
            return sign * (price - self.target(home, estimate, r))

        needed = most if short_of(most) >= 0 else -1.0 if short_of(-1) <= 0 else brentq(short_of, -1, most)
        aim = needed + (0.05 * abs(needed) + 0.35) * (1 if more else -1)
        self.r[home.buys] = np.clip(self.r[home.buys] + self.short_rate * (aim - self.r[home.buys]), -1, 1)
        self.last_target = self.target(home, estimate, self.r[home.buys])


@pytest.mark.parametrize(("seed", "arrivals"), [(0, 14), (1, 14), (2, 3)])
def test_aa_quotes_as_the_plain_rule_does(seed, arrivals):
    plain, deals, volatilities, estimate = [], [], [], None
    for policy, homes, _, quoted, tape in rounds_of("aa", seed, arrivals_per_step=arrivals, rounds=8):
        rates = zip(policy.traders.short_term_rate[0], policy.traders.long_term_rate[0], strict=True)
        plain = plain or [PlainAa(*pair) for pair in rates]
        for place, home in homes.items():
            assert quoted[place] == pytest.approx(plain[place].quote(home, estimate, arrivals), abs=1e-4)
        for quote in tape:
            if quote.deal is not None:
                deals.append(quote.deal)
                latest = np.array(deals[:-6:-1])
                estimate = np.average(latest, weights=0.9 ** np.arange(len(latest)))
                volatilities.append(np.sqrt(np.mean((latest - estimate) ** 2)))
                spread = np.ptp(volatilities)
                alpha = (volatilities[-1] - min(volatilities)) / spread if spread > 1e-6 else 0
                fitting = 10 * (1 - alpha * math.exp(2 * (alpha - 1))) - 8
                for place in homes:
                    plain[place].theta += plain[place].long_rate * (fitting - plain[place].theta)
            for place, home in homes.items() if deals else ():
                plain[place].hear(home, quote, estimate)
    assert len(deals) > 10


def test_patient_is_the_rule_in_the_manual():
    market = lem_gym.batch_env(CDA, 2, homes=12)
    policy, observation, margins = baselines.make("patient", market), market.reset(0), []
    while not market.done.all():
        actions = policy(observation)
        for place in (0, 11):
            seen = dict(zip(market.observation_names, observation[1, place].tolist(), strict=True))
            other_side = seen["opposite_share_of_tape"]
            if seen["round"] == 0:
                supply = seen["forecast_supply_share"]
                other_side = supply if seen["side"] > 0 else 1 - supply
            wanted = min(max(0.9 * other_side + 0.55 * seen["margin_at_last_price"] - 0.15, 0), 1)
            margins.append(wanted * (1 - (seen["round"] / 0.95) ** 2))
            assert_allclose(actions[1, place], [margins[-1], 0], atol=1e-6)
        observation = market.step(actions)[0]
    assert np.ptp(margins) > 0.5


@pytest.mark.parametrize("name", TRADERS)
def test_a_trader_never_loses_and_trades_most_of_what_it_could(name):
    market = lem_gym.batch_env(CDA, 8, homes=30)
    assert play(market, name).reward.min() >= -1e-12
    kpis = market.kpis()
    assert kpis["welfare"].sum() > 0.8 * kpis["optimal_welfare"].sum()


@pytest.mark.parametrize("name", TRADERS)
def test_a_seats_quote_does_not_depend_on_what_other_seats_see(name):
    market = lem_gym.batch_env(CDA, 2, homes=12, rounds=4)
    honest, misled, observation = baselines.make(name, market), baselines.make(name, market), market.reset(0)
    while not market.done.all():
        actions, scrambled = honest(observation), observation.copy()
        scrambled[:, 1:] = observation[::-1, :0:-1]
        assert_array_equal(misled(scrambled)[:, 0], actions[:, 0])
        observation = market.step(actions)[0]


@pytest.mark.parametrize("name", TRADERS)
def test_a_trader_forgets_its_last_episode_and_the_other_markets(name):
    market = lem_gym.batch_env(CDA, 3, homes=10, rounds=4)
    policy = baselines.make(name, market)
    play(market, policy, seed=5)
    alone = play(lem_gym.batch_env(CDA, homes=10, rounds=4), name, seed=1).reward
    assert_array_equal(play(market, policy, seed=1).reward[:, :1], alone)


def test_patient_earns_far_more_than_zip_among_zip():
    assert evaluate(CDA, "patient", against="zip", episodes=48).metrics["advantage"].low > 0.15
