"""Find the joint saving to within its gap, by the cheapest way that gets there, and remember it."""

import hashlib
import threading
from collections import OrderedDict

import numpy as np

from lem_gym._core.arrays import Floats
from lem_gym._core.notices import announce
from lem_gym.markets.households.joint.decomposition import Mix, decompose
from lem_gym.markets.households.joint.milp import BUYS, EITHER, GAP, SELLS, JointDay, Saving, solve_milp

FEWEST_TO_DECOMPOSE = 12
"""Batteries. With fewer, the MILP is quick, and the decomposition's bound is often too loose."""
LONG_DECOMPOSITION, LONG_MILP = 8_000, 1_500
"""Batteries times periods, from which a day's search takes more than about ten seconds."""
NO_KWH, NO_MONEY = 1e-9, 1e-6
DAYS_REMEMBERED = 20_000

_known: OrderedDict[bytes, Saving] = OrderedDict()
_lock = threading.Lock()


def joint_saving(day: JointDay) -> Saving:
    """No policy changes it, so a day that this process has met before costs nothing."""
    digest = hashlib.sha256(repr(day.net_load.shape).encode())
    for numbers in (day.bill_alone, day.net_load, day.retail, day.feed_in, *day.batteries):
        digest.update(np.asarray(numbers, dtype=float).tobytes())
    saving = _known.get(digest.digest()) or _search(day)
    with _lock:
        _known[digest.digest()] = saving
        if len(_known) > DAYS_REMEMBERED:
            _known.popitem(last=False)
    return saving


def _search(day: JointDay) -> Saving:
    (periods, homes), batteries = day.net_load.shape, day.has_battery.sum()
    size, saving = batteries * periods, Saving(bound=np.inf, found=-np.inf)
    notice = f"lem-gym: the optimum of {homes:,} homes that run their batteries can take"
    if batteries >= FEWEST_TO_DECOMPOSE and min(day.retail.min(), day.feed_in.min()) >= 0:
        if size >= LONG_DECOMPOSITION:
            announce(f"{notice} a minute for each episode.")
        if (mix := decompose(day)) is not None:
            # What is hard in the MILP is on which side each home is, and the mix says that for nearly all.
            for sides in _sides(day, mix):
                saving = Saving(mix.bound, max(saving.found, solve_milp(day, sides).found))
                if saving.bound - saving.found <= GAP * abs(saving.found) + NO_MONEY:
                    return saving
    if size >= LONG_MILP:
        announce(f"{notice} many minutes for each episode.")
    whole = solve_milp(day)
    return Saving(bound=min(saving.bound, whole.bound), found=max(saving.found, whole.found))


def _sides(day: JointDay, mix: Mix) -> tuple[Floats, Floats]:
    """`[period, home]`: those of each home's main schedule; and the same, open where its others differ."""
    main, (lowest, highest) = day.net_load.copy(), np.zeros((2, *day.net_load.shape))
    for schedule in np.argsort(mix.weight, kind="stable"):
        main[:, mix.home[schedule]] = mix.position[schedule]
    np.minimum.at(lowest.T, mix.home, mix.position)
    np.maximum.at(highest.T, mix.home, mix.position)
    # A meter that stands still may take either side, so it gets the one on which local trade pays it best.
    leaning = np.where(np.abs(lowest + highest) > NO_KWH, lowest + highest, day.retail - mix.price[:, None])
    sides = np.where(np.where(np.abs(main) > NO_KWH, main, leaning) > 0, BUYS, SELLS)
    sides = np.where(day.has_battery, sides, EITHER).astype(float)
    return sides, np.where((lowest < -NO_KWH) & (highest > NO_KWH), EITHER, sides)
