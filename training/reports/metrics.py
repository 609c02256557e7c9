"""The unit and the meaning of each metric. Each market's page in the manual has the details."""

from typing import NamedTuple

MONEY, PRICE, ENERGY, POWER = "money", "money per kWh", "kWh", "kW"
SHARE, PER_UNIT, PERIODS = "%", "pu", "periods"
UNIT_BY_ENDING = {"_kwh": ENERGY, "_kw": POWER, "_pu": PER_UNIT, "_periods": PERIODS}
UNITS_NOTE = "Money is in the currency of the scenario's prices. Totals are for one episode."


class Metric(NamedTuple):
    unit: str
    meaning: str


OF_THE_SEATS = {
    "advantage": Metric(SHARE, "seat_gain as a share of baseline_seat_reward"),
    "seat_gain": Metric(MONEY, "seat_reward less baseline_seat_reward, on the same days and draws"),
    "seat_reward": Metric(MONEY, "what one of the policy's seats earns"),
    "baseline_seat_reward": Metric(MONEY, "what such a seat earns when the opponent plays it"),
}

OF_WELFARE = {
    "efficiency": Metric(SHARE, "welfare as a share of optimal_welfare"),
    "welfare": Metric(MONEY, "what all agents and the operator gain together"),
    "optimal_welfare": Metric(MONEY, "the most welfare that a central planner could reach"),
    "optimum_gap": Metric(MONEY, "by how much optimal_welfare, a bound, may be above the true optimum"),
    "optimum_is_bound": Metric(SHARE, "episodes whose optimum is only a bound, so efficiency may be too low"),
    "optimum_raised": Metric(SHARE, "episodes whose optimum was raised to the welfare that was played"),
    "idle_welfare": Metric(MONEY, "the community's whole welfare with idle stores"),
    "buyer_surplus": Metric(MONEY, "what buyers gain from trade"),
    "seller_surplus": Metric(MONEY, "what sellers gain from trade"),
    "gini": Metric("0 to 1", "inequality of the agents' gains; 0 is equal"),
}

OF_MONEY = {
    "mean_price": Metric(PRICE, "what buyers paid, weighted by energy"),
    "price_volatility": Metric(PRICE, "the standard deviation of the periods' prices"),
    "operator_balance": Metric(MONEY, "what the operator is left with; below 0 it pays in"),
    "retail_bill": Metric(MONEY, "what the homes paid their retailers, less feed-in revenue"),
    "bill": Metric(MONEY, "everybody's costs together"),
    "no_trade_bill": Metric(MONEY, "those costs had nobody traded"),
    "bills": Metric(MONEY, "what all homes paid"),
    "uncontrolled_bills": Metric(MONEY, "what they would have paid with uncontrolled devices"),
    "limit_cost": Metric(MONEY, "the cost put on breaking the grid's limits"),
    "wholesale_bill": Metric(MONEY, "what was paid on the wholesale market"),
    "rent": Metric(MONEY, "what the differences between local prices leave the operator"),
    "store_profit": Metric(MONEY, "what the community's stores earned"),
    "deviation_cost": Metric(MONEY, "the cost of departing from the wholesale position"),
}

OF_ENERGY = {
    "traded_kwh": Metric(ENERGY, "energy that went through the local market"),
    "self_sufficiency": Metric(SHARE, "consumption that was not bought from outside"),
    "peak_import_kw": Metric(POWER, "the most that the community drew"),
    "peak_export_kw": Metric(POWER, "the most that it fed back"),
    "curtailed_kwh": Metric(ENERGY, "generation that was available, and not used"),
    "discharged_kwh": Metric(ENERGY, "energy that the stores gave"),
    "missed_charge_kwh": Metric(ENERGY, "by how much the stores' final charge is out of reach"),
    "unmet_kwh": Metric(ENERGY, "needs of devices that could not be met"),
    "shed_kwh": Metric(ENERGY, "load that was not served"),
    "defaulted_kwh": Metric(ENERGY, "energy that was traded, and not delivered"),
}

OF_THE_GRID = {
    "voltage_violation_pu": Metric(PER_UNIT, "how far the worst voltage was outside its limits"),
    "voltage_violation_pu_hours": Metric("pu hours", "voltages outside their limits, summed over time"),
    "overload": Metric(SHARE, "how far the worst line or transformer was above its rating"),
    "overload_kwh": Metric(ENERGY, "energy that flowed beyond the ratings"),
    "losses_kwh": Metric(ENERGY, "energy lost in the grid"),
    "cut_periods": Metric(PERIODS, "in which the grid could not carry all that the stores asked for"),
}

OF_THE_CLEARING = {
    "rounds": Metric("rounds", "that it took to clear a period"),
    "converged": Metric(SHARE, "periods in which the clearing reached a result"),
    "tie_mismatch_pu": Metric(PER_UNIT, "the worst disagreement on a tie's power or voltage"),
    "tie_mismatch_rad": Metric("radians", "the worst disagreement on a tie's angle"),
    "unconverged_periods": Metric(PERIODS, "fallback: the rule reached no result"),
    "withholding_ignored_periods": Metric(PERIODS, "fallback: the offers fell short, so none was withheld"),
    "pooled_periods": Metric(PERIODS, "fallback: all areas were settled together"),
    "open_exchange_periods": Metric(PERIODS, "fallback: everyone had to take part in the exchange"),
    "redispatched_periods": Metric(PERIODS, "fallback: the operator moved the dispatch to keep the limits"),
    "price_capped_periods": Metric(PERIODS, "fallback: a local price was held at its cap"),
    "relaxed_counterfactual_periods": Metric(PERIODS, "fallback: a marginal reward relaxed a minimum trade"),
    "unsolved_periods": Metric(PERIODS, "fallback: the power flow had no solution"),
    "unsolved_flows": Metric(PERIODS, "fallback: the power flow had no solution"),
    "infeasible_periods": Metric(PERIODS, "fallback: firm blocks broke a limit that nothing could mend"),
    "solver_failures": Metric(PERIODS, "fallback: the solver failed, and a safe dispatch stood in"),
    "optimum_failures": Metric(PERIODS, "fallback: the solver failed on optimal_welfare"),
    "central_dispatches": Metric(PERIODS, "fallback: a central dispatch stood in for the negotiation"),
}

METRICS = OF_THE_SEATS | OF_WELFARE | OF_MONEY | OF_ENERGY | OF_THE_GRID | OF_THE_CLEARING
"""In the order in which reports list them."""


def describe(name: str) -> Metric:
    """A KPI of a user's own market has no meaning here, and only the unit that its name gives away."""
    unit = next((unit for ending, unit in UNIT_BY_ENDING.items() if name.endswith(ending)), "")
    return METRICS.get(name, Metric(unit, ""))


def in_order(names: list[str]) -> list[str]:
    return [name for name in METRICS if name in names] + [name for name in names if name not in METRICS]
