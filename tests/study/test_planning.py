import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import jax.numpy as jnp
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import uhgf_jax as hgf
from uhgf_jax._cli.main import main
from uhgf_jax._data.schedules import from_blocks, schedule_table
from uhgf_jax._study.planning import stages
from uhgf_jax._study.planning.file import read_plan_file

AGENT = hgf.Agent(hgf.RescorlaWagner(), hgf.UnitSquareSigmoid())
RIVAL = hgf.Agent(hgf.WinStayLoseShift(), hgf.UnitSquareSigmoid())
BANDIT = hgf.Agent(hgf.RescorlaWagner(2), hgf.Softmax())
BLOCKS = {"blocks": [{"trials": 40, "probability": 0.8}, {"trials": 20, "probability": 0.2}]}
NAME = "<b>=$a$"
POPULATION = {"learning_rate": hgf.LogitNormal(-1.0, 0.5), "zeta": dist.LogNormal(0.5, 0.4)}
ASKED = {"model": AGENT, "tasks": {NAME: BLOCKS}, "population": POPULATION, "effect": {"learning_rate": 0.5}}
ASKED |= {"sizes": [10, 60], "parameter_agents": 20, "progress": False}
FILE = f"""
effect = {{ learning_rate = 0.5 }}
sizes = [60, 10]
parameter-agents = 20
model_agents = 20
model = {{ model = "rescorla-wagner" }}
population = {{ learning_rate = "LogitNormal(-1, 0.5)", zeta = "LogNormal(0.5, 0.4)" }}
rivals.stay = {{ model = "win-stay-lose-shift", set = {{ zeta = 1 }} }}
[tasks."{NAME}"]
blocks = [{{ trials = 40, probability = 0.8 }}, {{ trials = 20, probability = 0.2 }}]
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    (path := tmp_path_factory.mktemp("plan") / "plan.toml").write_text(FILE)
    assert main(["plan", str(path), "--no-cache"]) == 0
    return path.with_name("plan-results")


@pytest.fixture
def requested(monkeypatch):
    """What would be run, without running it."""

    def stop(request, jobs, said):
        raise InterruptedError(request, said)

    def ask(**arguments):
        with pytest.raises(InterruptedError) as caught:
            hgf.plan_study(**arguments)
        return caught.value.args

    monkeypatch.setattr("uhgf_jax._study.planning.plan_study.run_stages", stop)
    return ask


def test_a_file_gives_what_python_gives_on_an_executor(folder):
    with ThreadPoolExecutor(2) as executor:
        plan = hgf.plan_study(**ASKED, executor=executor)
    saved = hgf.load(folder / "plan.json")
    for name in ("recovery", "curve", "power", "power_se", "false_positives", "trade_offs"):
        pd.testing.assert_frame_equal(getattr(saved, name), getattr(plan, name), check_names=False)
    assert list(plan.power.index) == [NAME] and list(plan.power.columns) == [10, 60] and plan.confusion == {}
    assert saved.model == AGENT and saved.findings[NAME][:-1] == plan.findings[NAME]
    assert np.diag(saved.confusion[NAME].loc[["model", "stay"], ["model", "stay"]]).min() > 0.75


def test_the_report_is_whole_and_names_stay_text(folder):
    html = (folder / "report.html").read_text()
    assert re.findall('<section id="(\\w+)"', html) == ["finding", "recovery", "power", "confusion", "setting"]
    assert NAME not in html and "&lt;b&gt;=$a$" in html and html.count("<img") == 2
    assert set(pd.read_csv(folder / "recovery.csv")["task"]) == {NAME}
    plan = hgf.load(folder / "plan.json")
    drawn = hgf.plots.power(plan).axes[0].lines[0].get_ydata()
    np.testing.assert_array_equal(drawn, plan.power_curve["power"])
    np.testing.assert_array_equal(hgf.plots.forecast(plan).axes[1].lines[0].get_ydata(), plan.curve["zeta"])
    plt.close("all")


def test_an_exported_schedule_is_the_task_again(folder):
    (path,) = (folder / "schedules").iterdir()
    assert path.read_text().splitlines()[0] == "trial,u,block,probability"
    (asked := folder.with_name("again.toml")).write_text(
        FILE.partition("blocks")[0] + f'files = "plan-results/schedules/{path.name}"\ninput = "u"'
    )
    np.testing.assert_array_equal(read_plan_file(asked)["tasks"][NAME].inputs, from_blocks(BLOCKS, 0).inputs)


def test_only_what_changed_runs_again(tmp_path, monkeypatch):
    monkeypatch.setattr("uhgf_jax._study.planning.plan_study.plan_page", lambda *_: ("", {}))

    def ran(**changes):
        return [stage.split()[0] for stage in hgf.plan_study(**ASKED | changes, folder=tmp_path).ran]

    assert ran() == ["Forecast", "Simulated"]
    assert ran(effect={"zeta": 0.1}, sizes=[5], icc=0.5) == []
    assert ran(effect={"zeta": 2.0}) == ["People"]
    assert ran(population=POPULATION | {"zeta": dist.LogNormal(0.5, 0.3)}) == ["Forecast", "Simulated"]
    for hidden in (0, 1):
        assert ran(closed_loop=lambda u, y, hidden=hidden: jnp.where(y == hidden, jnp.nan, u)) == [
            "Forecast",
            "Simulated",
        ]


def test_a_plan_and_a_study_keep_out_of_each_others_folders(folder, tmp_path):
    (tmp_path / ".stages").mkdir()
    with pytest.raises(FileExistsError, match="other files than a plan's"):
        hgf.plan_study(**ASKED, folder=tmp_path)
    with pytest.raises(FileExistsError, match="other files than a study's"):
        hgf.Study(hgf.Trials([0, 1], [1, 1]), {"delta": AGENT}).run(folder)


def test_without_a_forecast_the_simulation_stands(monkeypatch):
    def fail(*_):
        raise TypeError("no derivative")

    monkeypatch.setattr(stages, "forecast_recovery", fail)
    with pytest.warns(hgf.FitWarning, match="Forecast for .* failed: TypeError: no derivative"):
        plan = hgf.plan_study(**ASKED)
    assert plan.recovery.equals(plan.simulated) and plan.recovery.gt(0.5).all(axis=None) and len(plan.failures) == 1


def test_a_pilot_gives_its_population_without_its_errors(requested):
    rng = np.random.default_rng(0)
    logits = rng.normal(-1, 0.5, 40)
    cohort = hgf.simulate(AGENT, {"learning_rate": 1 / (1 + np.exp(-logits)), "zeta": 1.5}, from_blocks(BLOCKS, 0))
    pilot = hgf.fit_posterior(AGENT, cohort, {"zeta": 1.5}, draws=250, progress=False)
    request, said = requested(**ASKED | {"population": pilot})
    (scenario,) = request.scenarios.values()
    np.testing.assert_allclose(scenario.moments(), [[logits.mean()], [logits.std()]], atol=0.17)
    assert scenario.moments()[1] < hgf.empirical_priors(pilot)["learning_rate"].scale
    assert scenario.known["zeta"] == 1.5 and said == []
    lapsing = hgf.Agent(AGENT.learner, hgf.UnitSquareSigmoid(lapse=True))
    group = hgf.fit_group(pilot, progress=False)
    request, said = requested(**ASKED | {"model": lapsing, "population": group})
    assert request.scenarios[NAME].population["learning_rate"].scale == scenario.population["learning_rate"].scale
    assert "another model" in said[0]
    unpooled = replace(group, draws={"zeta_sd": None})
    assert "did not pool learning_rate" in requested(**ASKED | {"population": unpooled})[1][0]
    assert requested(**ASKED | {"population": group, "priors": {"zeta": 2.0}})[0].scenarios[NAME].known["zeta"] == 2
    with pytest.raises(ValueError, match="fit of one series"):
        hgf.plan_study(**ASKED | {"population": pilot[0]})


def test_a_pilots_file_gives_its_model_and_its_users_values_but_not_those_of_its_inputs(requested, tmp_path):
    agent, rng = hgf.Agent(hgf.RescorlaWagner(rewards="continuous"), hgf.GaussianResponse()), np.random.default_rng(0)
    cohort = hgf.simulate(agent, {"learning_rate": np.linspace(0.1, 0.6, 6), "value0": 300.0}, rng.normal(300, 5, 40))
    hgf.save(hgf.fit_map(agent, cohort, {"variance_y": 2.0}, starts=1, progress=False), tmp_path / "fit.json")
    text = 'population = "."\nmodel.free.learning_rate = "Beta(2, 2)"\n'
    text += "tasks.a.blocks = [{ trials = 9, mean = 50, sd = 0 }]"
    (tmp_path / "plan.toml").write_text(text)
    request, said = requested(**read_plan_file(tmp_path / "plan.toml"))
    assert request.models["model"] == agent and request.scenarios["a"].known == {"value0": 50, "variance_y": 2}
    assert "point estimates" in said[0]
    (tmp_path / "fit.json").write_text(
        (tmp_path / "fit.json").read_text().replace('"type": "RescorlaWagner"', '"type": "user_code", "name": "Own"')
    )
    with pytest.raises(ValueError, match="your own code"):
        read_plan_file(tmp_path / "plan.toml")


def test_a_schedule_with_offers_and_forced_trials_needs_no_invented_choices(requested, tmp_path):
    (tmp_path / "a.csv").write_text("p,q,r,left,right,forced,to\n1,0,1,A,B,0,\n0,1,1,C,A,1,C\n1,1,0,B,C,0,\n")
    task = '{ files = "a.csv", input = ["p", "q", "r"], offered = ["left", "right"]'
    (tmp_path / "plan.toml").write_text(
        f'model.model = "rescorla-wagner"\npopulation.beta = "free"\ntasks.a = {task} }}\n'
        f'tasks.b = {task}, forced = "forced", choice = "to" }}'
    )
    scenarios = requested(**read_plan_file(tmp_path / "plan.toml"))[0].scenarios
    for one in scenarios.values():
        np.testing.assert_array_equal(one.task.offered, [[1, 1, 0], [1, 0, 1], [0, 1, 1]])
        assert one.closed_loop is True
    done = scenarios["b"].people(8, 0)[1].padded
    assert np.all(done.responses[:, 1] == 2) and np.isfinite(done.responses).all()
    assert np.all(np.isfinite(done.inputs).sum(axis=2) == 1)


def test_what_the_population_leaves_out_is_known_and_said(requested):
    request, said = requested(**ASKED | {"population": {"learning_rate": "free"}})
    assert request.scenarios[NAME].known["zeta"] == pytest.approx(np.e) and "as known: zeta = 2.72" in said[0]


def test_the_loop_is_closed_where_the_response_chooses_an_input(requested):
    payoffs, rate = np.tile([1.0, 0.0], (8, 1)), {"learning_rate": "free"}
    cued = hgf.Trials(np.where(np.eye(2)[[0, 1] * 4], 1, np.nan), covariates={"cue": [0, 1] * 4})
    predictor = hgf.Agent(hgf.RescorlaWagner(2), hgf.UnitSquareSigmoid(cue="cue"))
    cases = [(BANDIT, payoffs, None, True), (BANDIT, payoffs, False, False), (predictor, cued, None, False)]
    for model, task, given_loop, closed in cases:
        request, _ = requested(model=model, tasks=task, population=rate, closed_loop=given_loop)
        assert request.scenarios["task"].closed_loop is closed


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model": AGENT.learner}, "give an Agent"),
        ({"tasks": {}}, "no task"),
        ({"tasks": {160: [0, 1]}}, "go by names"),
        ({"tasks": {"a": 160}}, "not their number"),
        ({"tasks": {"a": [0, 2.0]}}, "task 'a'.*trial 2"),
        ({"tasks": {"a": [np.nan]}}, "Every input is missing"),
        ({"tasks": {"a": hgf.Cohort([[0, 1], [1, 1]])}}, r"cohort\[0\]"),
        ({"tasks": {"a": {"blocks": [{"trials": 4, "probability": 80}]}}}, "block 1: probability must lie"),
        ({"tasks": {"a": {"blocks": [{"trials": 4, "probabilty": 0.8}]}}}, "Did you mean 'probability'"),
        ({"tasks": {"a": {"blocks": [{"trials": 4, "mean": 1}]}}}, "A block is"),
        ({"tasks": {"a": {"blocks": [*BLOCKS["blocks"], {"trials": 4, "mean": 1, "sd": 1}]}}}, "every block"),
        ({"tasks": {"a": BLOCKS | {"repeat": 0}}}, "repeat must be"),
        ({"closed_loop": True}, "an input for each arm"),
        ({"model": BANDIT, "tasks": hgf.Trials([[1, np.nan]], [0]), "closed_loop": False}, "only the chosen outcomes"),
        ({"closed_loop": "no"}, "true, false or a function"),
        ({"population": "fit.json"}, "load opens"),
        ({"population": {"learning_rate": 0.3}}, "No parameter differs"),
        ({"population": {"rate": dist.Beta(2, 2)}}, "population: Unknown parameter"),
        ({"population": {"learning_rate": dist.Normal(0.3, 0.1)}}, "allows values from -inf"),
        ({"priors": {"zeta": 2.0}}, "disagree on zeta"),
        ({"priors": {"zeta": dist.Uniform(1, 2)}}, "zeta reaches the bounds"),
        ({"effect": {"zetta": 1.0}}, "Did you mean 'zeta'"),
        ({"effect": {"value0": 1.0}}, "same for everyone"),
        ({"effect": {"zeta": np.nan}}, "finite number"),
        ({"effect": 0.5}, "go by names"),
        ({"effect": None}, "needs an effect"),
        ({"sizes": [20, 2]}, "at least 3"),
        ({"sizes": []}, "one or more sizes"),
        ({"icc": 1.0}, "under 1"),
        ({"seed": -1}, "seed must be"),
        ({"parameter_agents": 5}, "at least 20"),
        ({"rivals": {"model": RIVAL}}, "planned model's name"),
        ({"rivals": {"arms": BANDIT}}, "rival 'arms'.*2 input node"),
        ({"rivals": {"a": (RIVAL, {"zetta": 1.0})}}, "rival 'a'.*Did you mean"),
        ({"rivals": {"a": hgf.Agent(AGENT.learner, hgf.GaussianResponse())}}, "other kinds of response"),
        ({"executor": 2}, "must be a concurrent"),
    ],
)
def test_bad_input_is_refused_before_any_stage(changes, message, requested, tmp_path):
    with pytest.raises((ValueError, TypeError), match=message):
        hgf.plan_study(**ASKED | changes, folder=tmp_path / "results")
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("sizes", "size", "Did you mean 'sizes'"),
        ('"LogNormal(0.5, 0.4)"', '"2"', "population.zeta: It takes a number"),
        ('"LogNormal(0.5, 0.4)"', "true", "population.zeta: It takes a number"),
        ("population = {", 'population = "plan.toml" # {', "population: .* not complete JSON"),
        ("population =", "# ", r"Add a table \[population\]"),
        ("blocks =", 'files = "a.csv"\nblocks =', "blocks or files"),
        ("trials = 20", "trials = 2.5", "block 2: trials must be"),
        ("LogNormal(0.5,", "LogNormal(mu,", "population.zeta: .* needs a number"),
        ("blocks =", "icc = 0.5\nblocks =", "icc: .* Move it above"),
        ("win-stay-lose-shift", "win-stay", "rivals.stay: .*Did you mean"),
    ],
)
def test_a_mistake_in_the_file_is_one_line(old, new, message, tmp_path, capsys):
    (path := tmp_path / "plan.toml").write_text(FILE.replace(old, new))
    assert main(["plan", str(path), "--no-cache"]) == 2
    assert re.fullmatch(f"uhgf: error: .*plan.toml: .*{message}.*\n", capsys.readouterr().err)


def test_the_manuals_plan_can_be_run(requested, tmp_path):
    manual = (Path(__file__).parents[2] / "docs/planning.md").read_text(encoding="utf-8")
    (path := tmp_path / "plan.toml").write_text(re.search("```toml(.*?)```", manual, re.DOTALL)[1])
    request, said = requested(**read_plan_file(path))
    assert {name: len(one.task) for name, one in request.scenarios.items()} == {"160": 160, "320": 320, "640": 640}
    assert "kappa_x2_x3" in request.scenarios["160"].population and said == []


@given(
    st.lists(st.tuples(st.integers(1, 50), st.floats(0, 1), st.floats(0, 1)), min_size=1, max_size=4), st.integers(0, 9)
)
def test_each_block_has_its_share_of_ones(specified, seed):
    blocks = [{"trials": count, "probability": arms} for count, *arms in specified]
    trials = from_blocks({"blocks": blocks, "repeat": 2}, seed)
    for number, (count, *arms) in enumerate(specified * 2, 1):
        own = trials.inputs[trials.source["block"] == number]
        assert len(own) == count and np.all(np.abs(own.sum(axis=0) - np.multiply(count, arms)) <= 1)
    np.testing.assert_array_equal(from_blocks({"blocks": blocks}, seed).inputs, trials.inputs[: len(trials) // 2])


def test_blocks_of_numbers_have_their_mean_and_sd():
    inputs = from_blocks({"blocks": [{"trials": 4000, "mean": [50, -5], "sd": 10}]}, 0).inputs
    np.testing.assert_allclose([inputs.mean(axis=0), inputs.std(axis=0)], [[50, -5], [10, 10]], atol=0.5)


def test_a_schedule_keeps_only_the_forced_responses():
    trials = hgf.Trials([1, 0], [1, 0], forced=[1, 0])
    assert schedule_table(trials, ["u"]).to_csv(index=False).split() == ["trial,u,response,forced", "1,1,1,1", "2,0,,0"]
    assert list(schedule_table(trials.replace(forced=None), ["u"])) == ["trial", "u"]
