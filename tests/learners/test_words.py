"""What a report and a message say of each learner."""

import re

import pytest
from hypothesis import given, settings

import uhgf_jax as hgf
from tests.learners.test_networks import mixed, networks
from tests.own_models import Forgetting
from uhgf_jax._models.catalogue import built_in
from uhgf_jax._spelling import spelled_for

EVERY_OPTION = hgf.RescorlaWagner(3, "continuous", asymmetric=True, counterfactual=True, forgetting=True)
RIVALS = [hgf.RescorlaWagner, hgf.PearceHall, hgf.SuttonK1, hgf.KalmanFilter, hgf.VolatileKalmanFilter]
RIVALS += [hgf.ChangePoint, hgf.HiddenMarkov, hgf.WinStayLoseShift]
LEARNERS = [
    *(kind(arms) for kind in RIVALS for arms in (1, 2)),
    EVERY_OPTION,
    hgf.VolatileKalmanFilter(rewards="continuous"),
    hgf.HiddenMarkov(states=3, outcomes=4),
    hgf.binary_hgf(evidence="noisy"),
    hgf.binary_hgf(evidence="soft"),
    hgf.continuous_hgf(noise="blur"),
    hgf.jget_hgf(),
    hgf.bandit_hgf(6, "continuous", "per_arm"),
    hgf.transition_hgf(3, tie=False, binary_update="joint"),
    mixed(tied={"omega_both": ["omega_w", "omega_v"]}),
]


def assert_explained(learner):
    assert learner.meanings.keys() == learner.default_params.keys()
    assert all(len(line.split()) > 3 and not re.search(r"[{}\n`]", line) for line in learner.meanings.values())
    assert re.match(r"an? [^(]+ \([A-Z][^()]+ \d{4}\)", learner._description)
    assert not re.search(r"""[=_"\[]|\w\(|True""", learner._description)


def test_every_built_in_learner_explains_itself_and_every_parameter():
    kinds = {kind for name, kind in built_in().items() if name in hgf.__all__ and isinstance(kind, type)}
    assert {kind for kind in kinds if issubclass(kind, hgf.Learner)} - {hgf.Learner} <= set(map(type, LEARNERS))
    for learner in LEARNERS:
        assert_explained(learner)


@settings(max_examples=30)
@given(networks())
def test_so_does_any_network(network):
    assert_explained(network)


def test_meanings_follow_each_nodes_role():
    lines = hgf.jget_hgf().meanings
    assert "the input's mean" in lines["omega_x1"] and "volatility" in lines["omega_x2"]
    assert "input's noise" in lines["omega_n1"] and "log noise variance" in lines["omega_u"]
    assert (
        hgf.bandit_hgf(2).meanings["kappa_arm_vol"] == "how strongly vol sets the volatility of each of arm0 and arm1"
    )


def test_descriptions_mention_the_options_that_are_on():
    options = ["3 arms", "continuous rewards", "gains and losses", "counterfactual", "forgetting"]
    assert all(words in EVERY_OPTION._description for words in options)
    assert hgf.RescorlaWagner()._description == "a Rescorla-Wagner learner (Rescorla & Wagner 1972)"
    assert "joint-mode" in hgf.categorical_hgf(3, binary_update="joint")._description
    assert "joint-mode" not in hgf.binary_hgf(binary_update="joint")._description


def test_a_users_class_is_not_credited_to_a_paper():
    class Mine(hgf.RescorlaWagner):
        """Unlike Rescorla & Wagner 1972."""

    assert [one._description for one in (Mine(), Forgetting())] == [
        f"the user-defined model {name}" for name in ("Mine", "Forgetting")
    ]


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: hgf.RescorlaWagner(counterfactual=True), "--arms 2 or more, with --derive per_arm"),
        (lambda: hgf.binary_hgf(noise="blur"), "--option evidence=noisy"),
        (lambda: hgf.bandit_hgf(3, coupled=True), "--option coupled is for.*--arms 2"),
        (lambda: hgf.run_filter(hgf.continuous_hgf(noise="blur"), {}, [1.0]), "its column with --covariate"),
    ],
)
def test_advice_is_spelled_for_the_command_line(call, advice):
    with spelled_for("flags"), pytest.raises(ValueError, match=advice):
        call()
