"""Each feature and KPI holds what its name says. A golden file would preserve a mislabelled one."""

import numpy as np

import lem_gym

ID, SATURDAY, HOUR = "lem/FlexibleHomes-v0", "2016-04-09", 7


def test_the_features(means_what_it_says):
    market = lem_gym.batch_env(ID, scenario="small", days=2, split="all", forecast_error=0)
    market.reset(0, day=SATURDAY)
    market.itemised = True
    for _ in range(24 + HOUR):
        last = market.step_outcome(np.full(market.action_shape, 0.1)).columns
    t, episodes, ratings = 24 + HOUR, market.episodes, market.ratings

    def coming(series):
        """From this period on; the last day repeats."""
        return np.concatenate([series[0, t:48], series[0, 24:48]])[:25]

    net, retail, feed_in = (
        coming(episodes.load - episodes.pv),
        coming(episodes.retail),
        coming(episodes.feed_in),
    )
    usual = (retail[:24].mean() + feed_in[:24].mean()) / 2
    plugged = np.vstack([episodes.plugged[0, t:48, 1], np.ones((24, 8), bool)])[:24]
    used = coming(episodes.draw.clip(0) / episodes.gain)
    expected = {
        "time_sin": np.sin(2 * np.pi * HOUR / 24),
        "time_cos": np.cos(2 * np.pi * HOUR / 24),
        "weekend": 1,
        "time_left": 17 / 24,
        "usual_price": usual / 0.25,
        "retail": (retail[0] - usual) / 0.25,
        "feed_in": (feed_in[0] - usual) / 0.25,
        "price_rank": 2 * (retail[1:] < retail[0]).mean() - 1,
        "outdoor": episodes.outdoor_celsius[0, t] / 10 - 1,
        "outdoor_24h": coming(episodes.outdoor_celsius)[1:].mean() / 10 - 1,
        "community_net": net[0].mean() / 5,
        "pv_cover": min(
            coming(episodes.pv)[1:].sum() / (coming(episodes.load)[1:].sum() + used[1:].sum()), 1.5
        ),
        "last_loading": last["loading"][0],
        "load": episodes.load[0, t] / 5,
        "pv": episodes.pv[0, t] / 5,
        "last_price": (last["price"] - (last["retail"] + last["feed_in"]) / 2)[0] / 0.25,
        "last_voltage": (last["voltage_pu"][0] - 1) / 0.05,
        "car_missing": (48 * (ratings.capacity[1] > 0) - last["car_level_kwh"][0]) / 10,
        "car_time_left": plugged.cumprod(axis=0).sum(axis=0) / 24,
    }
    assert len(np.unique(expected["car_time_left"])) > 2
    for name, hours in {
        "3h": slice(1, 4),
        "6h": slice(4, 7),
        "12h": slice(7, 13),
        "24h": slice(13, 25),
    }.items():
        expected[f"price_{name}"] = (retail[hours].mean() - retail[0]) / 0.05
        expected[f"net_{name}"] = net[hours].mean(axis=0) / 5
        expected[f"community_net_{name}"] = net[hours].mean() / 5
    observation = market.observe()
    ends = []
    for action in (-1.0, 1.0):
        twin = lem_gym.batch_env(ID, scenario="small", days=2, split="all", actions="power")
        twin.reset(0, day=SATURDAY)
        for _ in range(t):
            twin.step(np.zeros(twin.action_shape))
        twin.level[:], twin.itemised = market.level, True
        twin._now = None
        ends.append(twin.step_outcome(np.full(twin.action_shape, action)).columns)
    for name, capacity in zip(market.action_names, ratings.capacity, strict=True):
        expected[f"has_{name}"] = 1.0 * (capacity > 0)
        expected[f"{name}_level"] = last[f"{name}_level_kwh"][0] / capacity.clip(1e-9)
        expected[f"{name}_least"], expected[f"{name}_most"] = (end[f"{name}_kwh"][0] / 5 for end in ends)
    means_what_it_says(market, observation, **expected)


def test_the_kpis(means_what_it_says, itemised):
    options = {"scenario": "small", "days": 2, "split": "all", "period_minutes": 30}
    market, twin = (lem_gym.batch_env(ID, rule=rule, **options) for rule in ("uniform", "retail"))
    seen, usual = itemised(market, day="2016-06-06"), itemised(twin, "uncontrolled", day="2016-06-06")
    grid = market.grid.grid

    def on_the_grid(played):
        kw = np.zeros((96, grid.num_buses))
        kw[:, market.grid.position] = 2 * played.energy_kwh[:, 0]
        flow = grid.power_flow(kw)
        overload_kwh = ((flow.loading - 1).clip(0) * ([24] + [20] * 8)).sum() / 2
        outside = (np.abs(flow.vm_pu[:, market.grid.position] - 1) - 0.05).clip(0)
        return flow, overload_kwh, outside, 0.5 * overload_kwh + 50 * outside.sum() / 2

    def leftover(played):
        retail, feed_in, worth = played.retail.mean(), played.feed_in.mean(), 0.0
        cop = (7.045 + 0.154 * played.outdoor_celsius - 0.0876 * 45).clip(1, 7).mean()
        leak = 1 - market.ratings.keep[2].clip(max=1 - 1e-9)
        heat = cop * leak / -np.log(1 - leak)
        for place, (name, gain) in enumerate({"battery": 0.95, "car": 0.92, "heat_pump": heat}.items()):
            change = getattr(played, f"{name}_level_kwh")[-1, 0] - market.ratings.initial[place]
            above = feed_in * 0.95 if name == "battery" else feed_in / gain
            worth += (change * np.where(change > 0, above, retail / gain)).sum()
        return worth

    flow, overload_kwh, outside, limit_cost = on_the_grid(seen)
    net, energy = seen.energy_kwh.sum(axis=(1, 2)), seen.energy_kwh[:, 0]
    supplier = (net * np.where(net > 0, seen.retail[:, 0, 0], seen.feed_in[:, 0, 0])).sum()
    saved_limits = on_the_grid(usual)[3] - limit_cost
    assert overload_kwh > 0
    np.testing.assert_allclose(seen.cost[:, 0], outside + flow.overload[:, None], atol=1e-6)
    means_what_it_says(
        market,
        welfare=usual.payment.sum() - supplier + saved_limits + leftover(seen) - leftover(usual),
        traded_kwh=np.minimum(energy.clip(0).sum(axis=1), -energy.clip(max=0).sum(axis=1)).sum(),
        operator_balance=saved_limits,
        bills=supplier,
        uncontrolled_bills=usual.payment.sum(),
        limit_cost=limit_cost,
        overload_kwh=overload_kwh,
        overload=flow.overload.max(),
        voltage_violation_pu=outside.max(),
        voltage_violation_pu_hours=outside.sum() / 2,
        losses_kwh=flow.losses_kw.sum() / 2,
        curtailed_kwh=seen.curtailed_kwh.sum(),
        peak_import_kw=2 * net.max(),
        peak_export_kw=-2 * net.min(),
        self_sufficiency=max(
            1 - net.clip(0).sum() / (seen.load_kwh + seen.car_kwh + seen.heat_pump_kwh).sum(), 0
        ),
        unmet_kwh=0,
        unsolved_periods=0,
        unconverged_periods=0,
    )
