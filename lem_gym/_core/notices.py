"""Tell the user that a wait is coming.

A notice is a warning of the logger `lem_gym`. So it goes to standard error unless the program has set up
logging, and `logging.getLogger("lem_gym").setLevel("ERROR")` silences it.
"""

import logging
import math
import time

REPEAT_SECONDS = 30.0

_last_seen: dict[str, float] = {}


def announce(text: str) -> None:
    """Say it once for a stretch of work: it is said again only after `REPEAT_SECONDS` without such a call."""
    if time.monotonic() - _last_seen.get(text, -math.inf) > REPEAT_SECONDS:
        logging.getLogger("lem_gym").warning(text)
    hold_back(text)


def hold_back(text: str) -> None:
    """Note that the announced work was still going on just now, so that its sequel is not announced."""
    _last_seen[text] = time.monotonic()
