"""What SAM's builder makes of its keys, and what it refuses."""

import numpy as np
import pytest
from helpers import blank, copied, edit_table, member_of, quick, sam, starting_point
from sam_stocks import YEARS, OneFleet, TwoFleets, joint_normal, normal, scaled

from shoal.ensemble.cli.input_tables import views
from shoal.ensemble.engine.members import peel
from shoal.kernels.population.recruitment import OTHER_CURVES
from shoal.scenarios.errors import InputError
from shoal.scenarios.preparation.prepare import build_assessment, prepare
from shoal.scenarios.preparation.simulated import SimulatedLibrary


@pytest.fixture
def one(tmp_path):
    return OneFleet(tmp_path)


@pytest.fixture
def two(tmp_path):
    return TwoFleets(tmp_path)


def built(study):
    return prepare(study).assessments[0]


def free_of(study):
    return {free.name: free for free in built(study).free}


def test_parameters_are_held_tied_and_bounded_by_name():
    parameters = {
        "f_rho": {"value": float(np.tanh(5))},
        "catch_sd.1": {"same_as": "sd.egg_survey"},
        "f_sd": {"low": 0.5, "high": 0.6},
        "recruitment_sd": {"start": 1.1},
    }
    assessment = built(sam(sam={"parameters": parameters}))
    free = {one.name: one for one in assessment.free}
    assert assessment.entries["f_rho"] == np.tanh(5) and not {"f_rho", "catch_sd.1"} & set(free)
    assert assessment.entries["catch_sd"][-1].name == "sd.egg_survey"
    assert free["sd.egg_survey"].informed_by[6].all()
    assert free["f_sd"].limits == (0.5, 0.6) and 0.5 < free["f_sd"].start < 0.6
    assert free["recruitment_sd"].start == 1.1


def test_a_level_wins_over_a_parameter_that_the_rest_of_the_file_holds():
    held = {"recruitment_b": {"value": 5e5}, "f_rho": {"value": 0.9}}
    levels = {"same": {}, "ricker": {"sam": {"recruitment": "ricker"}}}
    levels |= {"free": {"sam": {"f_rho": "estimate"}}, "half": {"sam": {"f_rho": 0.5}}}
    study = sam(sam={"recruitment": "hockey_stick", "parameters": held}, grid={"case": levels})
    found = {one.name: one.entries for one in prepare(study).assessments}
    assert (found["same"]["recruitment_b"], found["same"]["f_rho"]) == (5e5, 0.9)
    assert found["ricker"]["recruitment_b"].name and found["ricker"]["f_rho"] == 0.9
    assert found["free"]["f_rho"].name and found["half"]["f_rho"] == 0.5
    with pytest.raises(InputError, match=r"`sam\.f_rho` fixes it"):
        prepare(sam(sam={"f_rho": 0.5, "parameters": {"f_rho": {"value": 0.9}}}))


def test_a_cut_by_series_counts_the_blank_years_that_end_a_table(tmp_path):
    years = member_of(sam()).years
    blank(copied("mackerel-sim", tmp_path) / "indices.csv", list(years[-2:]), "egg_survey")
    blank(tmp_path / "catch_at_age.csv", [years[-1]])
    member = member_of(sam(tmp_path, runs={"peel": "by_series"}))

    def last(rows, cut):
        return years[np.flatnonzero(peel(member, cut).seen[rows].any(0))[-1]]

    survey, catch = member.assessment.index_rows["egg_survey"], member.assessment.is_catch
    assert [last(survey, cut) for cut in (1, 2, 3)] == [years[-3], years[-3], years[-4]]
    assert [last(catch, cut) for cut in (1, 2)] == [years[-2], years[-3]]


def test_a_bound_truncates_the_prior_of_a_sampled_parameter():
    f_sd = free_of(sam(method="nuts", sam={"parameters": {"f_sd": {"high": 0.2}}}))["f_sd"]
    assert f_sd.support == (0, 0.2) and f_sd.start < 0.2


def test_a_tied_power_takes_its_catchability_along():
    indices = {name: {"power": "estimate"} for name in ("egg_survey", "acoustic_survey")}
    tie = {"power.egg_survey": {"same_as": "power.acoustic_survey"}}
    free = free_of(sam(indices=indices, sam={"parameters": tie}))
    assert free["q.egg_survey"].pivot[0] == "power.acoustic_survey"


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"f_rh": {"value": 0.5}}, "Did you mean `f_rho`"),
        ({"f_rho": {"value": 1.5}}, "between -1 and 1"),
        ({"f_rho": {"same_as": "f_sd"}}, "another range"),
        ({"f_sd": {"same_as": "f_sd"}}, "circle"),
        ({"f_sd": {"low": 2.0, "high": 1.0}}, "bounds"),
        ({"f_sd": {"value": 0.2, "low": 0.1}}, "nothing to estimate"),
    ],
)
def test_wrong_constraints(parameters, words):
    with pytest.raises(InputError, match=f"sam.parameters.*{words}"):
        built(sam(sam={"parameters": parameters}))


@pytest.mark.parametrize("curve", OTHER_CURVES)
def test_each_curve_is_a_level_with_its_own_parameters(curve):
    names = {name for name in free_of(sam(sam={"recruitment": curve})) if "recruitment" in name}
    lacks = {"hockey_stick": {"recruitment_shape"}, "power": {"recruitment_b"}}.get(curve, set())
    assert names == {f"recruitment_{key}" for key in ("sd", "a", "b", "shape")} - lacks


@pytest.mark.usefixtures("float64")
def test_reverting_recruits_and_an_estimated_first_year():
    keys = {"recruitment": "ar1", "recruitment_centre": "mode", "initial_state": "estimated"}
    problem, theta, states = starting_point(sam(sam=keys))
    x = np.asarray(states) + np.random.default_rng(0).normal(0, 0.1, states.shape)
    p, terms = quick(lambda m: (p := m.parameters(theta), m.term_sums(p, x, False)))(problem)
    p = {name: np.asarray(values) for name, values in p.items()}
    level, sd = np.log(p["recruitment_a"]), p["recruitment_sd"]
    mean = level + 0.2 * (x[0, :-1] - level) + sd**2
    assert terms["recruitment"] == pytest.approx(normal(x[0, 1:] - mean, sd))
    first = x[:, :1] - np.asarray(states)[:, :1]
    covariance = scaled(0.7 ** np.abs(np.subtract.outer(range(6), range(6))), 0.3)
    numbers = normal(first[:7, 0], [sd, *p["survival_sd"]])
    assert terms["first_year"] == pytest.approx(numbers + joint_normal(first[7:], covariance))


def test_surveys_before_the_catch_need_their_key(one):
    assert built(one.study()).years[0] == 1981
    assert (
        built(one.study(data={"early_surveys": False}, sam={"catch_extra_sd": []})).years[0] == 1984
    )


def test_an_sd_whose_every_cell_has_a_known_variance_is_not_estimated(one):
    member = member_of(one.study(sam={"catch_known_variance": "precision.csv"}))
    held = {
        f.name for f, on in zip(member.assessment.free, member.estimated, strict=False) if not on
    }
    assert held == {"catch_sd", "extra_sd.x"}


@pytest.mark.parametrize(
    ("by", "column"), [("recapture", "recapture_year"), ("release", "release_year")]
)
def test_a_peel_keeps_the_tags_that_were_known(one, by, column):
    member = peel(member_of(one.study(tags={"peel_by": by})), 4)
    kept = member.seen[member.assessment.is_count].sum()
    assert kept == (one.tags[column] <= 2016).sum()


@pytest.mark.parametrize(
    ("column", "number", "words"),
    [
        ("year_class", 1990.5, "whole numbers"),
        ("recaptured", 501, "more fish"),
        ("recapture_year", 1990, "before the release"),
        ("year_class", 1995, "ages 1-4"),
        ("scanned", np.nan, "scanned is blank"),
    ],
)
def test_wrong_tags(one, column, number, words):
    table = one.tags.astype(float)
    table.loc[1, column] = number
    table.to_csv(one.folder / "tags.csv", index=False)
    with pytest.raises(InputError, match=f"tags.file: .*line 3.*{words}"):
        built(one.study())


def test_tags_among_titles_and_comments_keep_their_lines(one):
    plain = built(one.study()).model.observations.value
    header, *rows = one.tags.set_axis(one.tags.index + 1).to_csv().splitlines()
    lines = ["Tags of the stock", "", header, rows[0], "# a comment", "", *rows[1:], "Source: us"]
    lines[3] = lines[3].replace(",500,", ",500.0,")
    lines[6] = lines[6].replace(",1995,", ',"1,995",')
    lines.append("Total,,,,72000,,")
    (one.folder / "tags.csv").write_text("\n".join(lines))
    np.testing.assert_array_equal(built(one.study()).model.observations.value, plain)
    lines[6] = "2,1995,1990,1993,500,1000,0"
    (one.folder / "tags.csv").write_text("\n".join(lines))
    with pytest.raises(InputError, match="line 7: the recapture is before"):
        built(one.study())


def test_check_shows_recaptures_by_age_at_release(one):
    study = one.study(tags={"peel_by": "release"})
    (view,) = (view for view in views(built(study)) if view.name.startswith("tags"))
    tags = one.tags.assign(age=np.minimum(one.tags.release_year - one.tags.year_class, 4))
    sums = tags.pivot_table("recaptured", "age", "release_year", aggfunc="sum")
    assert (view.ages, list(view.years)) == (("2", "3", "4"), list(sums.columns))
    assert view.values.tolist() == sums.to_numpy().tolist()


@pytest.mark.parametrize(
    ("patch", "words"),
    [
        ({"indices": {"cpue": {"precision": "precision.csv"}}}, "cpue.precision: .* is by age"),
        ({"indices": {"cpue": {"timing": 0.5}}}, "cpue.measures: .* `timing`"),
        ({"indices": {"trawl": {"precision": "absent.csv"}}}, "indices.trawl.precision: "),
        ({"sam": {"catch_precision": "precision.csv"}}, "has a precision too"),
        ({"sam": {"catch_extra_sd": [{"years": [1900]}]}}, "catch_extra_sd: give entry 1 years"),
    ],
)
def test_wrong_errors(one, patch, words):
    with pytest.raises(InputError, match=words):
        built(one.study(**patch))


def test_a_weight_of_zero_is_refused(one):
    edit_table(one.folder / "precision.csv", lambda table: table.mul(table.index != 1990, axis=0))
    with pytest.raises(InputError, match="has 0 at age 2 in 1990"):
        built(one.study())


@pytest.mark.parametrize(
    ("patch", "words"),
    [
        ({"data": {"catch_at_age": "net.csv"}}, "data.catch_at_age: `.fleets.` has the catch"),
        ({"fleets": {"both": {"sum_of": ["net", "lime"]}}}, "both.sum_of: .*Did you mean `line`"),
        ({"fleets": {"both": {"catch_sd": 0.1}}}, "both.catch_sd: a sum takes"),
        ({"fleets": {"line": {"f_groups": [0, 1, 1, 1]}}}, "line.f_groups: age 1 has no catch"),
        ({"fleets": {"line": {"catch_weight_at_age": [1.0]}}}, "fleets.line.catch_weight_at_age"),
        ({"indices": {"total": {"q": 1.0}}}, "total.q: a total has"),
    ],
)
def test_wrong_fleets(two, patch, words):
    with pytest.raises(InputError, match=words):
        built(two.study(**patch))


def test_the_total_catch_of_several_fleets(two):
    assessment = built(two.study())
    each = np.exp([two.logs["net"], two.logs["line"]]) * two.CATCH_WEIGHT
    assert assessment.catch[8:] == pytest.approx(np.nansum(each, (0, 1))[8:])
    assert YEARS[assessment.catch_has_blanks].tolist() == [1984]


def test_another_scenario_gets_each_fleets_simulated_catch(two):
    prepared = prepare(two.study())
    source, values = prepared.assessments[0], member_of(two.study()).values + 0.1
    library = SimulatedLibrary(prepared.library, source, np.exp(values))
    model = build_assessment(source.scenario, library, 0).model
    found = np.where(model.observations.seen, model.observations.value, np.nan)
    assert found == pytest.approx(values, nan_ok=True)
    assert (model.closures.open == source.model.closures.open).all()


def test_a_cut_may_remove_a_sum_but_not_a_fleet(two):
    assert built(two.study(data={"first_year": 1990})).model.sums == ()
    with pytest.raises(InputError, match=r"fleets\.net\.f_groups: age 1 has no catch"):
        built(two.study(data={"last_year": 1988}))
