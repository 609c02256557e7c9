"""Print the figures of the consensus pages: each protocol and voltage mode beside IPOPT's AC optimum.

Usage: python tools/validate_consensus.py [DRAWS]
"""

import sys

import casadi
import numpy as np
import pandapower.networks

import lem_gym
from lem_gym.scenarios.consensus import IMPEDANCE_SCALE, ieee33

SETTINGS = (
    {},
    {"protocol": "admm"},
    {"protocol": "admm", "two_stage": True},
    {"protocol": "admm", "message_loss": 0.2, "link_failure": 0.05},
    {"protocol": "admm", "voltage": "paper", "two_stage": True},
    {"protocol": "paper", "voltage": "paper"},
    {"protocol": "paper", "voltage": "paper", "two_stage": True},
)


class AcOptimum:
    """The branch-flow equations on pandapower's own line table, solved by IPOPT. Powers are in kW."""

    def __init__(self):
        lines = pandapower.networks.case33bw().line.query("in_service")
        per_kw = IMPEDANCE_SCALE * lines.length_km.to_numpy() / (1000 * 0.4**2)
        r, x = lines.r_ohm_per_km.to_numpy() * per_kw, lines.x_ohm_per_km.to_numpy() * per_kw
        start, end = lines.from_bus.tolist(), lines.to_bus.tolist()
        demand, p, q, squared, linear, quadratic = (casadi.SX.sym(name, 32) for name in "dpqvlc")
        at_bus = casadi.vertcat(1.0, squared)
        equations = [casadi.sum1(demand)]
        for line in range(32):
            current = (p[line] ** 2 + q[line] ** 2) / at_bus[start[line]]
            onward = [other for other in range(32) if start[other] == end[line]]
            load = demand[ieee33().bus.index(end[line])]
            drop = 2 * (r[line] * p[line] + x[line] * q[line]) - (r[line] ** 2 + x[line] ** 2) * current
            equations += [
                p[line] - r[line] * current - load - sum(p[other] for other in onward),
                q[line] - x[line] * current - sum(q[other] for other in onward),
                at_bus[start[line]] - drop - at_bus[end[line]],
            ]
        problem = {
            "x": casadi.vertcat(demand, p, q, squared),
            "p": casadi.vertcat(linear, quadratic),
            "f": -casadi.sum1(linear * demand - quadratic * demand**2),
            "g": casadi.vertcat(*equations),
        }
        quiet = {"print_level": 0, "sb": "yes", "tol": 1e-10, "bound_relax_factor": 0.0}
        self.solver = casadi.nlpsol("optimum", "ipopt", problem, {"print_time": False, "ipopt": quiet})

    def welfare(self, linear, quadratic, least, most, limits=(0.95, 1.05)):
        """NaN if IPOPT finds no dispatch."""
        free = np.full(64, np.inf)
        solution = self.solver(
            x0=np.r_[(least + most) / 2, np.zeros(64), np.ones(32)],
            p=np.r_[linear, quadratic],
            lbx=np.r_[least, -free, np.full(32, limits[0] ** 2)],
            ubx=np.r_[most, free, np.full(32, limits[1] ** 2)],
            lbg=0,
            ubg=0,
        )
        return -float(solution["f"]) if self.solver.stats()["success"] else np.nan


def played(draws, **options):
    """One truthful period of each draw."""
    market = lem_gym.batch_env("lem/Consensus-v0", draws, periods=1, variation=0, **options)
    market.reset(seed=0)
    market.step(np.zeros(market.action_shape))
    return market


def main(draws):
    unmanaged, oracle = played(draws, voltage="none"), AcOptimum()
    optimum = np.array([oracle.welfare(*curves) for curves in zip(*unmanaged.curves, strict=True)])
    violation = unmanaged.kpis()["voltage_violation_pu"]
    print(f"{draws} draws; {np.mean(violation > 0):.1%} violate unmanaged, by {np.median(violation):.3f} pu")
    print(
        f"optimal_welfare is within {np.abs(played(draws).kpis()['optimal_welfare'] / optimum - 1).max():.1e}"
    )
    for protocol in ("admm", "paper"):
        market = played(draws, voltage="none", protocol=protocol)
        kpis, error = market.kpis(), np.abs(market.last_price - unmanaged.last_price).max(axis=1)
        print(
            f"{protocol}, no limits: converged {kpis['converged'].mean():.1%}, median rounds "
            f"{np.median(kpis['rounds']):.0f}, worst price error {error[kpis['converged'] > 0].max():.4f}",
            flush=True,
        )
    slowest = (max(1, draws // 10), {"protocol": "paper"})
    for count, options in [*((draws, options) for options in SETTINGS), slowest]:
        market = played(count, **options)
        kpis = market.kpis()
        share = kpis["welfare"] / optimum[:count]
        print(
            f"{options}, {count} draws: converged {kpis['converged'].mean():.1%}, "
            f"median rounds {np.median(kpis['rounds']):.0f}, "
            f"worst violation {market.cost.max():.1e} pu, "
            f"welfare median {np.median(share):.2%} and least {share.min():.2%}",
            flush=True,
        )


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
