import pytest

from lem_gym import InputError
from lem_gym.training.locks import locked


def test_a_folder_is_held_once_and_is_free_afterwards(tmp_path):
    for _ in range(2):
        with locked(tmp_path), pytest.raises(InputError, match="is in use"), locked(tmp_path):
            pass


@pytest.mark.parametrize("out", [".", "new/deep"])
def test_a_failure_before_anything_is_written_leaves_nothing(out, tmp_path):
    with pytest.raises(ZeroDivisionError), locked(tmp_path / out):
        raise ZeroDivisionError
    assert list(tmp_path.iterdir()) == []
