"""Draw a figure from a trace: a summer day's trades in the order book, and what ZIP and ZIC traders earn.

Usage: python trace_figure.py [FILE]
"""

import sys

from matplotlib.figure import Figure

from lem_gym.training import evaluate

file = sys.argv[1] if len(sys.argv) > 1 else "trace.png"
result = evaluate(
    "lem/CDA-v0", {"zip": 0.5, "zic": 0.5}, days=["2016-08-24"], trace=True, options={"homes": 40}
)
trace, trades = result.trace, result.trades

# A step is one round of an hour's trading. Spread the rounds over their hour.
steps = trace.groupby("step")["clock_hour"].first()
hour = steps + steps.groupby(steps).cumcount() / steps.groupby(steps).transform("size")
homes = trace.groupby("policy", observed=True)["agent"].nunique()
earned = trace.pivot_table("reward", "step", "policy", aggfunc="sum", observed=True).cumsum() / homes

figure = Figure(figsize=(7, 6), layout="constrained")
top, bottom = figure.subplots(2, sharex=True)
top.scatter(hour[trades["step"]], trades["price"], s=30 * trades["energy_kwh"], alpha=0.5)
top.set(title=f"Trades on {result.shown_date}, sized by their energy", ylabel="price per kWh")
for policy in earned:
    bottom.plot(hour, earned[policy], label=policy)
bottom.set(xlabel="hour", ylabel="surplus per home so far")
bottom.legend()
figure.savefig(file)

print(f"energy in the trades: {trades['energy_kwh'].sum():.4f}")
print(f"traded_kwh: {result.metrics['traded_kwh'].mean:.4f}")
