import os
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import uhgf_jax as hgf
from tests.helpers import assert_close, reversals
from tests.own_models import Forgetting
from uhgf_jax._cli.main import main
from uhgf_jax._study import recoveries, running
from uhgf_jax._study.agenda import agenda_of

pytestmark = pytest.mark.filterwarnings("ignore::uhgf_jax.FitWarning")

AGENT = hgf.Agent(hgf.RescorlaWagner(), hgf.UnitSquareSigmoid())
IDS = ["007", "<img src=x onerror=alert(1)>", "{{ 7*7 }}", "$a^$", "e", "f"]
STUDY = """
title = "</title><script>alert(1)</script>"
[data]
files = "a&<b>.csv"
subject = "id"
choice = "choice"
reward = "reward"
derive = "contingency"
[learners.delta]
model = "rescorla-wagner"
free = { zeta = "LogNormal(1, 0.5)" }
[learners."<i>slow</i>"]
model = "rescorla-wagner"
derive = "per_arm"
set = { learning_rate = 0.02 }
[fit]
draws = 50
seed = 3
[compare]
group = "group"
[recovery]
parameter-agents = 6
model-agents = 6
[regressors]
regressor = "prediction_error_u"
onset = "onset"
"""
HIERARCHY = '[hierarchy]\neffect = { learning_rate = "group" }\ndraws = 200\n'
ONE_MORE = '[learners.copy]\nmodel = "rescorla-wagner"\nfree = { zeta = "LogNormal(-3, 0.1)" }\n'


def write_study(folder, text=STUDY, people=6):
    choices = hgf.simulate(
        AGENT, {"learning_rate": np.linspace(0.2, 0.6, 6), "zeta": 3.0}, reversals(80)
    ).padded.responses
    table = pd.DataFrame({"id": np.repeat(IDS, 80), "group": np.repeat(["<b>ill", "well"] * 3, 80)})
    table = table.assign(
        choice=1 + choices.ravel(), reward=1 * (choices == reversals(80)).ravel(), onset=table.index % 80 * 5
    )
    table.assign(phase=np.tile(["early"] * 40 + ["late"] * 40, 6))[: 80 * people].to_csv(
        folder / "a&<b>.csv", index=False
    )
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def read_plan(path):
    return agenda_of(hgf.Study.from_file(path), None)


@pytest.fixture(scope="module")
def done(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    return hgf.run_study(write_study(folder, STUDY + HIERARCHY), folder / "out", progress=False)


@pytest.fixture
def again(done, tmp_path):
    shutil.copytree(done.report.parent, tmp_path / "out")
    return lambda text=STUDY, people=6: hgf.run_study(
        write_study(tmp_path, text, people), tmp_path / "out", progress=False
    )


def test_a_study_gives_what_the_single_calls_give(done):
    import numpyro.distributions as dist

    folder = done.report.parent
    cohort = hgf.read_trials(
        folder.parent / "a&<b>.csv", subject="id", choice="choice", reward="reward", derive="contingency"
    )
    alone = hgf.fit_posterior(AGENT, cohort, {"zeta": dist.LogNormal(1.0, 0.5)}, seed=3, draws=50)
    assert_close(pd.read_csv(folder / "evidence.csv")["delta"].to_numpy(), alone.log_evidence)
    assert_close(hgf.load(folder / "models/delta/fit.json").draws, alone.draws)
    assert done.best == "delta" and np.all(np.diag(done.model_recovery.confusion) > 0.5)
    assert (
        "learning_rate_by_group_well" in done.hierarchy.draws and len(list(folder.glob("regressors/*/func/*.tsv"))) == 6
    )
    assert list(pd.read_csv(folder / "trajectories.csv")["onset"][:3]) == [0, 5, 10]


def test_only_what_is_missing_or_outdated_runs(done, again):
    same = again(STUDY + HIERARCHY)
    assert same.ran == () and same.warnings == done.warnings and same.report.read_text() == done.report.read_text()
    more = again(STUDY + ONE_MORE)
    assert len(more.ran) == 1 + 5 and all("copy" in stage for stage in more.ran)
    assert not (more.report.parent / "hierarchy.csv").exists()
    assert not any(stage.startswith("Fit") for stage in again(people=5).ran)
    grown = again()
    assert_close(grown.fits["delta"].draws, done.fits["delta"].draws)
    for path in (grown.report.parent / "models/delta/fit.json", *grown.report.parent.glob(".stages/*.stage")):
        path.write_text(path.read_text().replace("0.", "1."))
    assert "Fit of delta, 6 subject(s)" in again().ran
    assert_close(hgf.load(grown.report.parent / "models/delta/fit.json").draws, done.fits["delta"].draws)


def test_an_interrupted_study_goes_on_where_it_stopped(tmp_path, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    path = write_study(tmp_path)
    with monkeypatch.context() as patch:
        patch.setattr(recoveries, "recover_parameters", interrupt)
        assert main(["study", str(path), "--out", str(tmp_path / "out")]) == 130
    assert hgf.run_study(path, tmp_path / "out", progress=False).ran[0].startswith("Parameter recovery")
    with pytest.raises(FileExistsError, match="other files"):
        hgf.run_study(path, tmp_path)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[recovery]", "[recovry]", "recovry: .*Did you mean 'recovery'"),
        ('subject = "id"', 'subjet = "id"', r"data\.subjet: .*Did you mean 'subject'"),
        ('"reward"\n', '"rewrd"\n', "data.*Did you mean 'reward'"),
        ("{ zeta", "{ zetta", r"learners\.delta: .*Did you mean 'zeta'"),
        ('"per_arm"', '"per-arm"', "derive: .*Did you mean 'per_arm'"),
        ("draws = 50", 'draws = "many"', r"fit\.draws: It takes a whole number"),
        ("draws = 50", "starts = 5", "fit: starts does not apply"),
        ('"prediction_error_u"', '"prediction_eror_u"', "regressors: .*Did you mean 'prediction_error_u'"),
        ('onset = "onset"', "", r"regressors[.:] ?onset is missing"),
        ("[fit]", '[hierarchy]\neffect = "learning_rat=group"\n[fit]', "hierarchy: .*Did you mean 'learning_rate'"),
        ("[fit]", '[families]\none = ["delt"]\n[fit]', r"families\.one: .*Did you mean 'delta'"),
        ("[fit]", '[checks]\nmodel = "delt"\n[fit]', r"checks\.model: .*Did you mean 'delta'"),
        ("[fit]", "[fit", "no valid TOML.*line"),
        ("[data]", 'effects = "group * grup"\n[data]', "Did you mean 'group'"),
        ("[fit]", '[hierarchy]\neffect = "group"\nreference = { group = "il" }\n[fit]', "Unknown level of group"),
        ('"a&<b>.csv"', r'"C:\data\all.csv"', "Windows path in single quotes"),
        ('"a&<b>.csv"', r'"data\new.csv"', "Windows path in single quotes"),
    ],
)
def test_a_mistake_is_refused_before_any_fitting(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=message):
        hgf.run_study(write_study(tmp_path, STUDY.replace(old, new)), tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_the_manuals_file_crosses_learners_with_responses(tmp_path):
    page = (Path(__file__).parents[2] / "docs/studies.md").read_text(encoding="utf-8")
    (text,) = re.findall(r"```toml\n(.*?)```", page, re.DOTALL)
    plan = read_plan(write_study(tmp_path, text.replace("data.csv", "a&<b>.csv")))
    assert plan.families["simple"] == ["delta + sigmoid", "delta + softmax"] and len(plan.models) == 4
    assert plan.models["delta + softmax"].free == ("learning_rate_early", "learning_rate_late", "beta")
    assert plan.suited["hierarchy"] == plan.families["bayesian"]


def test_a_starting_file_names_the_columns_and_is_valid(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_study(tmp_path)
    assert main(["study", "--init", "a&<b>.csv"]) == 2  # study.toml exists
    assert main(["study", "--init", "a&<b>.csv", "--out", "sub/first.toml"]) == 0
    text = Path("sub/first.toml").read_text()
    assert tomllib.loads(text)["data"]["derive"] == "contingency" and '"phase": text, "early", "late"' in text
    assert read_plan(Path("sub/first.toml")).models["hgf3"].cohort.subjects == tuple(IDS)


def test_check_and_export_work_on_a_saved_fit(done, tmp_path):
    fitted = str(done.report.parent / "models/delta")
    assert main(["check", fitted, "--seed", "3", "--no-plots", "--out", str(tmp_path)]) == 0
    assert_close(
        pd.read_csv(tmp_path / "switching.csv")["predicted"].to_numpy(), done.checks.switching["predicted"].to_numpy()
    )
    assert (
        main(
            [
                "export",
                fitted,
                "--regressor",
                "surprise_u",
                "--onset",
                "onset",
                "--format",
                "spm",
                "--out",
                str(tmp_path),
            ]
        )
        == 0
    )
    assert (tmp_path / "sub-007/func/sub-007_task-task_run-1_conditions.mat").exists()


def test_a_file_from_another_editor_is_read(tmp_path):
    path = write_study(tmp_path, STUDY.replace(" = ", "\N{NO-BREAK SPACE}= "))
    path.write_bytes(path.read_bytes().replace(b"\n", b"\r"))
    assert hgf.Study.from_file(path).fit == {"method": "posterior", "draws": 50, "seed": 3}


def test_a_stage_that_fails_is_named_and_the_others_go_on(done, tmp_path, monkeypatch):
    monkeypatch.setattr(running, "check_behaviour", lambda *_, **__: 1 / 0)
    monkeypatch.setattr(hgf.plots, "confusion", lambda _: [][0])
    shutil.copytree(done.report.parent, tmp_path / "out")
    assert (
        main(["study", str(write_study(tmp_path, STUDY + "[checks]\ndraws = 30\n")), "--out", str(tmp_path / "out")])
        == 1
    )
    page = (tmp_path / "out/report.html").read_text()
    first = page.partition('id="first"')[2].partition("</section>")[0]
    assert "Checks of delta failed: ZeroDivisionError" in first and 'The section "Recovery" could not' in first
    assert 'id="regressors"' in page and not (tmp_path / "out/checks").exists()


def test_a_study_of_objects_takes_a_class_from_a_notebook_and_shows_itself(done):
    class Stubborn(Forgetting):
        meanings = {"rate": "how <b>fast</b> it learns"}

    cohort, models = done.fits["delta"].trials, {"own": hgf.Agent(Stubborn(), hgf.UnitSquareSigmoid())}
    steps = {"fit": {"method": "map"}, "recovery": False, "checks": False}
    results = hgf.Study(cohort, models, priors={"own": {"decay": 0.0}}, effects="group", **steps).run(progress=False)
    assert results.report is None and results.hierarchy.settings["method"] == "points"
    shown = results._repr_html_()
    assert "How &lt;b&gt;fast&lt;/b&gt; it learns." in shown and '<img src="data:' in shown and "<b>ill" not in shown
    assert "well minus group <b>ill" in repr(results)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"models": {"a": AGENT, "b": AGENT.learner}}, "only models of the same data"),
        ({"models": {"a": AGENT}, "priors": {"zeta": 1.0}}, "under its name"),
        ({"models": {"a": AGENT}, "checks": {"drawz": 3}}, "checks: .*Did you mean 'draws'"),
        ({"models": {"a": AGENT}, "effects": {"omega_x2": "group"}}, "Unknown free parameter 'omega_x2'"),
    ],
)
def test_a_study_of_objects_is_refused_before_any_fitting(done, tmp_path, arguments, message):
    with pytest.raises(ValueError, match=message):
        hgf.Study(done.fits["delta"].trials, **arguments).run(tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_group_works_on_a_saved_fit(done, tmp_path):
    flags = ["--effect", "learning_rate=group", "--draws", "200", "--seed", "3", "--out", str(tmp_path)]
    assert main(["group", str(done.report.parent / "models/delta"), *flags]) == 0
    for name in ("hierarchy.csv", "effects.csv", "cells.csv", "shrunken.csv"):
        pd.testing.assert_frame_equal(pd.read_csv(tmp_path / name), pd.read_csv(done.report.parent / name), rtol=1e-9)
    assert (tmp_path / "groups.png").exists()


def test_the_report_in_a_browser(done):
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        assert not os.environ.get("UHGF_NEEDS_CHROMIUM"), "Chromium is missing"
        pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        page, events = (
            driver.chromium.launch(executable_path=chromium).new_page(
                viewport={"width": 1280, "height": 800}, offline=True
            ),
            [],
        )
        for kind in ("request", "dialog", "console", "pageerror"):
            page.on(kind, lambda event: events.append(getattr(event, "url", event)))
        page.goto(done.report.as_uri())
        text, methods = page.inner_text("body"), page.inner_text("body > section:last-child")
        assert [event for event in events if not str(event).startswith("data:")] == [done.report.as_uri()]
        assert page.title() == page.inner_text("h1") == "</title><script>alert(1)</script>"
        assert all(words in text for words in (*IDS, "<i>slow</i>", "<b>ill", "a&<b>.csv", "Recoded column 'choice'"))
        assert page.locator("#first li, #warnings li").count() == len(done.warnings)
        assert all(x in methods for x in ("LogNormal(1, 0.5)", "seed 3", hgf.__version__, "Wagner, A. R. (1972)"))
        assert "Mathys" not in methods and page.locator(".card svg").count() == 2 * len(IDS)
        assert page.evaluate("[...document.images].map(image => image.naturalWidth > 0)") == [True] * 6
        overflowing = "[...document.querySelectorAll('html, .scroll')].some(x => x.scrollWidth > x.clientWidth)"
        assert not page.evaluate(overflowing)
        page.set_viewport_size({"width": 673, "height": 1000})  # A4, less its margins
        page.emulate_media(media="print")
        assert not page.evaluate(overflowing) and 2 < page.pdf(format="A4").count(b"/Type /Page\n") < 14


def test_checks_that_cannot_be_set_up_take_nothing_with_them(again, monkeypatch):
    monkeypatch.setattr(running, "replace", lambda value, **changes: 1 / 0 if "trials" in changes else value)
    results = again(STUDY + HIERARCHY)
    assert list(results.failures) == ["Checks of delta"] and results.hierarchy and results.report.exists()
