"""From whatever a user calls a policy to something that plays seats of a batch.

Start with `forms.py`, which recognises each form, and `players.py`, which has what they all become.
`groups.py` has mixtures and assignment by seat, and `functions.py` and `models.py` play a user's own
code.
"""

from lem_gym.training.policies.forms import (
    SHIPPED,
    bound_policy,
    opponent,
    player,
    shipped_runs,
    transform_of,
    transformed,
)
from lem_gym.training.policies.functions import batched
from lem_gym.training.policies.names import IMPORT_PATH, import_attribute, imports_in
from lem_gym.training.policies.players import Player, Strategy

__all__ = [
    "IMPORT_PATH",
    "SHIPPED",
    "Player",
    "Strategy",
    "batched",
    "bound_policy",
    "import_attribute",
    "imports_in",
    "opponent",
    "player",
    "shipped_runs",
    "transform_of",
    "transformed",
]
