import numpy as np
import pytest

import lem_gym
from lem_gym._core.draws import Draws
from lem_gym.scenarios.days import split_days
from lem_gym.scenarios.homes.days import DayDrawer
from lem_gym.scenarios.profiles import citylearn_profiles


def test_the_bundled_homes_look_like_homes():
    profiles = citylearn_profiles()
    assert profiles.load_kwh.shape == profiles.pv_kwh.shape == (365, 24, 13)
    assert 12 < np.average(np.arange(24) + 0.5, weights=profiles.pv_kwh.sum(axis=(0, 2))) < 13
    assert not profiles.pv_kwh[:, :4].any()
    assert profiles.load_kwh[0, 0, 0] == pytest.approx(2.276)


@pytest.mark.parametrize("days", [2, 3, 27, 28, 365])
def test_each_day_is_in_one_split(days):
    train, test = split_days(days, "train"), split_days(days, "test")
    assert sorted([*train, *test]) == list(range(days))
    assert len(train) >= len(test) >= 1


@pytest.mark.parametrize("split", ["train", "test"])
def test_loads_come_from_whole_weeks_away_in_the_same_split_and_pv_from_the_day(split):
    community = lem_gym.batch_env("lem/CDA-v0", homes=30).community
    profiles, allowed = community.profiles, split_days(365, split)
    days = DayDrawer(community, split, 0.2).draw(Draws.from_seed(0, np.arange(6)))
    for market, day in enumerate(days.day):
        assert day in allowed
        candidates = profiles.load_kwh[allowed[allowed % 7 == day % 7]]
        for home in range(30):
            assert (candidates == days.load[market, None, :, home, None]).all(axis=1).any()
            pv = profiles.pv_kwh[day] * community.pv_scale[home]
            assert (pv == days.pv[market, :, home, None]).all(axis=0).any()


def test_tariffs_differ_between_homes_inside_the_public_band():
    community = lem_gym.batch_env("lem/CDA-v0").community
    draws = Draws.from_seed(0, np.arange(3))
    same, spread = (DayDrawer(community, "train", share).draw(draws) for share in (0.0, 0.9))
    assert (same.retail[:, 13] == 0.25).all()
    assert (same.retail[:, 14] == 0.5).all()
    assert len(np.unique(spread.retail[0, 14])) == 100
    assert (spread.price_floor[:, :, None] <= spread.feed_in).all()
    assert (spread.feed_in <= spread.retail).all()
    assert (spread.retail <= spread.price_cap[:, :, None]).all()
