"""A limit on cost, kept by a Lagrange multiplier: a price on cost, which finds its own level."""

from dataclasses import dataclass


@dataclass
class CostPrice:
    """Dual ascent on the mean cost of a seat and episode.

    Money and cost can differ by any factor. So the price moves in units at which the first cost above the
    limit would have taken all of a seat's earnings, and by at most `rate` such units at a time.
    """

    limit: float
    rate: float
    price: float = 0.0
    """Money for a unit of cost."""
    unit: float = 0.0

    def update(self, cost: float, earned: float) -> None:
        """Move the price after episodes in which a seat had this mean `cost`, and `earned` this much."""
        if not self.unit and cost > self.limit:
            self.unit = (abs(earned) or 1.0) / cost
        if cost != self.limit:
            excess = (cost - self.limit) / max(cost, self.limit)
            self.price = max(0.0, self.price + self.rate * self.unit * excess)
