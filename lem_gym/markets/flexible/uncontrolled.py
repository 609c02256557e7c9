"""What homes do when nobody manages them. All gains are counted from this, under the retail tariff."""

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym.markets.flexible.bidding import Bidding, Dispatch, Period
from lem_gym.scenarios.homes.devices import BATTERY, BUILT_IN

BATTERY_PLACE = BUILT_IN.index(BATTERY)


def uncontrolled(bidding: Bidding, now: Period, level: Floats) -> Dispatch:
    """Every device heads straight for its setpoint, and the battery evens out what is left at the meter.

    So a car charges on arrival, and a thermostat holds the lowest comfortable temperature. An inverter
    curtails only at negative prices, and then no more than the home would export, unless even imports pay.
    """
    ratings, (least, most) = bidding.ratings, now.allowed
    missing = ratings.setpoint - ratings.keep * level + now.schedule.draw
    device_kwh = np.minimum(np.maximum(np.maximum(missing, 0.0) / now.schedule.gain, least), most)
    surplus = self_consume(now, device_kwh)
    fewest, utmost = (now.pv * bidding.curtailed_share(price)[:, None] for price in (now.retail, now.feed_in))
    return Dispatch(device_kwh, curtailed_kwh=np.minimum(np.maximum(surplus, fewest), utmost))


def self_consume(now: Period, device_kwh: Floats) -> Floats:
    """Set the batteries in `device_kwh` to even out the rest. Returns the surplus left, `[market, home]`."""
    least, most = (edge[:, BATTERY_PLACE] for edge in now.allowed)
    device_kwh[:, BATTERY_PLACE] = 0.0
    surplus = now.pv - now.load - device_kwh.sum(axis=1)
    device_kwh[:, BATTERY_PLACE] = np.minimum(np.maximum(surplus, least), most)
    left: Floats = surplus - device_kwh[:, BATTERY_PLACE]
    return left
