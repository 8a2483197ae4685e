from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from freshslot.errors import InputError
from freshslot.scenario.file import load_scenario, scenario_inputs
from freshslot.scenario.model import Scenario, Source
from freshslot.scenario.parser import parse_scenario
from tests.saved_forms import TEXT_FORMS

CLEAN = """\
channels = 2
slot = "10ms"

[[sources]]
name = "Kühlraum"
success = 0.6
energy_budget = 0.5
deadline = 25
tolerance = 0.07
"""
SOURCE = Source(name="Kühlraum", success=0.6, energy_budget=0.5, deadline=25, tolerance=0.07)


@pytest.fixture
def load(tmp_path):
    def load(content):
        path = tmp_path / "cell.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_scenario(path)

    return load


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_every_saved_form_gives_the_same_scenario(load, form):
    scenario = load(TEXT_FORMS[form](CLEAN))
    assert (scenario.channels, scenario.slot, scenario.sources) == (2, 0.01, (SOURCE,))


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("0.07", '"7%"'),
        ("0.07", "7%  # of slots"),
        ("0.07", '"7,0 %"'),
        ("0.6", "0,6"),
        ("0.6", ".6"),
        ("0.6", '" 0.6"'),
        ("25", '"250ms"'),
        ("25", "250 ms"),
        ("25", '"0.259s"'),
        ("25", "25.0"),
        ("25", '"25 slots"'),
        ('"10ms"', "10ms"),
        ('"10ms"', "0.01"),
        ('"Kühlraum"', "“Kühlraum”"),
        ('"Kühlraum"', '" Kühlraum "'),
        ("energy_budget", "Energy-Budget"),
        ("energy_budget", "energyBudget"),
        ("[[sources]]", "[[Sources]]"),
        (" = 2\n", "\xa0=\xa02\n"),
    ],
)
def test_typed_forms(load, clean, typed):
    scenario = load(CLEAN.replace(clean, typed))
    assert (scenario.channels, scenario.slot, scenario.sources) == (2, 0.01, (SOURCE,))


def test_a_duration_is_divided_exactly(load):
    text = CLEAN.replace('"10ms"', '"0.1s"').replace("25", '"0.3s"')
    assert load(text).sources[0].deadline == 3


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        (
            "tolerance",
            "tolerence",
            "source 'Kühlraum': unknown key 'tolerence'; did you mean toler",
        ),
        ("energy_budget", "budget", "did you mean energy_budget"),
        ("[[sources]]", "[[source]]", "did you mean sources"),
        ("[[sources]]", "[sources]", r"double \[\[brackets"),
        ("[[sources]]", "[radio]\nbuad = 1\n[[sources]]", "radio: .* did you mean baud"),
        ("[[sources]]", "", r"belongs in a \[\[sources"),
        ("deadline", 'objective = "age"\ndeadline', "belongs at the top"),
        ("deadline", "Deadline = 3\ndeadline", "deadline is given twice"),
        ("channels = 2", "", "channels is missing"),
        ("channels = 2", "channels = true", "channels: true is not a number"),
        ("channels = 2", "channels = 2.5", "channels: 2.5 is not a whole number"),
        ("channels = 2", "channels = 5000", "channels: .* 4,096 or less"),
        ("channels = 2", 'channels = 2\npath = "x"', "unknown key 'path'"),
        ("channels = 2", "version = 2\nnovelty = 1", "version 2 is newer"),
        ("channels = 2", 'channels = 2\nobjective = "agee"', "objective: 'agee' .* use 'age'"),
        ("channels = 2", 'channels = 2\nobjective = "cost"', "needs a cost"),
        ("channels = 2", "channels = 2\ncost = [1, 2]", "cost is unused"),
        ("channels = 2", "channels = 2\nchannel_energy = [1]", "channel_energy lists 1 values"),
        ('"10ms"', "10", 'slot: 10 has no unit; write "10ms" or "10s"'),
        ('"10ms"', '"0ms"', "slot: .* more than 0"),
        ('"10ms"', '"10 furlongs"', "slot: .* not a duration"),
        ("0.6", "nan", "success: 'nan' is not a finite number"),
        ("0.6", "-0.6", "success: -0.6 is too small"),
        ("0.6", "[0.6, 1.5]", "success: 1.5 is above the limit"),
        ("0.6", "[0.6, 0.6, 0.6]", "success lists 3 values but channels is 2"),
        ("0.5", "inf", "energy_budget: 'inf' is not a finite"),
        ("0.07", "7", 'tolerance: 7.0 .* "7%"'),
        ("25", '"5ms"', "deadline: '5ms' is less than one slot"),
        ("25", "1,000", "deadline: '1,000' is ambiguous"),
        ("25", '"1.000"', "deadline: '1.000' is ambiguous"),
        ("25", "2_000_000", "deadline: .* 1,000,000 or less"),
        ("25", "9" * 5000, "too long"),
        ("25", "[" * 5000, "nested"),
        ("deadline", "a." * 20_000 + "deadline", "line 8: the key is too deeply nested"),
        ("[[sources]]", "[[sources]]\n" * 100_001, "past the limit of 100,000 sources"),
        ("deadline = 25", "", "tolerance needs a deadline"),
        ("deadline", "cost = [1]\ndeadline", "'Kühlraum': cost is unused"),
        ("deadline", "burst_length = 1.5\ndeadline", "use 1.67 or more"),
        ("deadline", "burst_length = 9\ngood_success = 0.5\ndeadline", "at most good_success"),
        ("deadline", "bad_success = 0.1\ndeadline", "need a burst_length"),
        ("deadline", "changes = [{slot = 1, success = [1]}]\ndeadline", "changes: success lists"),
        ('"Kühlraum"', "pump", "line 5: .* put text in straight quotes"),
        ('"Kühlraum"', r'"a\u001b[2J"', "control character"),
        ('"Kühlraum"', r'"a\u202eb"', "control character"),
        ('"Kühlraum"', f'"{"x" * 129}"', "at most 128 characters"),
        ("0.07", '0.07\n[[sources]]\nname = "Kühlraum"', "duplicate source name 'Kühlraum'"),
        ("0.07", '0.07\n[trace]\nfile = "t"\nchannels = [11]', "trace: channels lists 1"),
        ("0.07", '0.07\nchanges = [{slot=1, success=1}]\n[trace]\nfile="t"', "changes is unused"),
    ],
    ids=lambda text: text[:20],
)
def test_bad_input_gets_one_line_with_file_key_and_fix(load, clean, typed, message):
    with pytest.raises(InputError, match=rf"^\S+cell.toml: .*{message}") as caught:
        load(CLEAN.replace(clean, typed))
    assert str(caught.value).isprintable()


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ({"objective": "violation"}, "needs a deadline"),
        ({"sources": [{"name": "a", "deadline": "250ms"}]}, "needs the slot length"),
        ({"constraints": [{"name": "c", "cost": [1], "limit": 1}] * 2}, "duplicate constraint"),
        ({"constraints": [{"name": "c", "cost": [1], "limit": 1, "sources": ["b"]}]}, "named 'b'"),
        ({"sources": [{"name": "a", "changes": [{"slot": 5, "success": 1}] * 2}]}, "must rise"),
        ({"sources": [{"name": "a"}] * 100_001}, "above the limit"),
    ],
)
def test_cross_checks(extra, message):
    with pytest.raises(InputError, match=message):
        parse_scenario({"channels": 1, "sources": [{"name": "a"}], **extra})


def test_a_guessed_code_page_is_reported_and_a_foreign_one_refused(load, caplog):
    load(CLEAN.encode("cp1252"))
    assert "'Kühlraum' was read as Windows-1252" in caplog.text
    with pytest.raises(InputError, match=r"name: .* is not UTF-8"):
        load(CLEAN.replace("Kühlraum", "Бойлер").encode("cp1251"))


def test_version_1_opens_and_survives_a_round_trip():
    scenario = load_scenario(Path(__file__).with_name("scenario-v1.toml"))
    pump, tank = scenario.sources
    assert (pump.deadline, pump.tolerance, pump.address) == (4, 0.06, 16)
    assert (pump.cost.values, tank.changes[0].slot) == ((1, 2, 4), 100)
    assert scenario.radio.duty_cycle == 0.01
    for mode in ("python", "json"):
        again = Scenario.model_validate(scenario.model_dump(mode=mode))
        assert again == scenario.model_copy(update={"path": None})


def test_python_values():
    source = {"name": 7, "success": np.array([0.5, 0.25]), "deadline": timedelta(seconds=1)}
    scenario = parse_scenario(
        {"channels": np.int64(2), "slot": "0.25s", "sources": [source, SOURCE]}
    )
    assert scenario.sources == (Source(name="7", success=(0.5, 0.25), deadline=4), SOURCE)


VALUES = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text("0159.,%mse -é", max_size=6),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.just("power"), inner),
    max_leaves=3,
)


@given(
    st.dictionaries(st.sampled_from(sorted(Scenario.model_fields)), VALUES, max_size=1),
    st.dictionaries(st.sampled_from(sorted(Source.model_fields)), VALUES, max_size=2),
)
def test_any_value_is_taken_or_refused_in_one_line(top, source):
    try:
        outcome = parse_scenario({"channels": 2, "sources": [{"name": "a", **source}], **top}).label
    except InputError as error:
        outcome = str(error)
    assert outcome.startswith("scenario")
    assert outcome.isprintable()


def test_inputs_are_the_scenario_and_the_files_it_names(tmp_path):
    path = tmp_path / "cell.toml"
    path.write_text("Sources = 'lists\\nodes.csv'\n[trace]\nFile = 't.k7'\n")
    assert scenario_inputs(path) == [path, tmp_path / "lists" / "nodes.csv", tmp_path / "t.k7"]
    path.write_text("channels = 1\n[[sources]]\nname = 'a'\n")
    assert scenario_inputs(path) == [path]
