"""Reading ASAP's input files: any layout, clean refusals, and notices of likely slips."""

import re
import tomllib

import asap_files
import numpy as np
import pytest
from helpers import member_of
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from shoal.ensemble import InputError, Study
from shoal.scenarios.importers.asap import import_dat_file
from shoal.scenarios.importers.asap.dat_file import DatFile

TEXT = asap_files.text(asap_files.fields())
BODY, NAMES = TEXT[: TEXT.index("#$")], TEXT[TEXT.index("#$") :]
WORDS = re.sub("#.*", "", BODY).split()
ODD = (
    "0",
    "-1",
    "1",
    "2",
    "-999",
    "1e-300",
    "1e29",
    "1e999",
    "nan",
    "x",
    "1,5",
    "0.5",
    "7",
    "",
    "1 1",
)


def imported(folder, content):
    folder.mkdir(exist_ok=True)
    (folder / "input.dat").write_bytes(content if isinstance(content, bytes) else content.encode())
    notes = import_dat_file(folder / "input.dat", folder / "study.toml")
    files = {path.name: path.read_bytes() for path in folder.glob("study-tables/*")}
    return tomllib.loads((folder / "study.toml").read_text(encoding="utf-8")), files, notes


def test_line_ends_comments_and_line_breaks_change_nothing(tmp_path):
    expected = imported(tmp_path / "plain", TEXT)
    layouts = (
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        " # 12 größer\n".join(WORDS).encode("cp1252") + b"\n" + NAMES.encode() + b"\x1a",
        ("\t".join(WORDS) + "\n" + NAMES).replace("\t0.", "\t.").encode("utf-16"),
    )
    for i, layout in enumerate(layouts):
        assert imported(tmp_path / str(i), layout) == expected


def test_a_truncated_file_names_the_field_that_it_lacks(tmp_path):
    path, lacking = tmp_path / "cut.dat", []
    for position in (match.start() for match in re.finditer("^# ", BODY, re.MULTILINE)):
        path.write_text(f"# cut\n{BODY[:position]}")
        with pytest.raises(
            InputError, match=r"cut\.dat: the file ends too soon, and lacks"
        ) as error:
            DatFile(path)
        lacking.append(re.findall(r"lacks (.*?)\. Check", str(error.value))[0])
    assert len(set(lacking)) == len(asap_files.fields())
    assert lacking[:2] == ["the number of years", "natural mortality"]
    assert lacking[-1] == "the check value"
    path.write_text(" ".join(WORDS[:10]))
    with pytest.raises(InputError, match="only 4 of the 45 numbers of natural mortality"):
        DatFile(path)


def mixed_signs():
    landings = asap_files.fields()["landings"]
    landings[0, 4, 1] = -1
    return landings


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"ignore": 1}, "the flag to ignore guesses: ASAP would replace"),
        ({"export": [1, 1]}, "line 120, the check value: this is 1"),
        ({"forms": [1, 2, 4]}, "line 20, the form of each block: this is 4"),
        ({"months": [4, 1, 14, 1]}, "index 3: its month must be"),
        ({"landings": mixed_signs()}, "landings of fleet 1: some amounts at age in 2005"),
        ({"steepness": 1.5}, "asap.steepness: 1.5 is not possible"),
    ],
)
def test_what_cannot_be_carried_over_is_refused_by_name(tmp_path, changes, message):
    with pytest.raises(InputError, match=message):
        imported(tmp_path, asap_files.text(asap_files.fields(**changes)))
    assert [path.name for path in tmp_path.iterdir()] == ["input.dat"]


def test_likely_slips_are_kept_and_named(tmp_path):
    study, _, notes = imported(tmp_path, asap_files.text(asap_files.fields(project=1)))
    assert study["indices"]["young"]["timing"] == pytest.approx(-0.71 / 12)
    assert [index.get("use") for index in study["indices"].values()] == [None, False, None, None]
    for expected in (
        "young: its month is 0.29",
        "young: its CV in 2003 is not above 0",
        "trawl: the ages of its landings in 2003 are negative",
        "nets: its landings in 2004 are fitted as zero",
        "nets: it kills fish of all ages, but its catch counts only 2-4",
        "pulls the stock-recruit curve down",
        "projection is not carried over",
    ):
        assert sum(expected in note for note in notes) == 1, expected


def test_an_unused_index_with_faults_is_left_out_with_a_notice(tmp_path):
    for i, changes in enumerate(({"months": [4, 99, -1, 1]}, {"first_q": [0.1, -1, 0.3, 0.05]})):
        study, _, notes = imported(tmp_path / str(i), asap_files.text(asap_files.fields(**changes)))
        assert "idle" not in study["indices"] and any("idle are left out" in n for n in notes)


def test_f_and_q_are_as_free_as_in_asap(tmp_path):
    unfitted = {"catch_lambda": [[0, 1], [0, 1]], "sample_size": np.zeros((2, 9, 2))}
    given = asap_files.fields(**unfitted, f_step_penalty=np.zeros((2, 2)), directed=[0, 0])
    notes = " ".join(imported(tmp_path, asap_files.text(given))[2])
    assert "is not fitted, so only other series tell its F" in notes and "as directed" in notes
    member = member_of(Study.from_file(tmp_path / "study.toml"))
    free = {
        one.name: one for one, e in zip(member.assessment.free, member.estimated, strict=False) if e
    }
    assert all(f"f_step.trawl.{year}" in free for year in member.years[1:])
    assert np.log(free["q.spring"].limits) == pytest.approx([-30, 5])


def check_damaged(folder, changes):
    words = list(WORDS)
    for position, word in changes:
        words[position] = word
    try:
        study = imported(folder, " ".join(words) + "\n" + NAMES)[0]
    except InputError as error:
        assert "input.dat" in str(error) and not (folder / "study.toml").exists()
    else:
        assert study["model"] == "asap"


@settings(max_examples=30, suppress_health_check=list(HealthCheck))
@given(st.lists(st.tuples(st.integers(0, len(WORDS) - 1), st.sampled_from(ODD)), max_size=3))
def test_a_damaged_file_is_read_or_cleanly_refused(tmp_path_factory, changes):
    check_damaged(tmp_path_factory.mktemp("damaged"), changes)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_each_field_may_hold_odd_values(tmp_path):
    sizes = [np.size(value) for value in asap_files.fields().values()]
    for field, (stop, size) in enumerate(zip(np.cumsum(sizes), sizes, strict=True)):
        for i, word in enumerate(ODD[:7]):
            check_damaged(
                tmp_path / f"{field} {i} all", [(stop - 1 - k, word) for k in range(size)]
            )
            check_damaged(tmp_path / f"{field} {i} one", [(stop - size, word)])


@pytest.mark.parametrize(("first_landings", "second_landings"), [(1, 1), (1, 3)])
def test_asaps_weights_of_all_landings_are_kept_where_they_differ(
    tmp_path, first_landings, second_landings
):
    pointers = [first_landings, 2, second_landings, 1, 1, 2, 3, 2]
    given = asap_files.fields(pointers=pointers, directed=[1, 1])
    keys, _, notes = imported(tmp_path, asap_files.text(given))
    differ = second_landings != 1
    assert keys["asap"].get("yield_weights") == ("data" if differ else None)
    assert any("remove `asap.yield_weights`" in note for note in notes) == differ


def test_a_long_selectivity_that_starts_with_a_fixed_age(tmp_path):
    given = asap_files.fields()
    block = list(given["forms"]).index(1)
    rows = np.array(given["block_rows"], float)
    rows[block, :5] = [[1, -1, 0, 1], *[[0.25, 2, 1, 0.5]] * 4]
    study = imported(tmp_path, asap_files.text(given | {"block_rows": rows}))[0]
    estimated = {"guess": 0.25, "cv": 0.5, "weight": 1.0}
    assert study["selectivity"][f"block_{block + 1}"]["at_age"] == [1.0, *[estimated] * 4]


def starting_in(first, **changes):
    given, shift = asap_files.fields(**changes), first - asap_files.FIRST
    given["dimensions"][1] = first
    given["surveys"][..., 0] += shift
    given["last_projected"] += shift
    given["projection"][0] += shift
    return asap_files.text(given)


@pytest.mark.parametrize(
    ("first", "shifted"), [(1, 2001), (0, 2000), (82, 2082), (-4, 1996), (2495, 1995)]
)
def test_years_outside_the_calendar_are_shifted_with_a_notice(tmp_path, first, shifted):
    study, files, notes = imported(tmp_path / "own", starting_in(first))
    assert (study, files, notes[1:]) == imported(tmp_path / "calendar", starting_in(shifted))
    assert f"years {first} to {first + 8} are {shifted} to {shifted + 8} here" in notes[0]


def test_a_refusal_says_how_its_years_are_shifted(tmp_path):
    with pytest.raises(InputError, match=r"in 2005 are negative.* years 1 to 9 are 2001 to 2009"):
        imported(tmp_path, starting_in(1, landings=mixed_signs()))


@pytest.mark.parametrize(
    ("text", "notice"),
    [
        (TEXT[: TEXT.index("#$idle")], "only 3 of the 6 names"),
        (TEXT.replace("#$idle", "#$Spring"), "Each index is named by its number"),
    ],
    ids=["cut", "repeated"],
)
def test_names_are_not_lost_in_silence(tmp_path, text, notice):
    (tmp_path / "input.dat").write_text(text)
    dat = DatFile(tmp_path / "input.dat")
    assert dat.fleet_names == ["trawl", "nets"] and dat.index_names[0] == "index_1"
    assert [notice in one for one in dat.notices] == [True]
