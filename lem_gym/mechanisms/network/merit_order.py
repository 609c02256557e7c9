"""The linear model of a period with no watched limit and no store: a merit order with loss factors."""

from lem_gym._core.kernels import routine
from lem_gym._core.records import Record, Records
from lem_gym.mechanisms.network.problem import RUNNING
from lem_gym.mechanisms.network.state import wholesale_price, window


@routine
def plan_by_merit(cases: Records, variables: Records) -> None:
    """Plan the next step of every running case that watches no limit. `variables` is `[case, variable]`."""
    for index, case in enumerate(cases):
        if case.status == RUNNING and not case.num_watched:
            _plan(case, variables[index])


@routine
def _plan(case: Record, variables: Records) -> None:
    """Start at the price of importing more than the position, and lower it until the position is met."""
    wholesale = wholesale_price(case)
    price, short = wholesale + case.deviation_price, case.position + case.leeway - case.import_kw
    for variable in variables:
        variable.plan = variable.power
        if variable.direction.real != 0.0:
            low, high = window(variable)
            margin = variable.value - price * variable.import_slope
            variable.plan = high if margin > 0.0 or (margin == 0.0 and high > 0.0) else low
            short -= variable.import_slope * (variable.plan - variable.power)
    for floor in (wholesale, wholesale - case.deviation_price):
        while short > 0.0 and price > floor:
            price, best = floor, -1
            for index, variable in enumerate(variables):
                adds_import = variable.direction.real != 0.0 and variable.import_slope > 0.0
                in_the_money = variable.value > price * variable.import_slope
                if adds_import and in_the_money and variable.plan < window(variable)[1]:
                    price, best = variable.value / variable.import_slope, index
            if best >= 0:
                taken = variables[best]
                high = window(taken)[1]
                added_kw = taken.import_slope * (high - taken.plan)
                taken.plan = high if added_kw <= short else taken.plan + short / taken.import_slope
                short -= added_kw
        short -= 2.0 * case.leeway
    for variable in variables:
        variable.gain = variable.value - price * variable.import_slope if variable.direction.real else 0.0
    case.marginal_price, case.unsettled = price, 0.0
