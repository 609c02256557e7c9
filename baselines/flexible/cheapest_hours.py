"""A smart charger: each car takes what it needs in the cheapest hours before it leaves."""

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.baselines.flexible.uncontrolled import Uncontrolled
from lem_gym.markets.flexible.observations import CAR_PLACE
from lem_gym.markets.flexible.uncontrolled import self_consume


class CheapestHours(Uncontrolled):
    """The other devices stay uncontrolled. All cars see one tariff, so they all pick the same hours."""

    ignores_observations = True

    def _device_kwh(self) -> Floats:
        market = self.market
        now, ahead, ratings = market.now, market.outlook(), market.ratings
        in_episode = np.arange(ahead.retail.shape[1]) < ahead.periods[:, None]
        is_cheaper = in_episode & (ahead.retail < now.retail[:, None])
        still_home = np.logical_and.accumulate(ahead.schedule.plugged[:, :, CAR_PLACE], axis=1)
        cheaper_periods = (still_home & is_cheaper[:, :, None]).sum(axis=1)

        missing = ratings.setpoint[CAR_PLACE] - market.level[:, CAR_PLACE]
        needed_now = (
            missing / now.schedule.gain[:, CAR_PLACE] - cheaper_periods * ratings.charge_kwh[CAR_PLACE]
        )
        least, most = (edge[:, CAR_PLACE] for edge in now.allowed)
        device_kwh = super()._device_kwh()
        device_kwh[:, CAR_PLACE] = np.maximum(needed_now, 0.0).clip(least, most)
        self_consume(now, device_kwh)
        return device_kwh
