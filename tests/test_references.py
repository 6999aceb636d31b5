"""What the built-in models tell a report's reader, and the works that they cite."""

import re

import pytest

import uhgf_jax as hgf
from uhgf_jax._models.catalogue import built_in
from uhgf_jax._report.references import REFERENCES, cited
from uhgf_jax.toolbox._naming import LEARNERS, learner_named
from uhgf_jax.toolbox._responses import KINDS, ToolboxResponse

OPTIONS = {"lapse": True, "bias": True, "volatility": "x3"}
RESPONSES = [
    hgf.Diffusion(on_rate="uncertainty", lapse=True),
    hgf.Race(on_boundary="uncertainty"),
    *(kind(**options) for kind in (hgf.UnitSquareSigmoid, hgf.ThresholdChoice) for options in ({}, OPTIONS)),
    hgf.UnitSquareSigmoid(cue="cue"),
    hgf.UnitSquareSigmoid(input="u1"),
    hgf.BinarySoftmax(),
    hgf.BinarySoftmax(magnitudes=["left", "right"]),
    hgf.Softmax(),
    hgf.Softmax(stickiness=True, exploration=True, bias=[1, 2]),
    *(hgf.CueChoice(rule=rule) for rule in ("sum", "average", "precision")),
    hgf.ThresholdChoice("offer", standardise=True),
    hgf.GaussianResponse(),
    hgf.GaussianResponse(offset=True),
    hgf.BetaResponse(),
    hgf.OrdinalResponse(),
    hgf.LogReactionTime([]),
    hgf.ResponseSpeed(["previous_surprise_bits", "predicted_mean_x3"]),
    hgf.JointResponse(hgf.Softmax(lapse=True), hgf.LogReactionTime()),
]
TOOLBOX = [
    *map(ToolboxResponse, KINDS),
    ToolboxResponse("softmax_binary", posterior=True, magnitudes=["left", "right"]),
    *map(learner_named, LEARNERS),
    learner_named("hgf_binary", levels=4, clipped=False),
    learner_named("hgf_binary_mab", coupled=True),
    learner_named("hmm", states=3, outcomes=3),
]


def test_every_response_model_is_among_them():
    kinds = {kind for name, kind in built_in().items() if name in hgf.__all__ and isinstance(kind, type)}
    assert {kind for kind in kinds if issubclass(kind, hgf.Response)} - set(map(type, RESPONSES)) == {hgf.Response}


def test_each_parameter_has_a_line_of_its_own():
    for model in RESPONSES + TOOLBOX:
        assert model.meanings.keys() == model.default_params.keys(), model
        assert all(re.fullmatch(r"[A-Z][^{}\n]+\.", line) for line in model.meanings.values()), model


def test_descriptions_are_english_and_tell_models_and_options_apart():
    texts = [model._description for model in RESPONSES + TOOLBOX]
    assert len(set(texts)) == len(texts)
    assert [
        text for text in texts if re.search(r"[=_`\[]|\w\(|True|None", text) or not re.match("(an?|the) ", text)
    ] == []


def test_a_users_subclass_is_not_described_as_the_model_it_began_from():
    class Mine(hgf.UnitSquareSigmoid): ...

    assert "Mine" in Mine()._description and "sigmoid" not in Mine()._description


def test_each_citation_has_its_reference():
    native = [kind for name, kind in built_in().items() if name in hgf.__all__ and isinstance(kind, type)]
    learners = [kind() for kind in native if issubclass(kind, hgf.Learner) and kind not in (hgf.Learner, hgf.Network)]
    texts = [model._description for model in [*RESPONSES, *TOOLBOX, *learners, hgf.binary_hgf()]]
    for text in texts + [kind.__doc__ for kind in native]:
        years = {int(year) for year in re.findall(r"\b(?:19|20)\d\d(?=[);])", text)}
        assert {one.year for one in cited(text)} == years, text


@pytest.mark.parametrize(
    ("text", "citations"),
    [
        ("Following Wilson & Collins (2019), and Sutton's (1992) K1", ["Sutton 1992", "Wilson & Collins 2019"]),
        ("(Vehtari et al., 2024; Li et\nal. 2011)", ["Li et al. 2011", "Vehtari et al. 2024"]),
        ("(Barto & Sutton 1992; Mathys et al. 2014)", []),
    ],
)
def test_citations_are_found_however_they_are_bracketed(text, citations):
    assert cited(text) == [REFERENCES[one] for one in citations]
