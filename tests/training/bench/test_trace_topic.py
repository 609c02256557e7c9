def test_the_topic_judges_the_time_and_the_memory_of_a_trace(cli, monkeypatch):
    monkeypatch.setattr("lem_gym.training.bench.traces.DAYS", 2)
    rows = [
        row for row in cli("bench", "traces", "--seconds", 0, "--json").json["rows"] if not row["skipped"]
    ]
    assert all(row["value"] > 0 for row in rows)
    assert any(row["met"] is not None for row in rows)
