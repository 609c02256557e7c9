import pytest

from lem_gym.training.reproduce import consensus, reproduce


def test_two_step_shows_the_papers_gain_as_double_counting():
    ours = {row.name: row.ours for row in reproduce("two-step").rows}
    assert ours["Table 1: % gain over one step, as the paper counts"] == pytest.approx(22.99, abs=0.01)
    assert ours["2,000 players: % gain over one step, as the paper counts"] > 0
    assert ours["2,000 players: % gain over one step, as printed, true"] < 0


def test_consensus_says_when_a_protocol_has_not_converged(monkeypatch):
    monkeypatch.setattr(consensus, "DRAWS", 2)
    monkeypatch.setattr(consensus, "MAX_ROUNDS", 300)
    notes = {row.name: row.note for row in reproduce("consensus").rows}
    assert notes["paper's protocol, no limits: median rounds"].startswith("0 of 2")
    assert notes["ADMM, no limits: median rounds"].startswith("2 of 2")
