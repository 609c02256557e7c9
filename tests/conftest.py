import os
import tomllib
from pathlib import Path

import pytest
from hypothesis import settings

import lem_gym

# Tests run two at a time on small problems, where math libraries' own threads only get in the way.
for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=100, database=None)
settings.load_profile("seeded")

BUNDLED_IDS = lem_gym.env_ids()


def cases(env_id):
    """The option sets under which an id is checked, from tests/cases. Each id has one named `small`."""
    path = Path(__file__).parent / "cases" / f"{env_id.split('/')[1]}.toml"
    return tomllib.loads(path.read_text()) if path.exists() else {"small": {}}


def pytest_generate_tests(metafunc):
    """A test that takes `env_id` runs for every id; one that also takes `case` runs for each of its cases."""
    if "case" in metafunc.fixturenames:
        every = [
            pytest.param(i, case, id=f"{i}-{name}") for i in BUNDLED_IDS for name, case in cases(i).items()
        ]
        metafunc.parametrize(("env_id", "case"), every)
    elif "env_id" in metafunc.fixturenames:
        metafunc.parametrize("env_id", BUNDLED_IDS)


@pytest.fixture
def small(env_id):
    return cases(env_id)["small"]


@pytest.fixture(scope="session")
def real_data():
    """The folder with `samples/` and `prices/`: real files that are not ours to ship."""
    if "LEM_GYM_TEST_DATA" not in os.environ:
        pytest.skip("LEM_GYM_TEST_DATA is not set")
    return Path(os.environ["LEM_GYM_TEST_DATA"])


@pytest.fixture
def means_what_it_says():
    """Checks every feature of market 0, or every KPI, against values worked out from the manual's words."""

    def check(market, observation=None, **expected):
        if observation is None:
            found = {name: values[0] for name, values in market.kpis().items()}
            expected["efficiency"] = expected["welfare"] / found["optimal_welfare"]
            del found["optimal_welfare"]  # each market's tests hold it against a solver of their own
        else:
            found = dict(zip(market.observation_names, observation[0].T, strict=True))
            expected = {name: (values + 0 * found[name]).clip(-10, 10) for name, values in expected.items()}
        assert sorted(expected) == sorted(found)
        for name, values in expected.items():
            assert found[name] == pytest.approx(values, rel=1e-4, abs=1e-5), name

    return check
