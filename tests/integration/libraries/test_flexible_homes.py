import numpy as np

from lem_gym import training

ID, SMALL = "lem/FlexibleHomes-v0", {"scenario": "small", "days": 1}


def test_flexible_homes_train_in_rllib(tmp_path):
    settings = {"workers": 1, "slots": 32, "rollout": 768, "batch_size": 256, "validations": 0}
    run = training.train(ID, tmp_path, backend="rllib", steps=1500, options=SMALL, settings=settings)
    assert run.record.steps_done >= 1500
    learnt, steady = (training.evaluate(ID, p, episodes=2, options=SMALL).by_episode for p in (run, "steady"))
    assert np.isfinite(learnt["welfare"]).all()
    assert (learnt["welfare"] != steady["welfare"]).all()
