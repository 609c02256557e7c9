"""How good each decision of a rollout was. Arrays are `[step, market, seat]` unless they say otherwise."""

import numpy as np

from lem_gym._core.arrays import Bools, Floats


def lambda_returns(
    *, reward: Floats, value: Floats, decides: Bools, ends: Bools, gamma: float, trace: float
) -> Floats:
    """The TD(lambda) return from each step on. Less the value, it is the generalised advantage estimate.

    The discount `gamma` applies at every step, and the `trace` only at decisions: a step without one passes
    its reward back to the decision before it.

    Args:
        reward: Of each step.
        value: The critic's estimate before each step. It is read only where the seat `decides`.
        decides: Whether the seat's action could change anything.
        ends: `[step, market]`: whether nothing after this step counts.
        gamma: The discount.
        trace: Lambda, from 0 (trust the critic at the next decision) to 1 (use only real rewards).
    """
    returns, ahead = np.empty(reward.shape), np.zeros(reward.shape[1:])
    for step in reversed(range(len(reward))):
        returns[step] = reward[step] + gamma * ~ends[step, :, None] * ahead
        blended = (1 - trace) * value[step] + trace * returns[step]
        ahead = np.where(decides[step], blended, returns[step])
    return returns


def beside_copies(advantage: Floats, decides: Bools, copies: int) -> Floats:
    """Each advantage less the mean of the same seat's, at the same step, in the market's other copies.

    Copies play the same day and draws with exploration of their own. What they have in common is luck, and
    taking it off can't bias the policy's gradient, as no action reaches another copy.
    """
    by_copy = (len(advantage), -1, copies, advantage.shape[2])
    own, counts = (advantage * decides).reshape(by_copy), decides.reshape(by_copy)
    others = own.sum(axis=2, keepdims=True) - own
    how_many = counts.sum(axis=2, keepdims=True) - counts
    centred: Floats = own - others / np.maximum(how_many, 1)
    return centred.reshape(advantage.shape)


def beside_copies_in_order(advantage: Floats, decides: Bools, copies: int) -> Floats:
    """As `beside_copies`, but a seat's n-th decision meets its n-th in the other copies, at whatever step.

    This is for negotiations, which take more rounds in one copy than in another.
    """
    _, market, seat = np.nonzero(decides)
    nth = (np.cumsum(decides, axis=0) - 1)[decides]
    shape = (nth.max(initial=0) + 1, *decides.shape[1:])
    in_order, exists = np.zeros(shape), np.zeros(shape, dtype=bool)
    in_order[nth, market, seat], exists[nth, market, seat] = advantage[decides], True
    centred = np.zeros(advantage.shape)
    centred[decides] = beside_copies(in_order, exists, copies)[nth, market, seat]
    return centred
