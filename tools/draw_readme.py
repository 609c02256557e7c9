"""Redraw the README's two pictures: python tools/draw_readme.py"""

from pathlib import Path

import lem_gym
from lem_gym.testing import play
from lem_gym.training import evaluate
from lem_gym.training.reports.page import write_picture

IMAGES = Path(__file__).resolve().parent.parent / "docs" / "images"


def main() -> None:
    write_picture(IMAGES / "order-book.png", evaluate("lem/CDA-v0", "ppo", against="zip").charts[:2])
    consensus = lem_gym.batch_env("lem/Consensus-v0", split="test")
    play(consensus, "truthful")
    write_picture(IMAGES / "consensus.png", consensus.charts()[2:])


if __name__ == "__main__":
    main()
