"""The peers' side of bench_peers.py. It runs in a peer's own environment, where there is no lem-gym.

    python peer_jobs.py PEER FOLDER

It reads FOLDER/inputs.npz, writes FOLDER/answers.npz and prints its version. Then, for each line that it
reads, it does the job once more and prints the processor time that this took.
"""

import contextlib
import importlib.metadata
import sys
import time
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np


def gym_anm(inputs):
    """Steps of ANM6Easy, with the reset not timed. The generators run free and the store is idle."""
    from gym_anm.envs import ANM6Easy

    env = ANM6Easy()
    action = np.zeros(env.action_space.shape)
    action[:2] = env.action_space.high[:2]

    def run():
        env.reset(seed=0)
        start = time.process_time()
        ended = [env.step(action)[2] for _ in range(int(inputs["steps"]))]
        return time.process_time() - start, {"ended": np.array(ended)}

    return run


def assume_framework(inputs):
    """Pay-as-clear on each book, in which an offer has a positive volume. Making the orders is not timed."""
    from assume.common.market_objects import MarketConfig, MarketProduct
    from assume.markets.clearing_algorithms import PayAsClearRole
    from dateutil import rrule

    opening = datetime(2024, 1, 1)
    product = opening, opening + timedelta(hours=1), None
    hours = rrule.rrule(rrule.HOURLY, opening, until=opening + timedelta(days=1))
    role = PayAsClearRole(
        MarketConfig(opening_hours=hours, market_products=[MarketProduct(timedelta(hours=1), 1)])
    )
    common = dict(zip(("start_time", "end_time", "only_hours"), product, strict=True))

    def run():
        duration, filled = 0.0, []
        for prices, quantities in zip(inputs["price"].tolist(), inputs["quantity"].tolist(), strict=True):
            orders = [
                {"bid_id": str(number), "price": price, "volume": -quantity, **common}
                for number, (price, quantity) in enumerate(zip(prices, quantities, strict=True))
            ]
            book = list(orders)
            start = time.process_time()
            role.clear(book, [product])
            duration += time.process_time() - start
            filled.append([-order["accepted_volume"] for order in orders])
        return duration, {"filled": np.array(filled)}

    return run


def power_grid_model(inputs):
    """A batch by iterative current on one thread, with the nodes' and lines' results that lem-gym gives."""
    from power_grid_model import CalculationMethod, LoadGenType, PowerGridModel, initialize_array

    buses = len(inputs["vn_kv"])
    first_id = 0

    def table(component, count, **columns):
        nonlocal first_id
        rows = initialize_array("input", component, count)
        for name, values in {"id": first_id + np.arange(count), **columns}.items():
            rows[name] = values
        first_id += count
        return rows

    impedance = inputs["impedance_ohm"]
    ends = {"from_node": inputs["from_bus"], "to_node": inputs["to_bus"], "from_status": 1, "to_status": 1}
    series = {"r1": impedance.real, "x1": impedance.imag, "c1": 0.0, "tan1": 0.0, "i_n": 1000.0}
    load = {"status": 1, "type": LoadGenType.const_power, "p_specified": 0.0, "q_specified": 0.0}
    data = {
        "node": table("node", buses, u_rated=1e3 * inputs["vn_kv"]),
        "line": table("line", len(impedance), **ends, **series),
        "sym_load": table("sym_load", buses, node=np.arange(buses), **load),
        "source": table("source", 1, node=0, status=1, u_ref=1.0, sk=1e20),  # stiff, as lem-gym's is
    }
    model = PowerGridModel(data)
    update = {"sym_load": {"p_specified": 1e3 * inputs["p_kw"], "q_specified": 1e3 * inputs["q_kvar"]}}
    wanted = {"node": ["u_pu", "u_angle"], "line": ["p_from", "q_from", "p_to", "q_to", "loading"]}

    def run():
        start = time.process_time()
        result = model.calculate_power_flow(
            update_data=update,
            calculation_method=CalculationMethod.iterative_current,
            error_tolerance=float(inputs["tolerance_pu"]),
            threading=-1,
            output_component_types=wanted,
        )
        duration = time.process_time() - start
        losses_kw = (result["line"]["p_from"] + result["line"]["p_to"]).sum(axis=1) / 1e3
        return duration, {"vm_pu": result["node"]["u_pu"], "losses_kw": losses_kw}

    return run


JOBS = {"gym-anm": gym_anm, "assume-framework": assume_framework, "power-grid-model": power_grid_model}


def main():
    peer, folder, replies = sys.argv[1], Path(sys.argv[2]), sys.stdout
    with contextlib.redirect_stdout(sys.stderr):  # a peer's own messages must not pass for replies
        run = JOBS[peer](dict(np.load(folder / "inputs.npz")))
        np.savez(folder / "answers.npz", **run()[1])
        print(importlib.metadata.version(peer), file=replies, flush=True)
        for _ in sys.stdin:
            print(run()[0], file=replies, flush=True)


if __name__ == "__main__":
    main()
