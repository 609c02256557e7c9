"""Redraw the picture on each market's page: python tools/draw_manual.py [PAGE ...]

Each shows two of the market's own charts, for a test episode that a baseline plays.
"""

import io
import sys
from pathlib import Path
from typing import NamedTuple

from PIL import Image

import lem_gym
from lem_gym import charts
from lem_gym.testing import play

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"
INCHES, MARGIN_INCHES, DOTS_AN_INCH = (10.0, 3.2), 0.12, 130
PALETTE_COLOURS = 64
"""Enough for lines and text, at a third of a full-colour file's size."""


class Picture(NamedTuple):
    env_id: str
    policy: str
    titles: tuple[str, str]
    """How the titles of the two charts begin."""
    day: str | None = None


PICTURES = {
    "flexible-homes": Picture(
        "lem/FlexibleHomes-v0", "admm", ("Prices", "The community's net"), "2016-11-27"
    ),
    "cda": Picture("lem/CDA-v0", "zip", ("Prices", "Energy"), "2017-06-03"),
    "call-auction": Picture("lem/CallAuction-v0", "truthful", ("True supply", "Prices"), "2017-06-03"),
    "two-step": Picture("lem/TwoStep-v1", "truthful", ("True supply", "Latest prices")),
    "two-step-negotiation": Picture(
        "lem/TwoStepNegotiation-v1", "dual-decomposition", ("Announced", "Imbalance")
    ),
    "consensus": Picture("lem/Consensus-v0", "truthful", ("Latest local", "Voltage")),
    "consensus-negotiation": Picture(
        "lem/ConsensusNegotiation-v1", "dual-decomposition", ("Local prices", "Imbalance")
    ),
    "micro-market": Picture("lem/MicroMarket-v0", "truthful", ("Prices", "Dispatch")),
    "community-storage": Picture("lem/CommunityStorage-v0", "mpp", ("Day-ahead", "Stored")),
    "transactive": Picture("lem/Transactive-v0", "truthful", ("Prices", "Net sales")),
}


def draw(picture: Picture) -> Image.Image:
    market = lem_gym.batch_env(picture.env_id, split="test")
    play(market, picture.policy, day=picture.day)
    every = market.charts()
    figure = charts.draw([next(c for c in every if c.title.startswith(title)) for title in picture.titles])
    figure.set_size_inches(INCHES)
    figure.get_layout_engine().set(w_pad=MARGIN_INCHES)
    for axes in figure.axes:
        if axes.get_legend():  # below the plot, where it hides nothing
            axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.2), ncols=4, frameon=False, fontsize=8)
    image = Image.open(io.BytesIO(charts.to_png(figure, DOTS_AN_INCH))).convert("RGB")
    return image.quantize(PALETTE_COLOURS, method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE)


def main() -> None:
    for page in sys.argv[1:] or PICTURES:
        draw(PICTURES[page]).save(IMAGES / f"{page}.png", optimize=True)


if __name__ == "__main__":
    main()
