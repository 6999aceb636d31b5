"""Against the MATLAB HGF Toolbox 8.2.0 and the paper."""

import json
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import entropy, norm

import uhgf_jax as hgf
from benchmarks import paper
from tests import plain_loop
from tests.helpers import assert_close

pytestmark = pytest.mark.usefixtures("strict_broadcasting")
CASES = json.loads((Path(__file__).parents[1] / "data/toolbox_filters.json").read_text())


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_toolbox_filter(case):
    network = getattr(hgf, case["preset"])(**case["options"])
    trials = hgf.Trials(case["inputs"], case.get("responses"), case.get("dt"))
    beliefs = hgf.run_filter(network, case["params"], trials)
    assert beliefs.valid.all()
    for node, fields in case["expected"].items():
        for field, values in fields.items():
            expected = np.array(values, float)
            compared = ~np.isnan(expected)
            assert_close(np.asarray(getattr(beliefs[node], field))[compared], expected[compared], 1e-11)
    for scored in case.get("response_log_likelihoods", []):
        agent = hgf.Agent(network, getattr(hgf, scored["response"])())
        assert_close(hgf.log_likelihood(agent, case["params"] | scored["params"], trials), scored["value"], 1e-11)


def test_simulation_1():
    ours = paper.to_published_digits(paper.approximation_quality())
    for name in ("classic failures of 488", "uHGF mean KL"):
        assert ours[name] == paper.PUBLISHED[name]


def test_simulation_1_classic_divergence_follows_from_the_papers_equations():
    """The paper prints 1.34, which its equations do not give; see docs/validation.md."""
    divergences = []
    for ratio, gamma in product([1, 2, 5, 10, 20, 50, 100, 200], np.linspace(-15, 15, 61)):
        child = [(1.0, 0.0, 0.005, 0.005 * ratio)]
        precision = 0.5 + plain_loop.curvature(child, gamma)
        if precision > 0:
            x = np.linspace(-60, 60, 4001)
            p = softmax(-0.5 * np.log(0.005 + np.exp(x)) - 0.0025 * ratio / (0.005 + np.exp(x)) - (x - gamma) ** 2 / 4)
            log_q = norm.logpdf(x, gamma + plain_loop.slope(child, gamma) / precision, precision**-0.5)
            divergences.append(-entropy(p) - np.log(x[1] - x[0]) - p @ log_q)
    assert paper.approximation_quality()["classic mean KL"] == pytest.approx(np.mean(divergences), rel=1e-6)


@pytest.mark.parametrize("simulation", [paper.standard_conditions, paper.extreme_errors, paper.coverage])
def test_simulations_2_to_4(simulation, paper_series):
    ours = paper.to_published_digits(simulation(paper_series))
    assert ours == {name: paper.PUBLISHED[name] for name in ours}
