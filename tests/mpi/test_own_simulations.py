import pytest
from mpi.test_distribute import run_on


@pytest.mark.parametrize("ranks", [1, 3])
def test_own_simulations_and_plugins_work_on_any_number_of_ranks(ranks, tmp_path):
    run_on(ranks, "simulations_on_ranks.py", tmp_path)
