import numpy as np
import pytest

from uhgf_jax._runtime import teams, threads
from uhgf_jax._runtime.teams import Piecewise, team_map

scaled = Piecewise(lambda by, piece: by * piece)


@pytest.fixture(params=["cpu", "accelerator"])
def stacks(request, monkeypatch):
    """The number of pieces in each call to the accelerator."""
    sizes, as_stacks = [], teams._as_stacks
    monkeypatch.setattr(threads, "is_on_cpu", lambda: request.param == "cpu")
    monkeypatch.setattr(
        teams, "_as_stacks", lambda program, calls: sizes.append(len(calls)) or as_stacks(program, calls)
    )
    return None if request.param == "cpu" else sizes


def test_each_job_gets_its_own_results_however_many_calls_it_makes(stacks):
    def job(number):
        pieces = [np.float64(1.0), np.float64(-1.0)]
        for _ in range(number % 4):
            pieces = scaled(np.float64(number), pieces)
        return pieces

    powers = [float(number) ** (number % 4) for number in range(40)]
    np.testing.assert_array_equal(team_map(job, range(40)), np.outer(powers, [1, -1]))
    assert stacks in (None, [60, 40, 20])


def test_an_error_in_one_job_ends_the_others(stacks):
    def job(number):
        while number:
            scaled(np.float64(1.0), [np.float64(1.0)])
        raise ValueError("the cause")

    with pytest.raises(ValueError, match="the cause"):
        team_map(job, range(3))
