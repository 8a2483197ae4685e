import pytest

from freshslot.errors import InputError
from freshslot.scenario import source_list
from freshslot.scenario.file import load_scenario
from freshslot.scenario.model import Source
from tests.saved_forms import CSV_FORMS

CLEAN = """\
name,success,energy_budget,deadline,tolerance
Kühlraum,0.79,1.125,25,0.05
007,0.5,,1400,0.125
"""
SOURCES = (
    Source(name="Kühlraum", success=0.79, energy_budget=1.125, deadline=25, tolerance=0.05),
    Source(name="007", success=0.5, deadline=1400, tolerance=0.125),
)


@pytest.fixture
def load(tmp_path):
    def load(content, top=""):
        content = content if isinstance(content, bytes) else content.encode()
        (tmp_path / "nodes.csv").write_bytes(content)
        scenario = tmp_path / "cell.toml"
        scenario.write_text(f'channels = 2\nslot = "10ms"\nsources = "nodes.csv"\n{top}')
        return load_scenario(scenario).sources

    return load


@pytest.mark.parametrize("form", CSV_FORMS)
def test_every_saved_form_gives_the_same_sources(load, form):
    assert load(CSV_FORMS[form](CLEAN)) == SOURCES


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace("0.05", "5%").replace("0.79", "79 %").replace(",25,", ",250ms,"),
        CLEAN.replace("1400", "1 400"),
        CLEAN.replace("1400", '"1,400.0"'),
        CLEAN + "# 008,0.5,,1400,0.125\n",
        "Name,Success (%),Energy Budget,deadline_ms,Tolerance [%]\n"
        "Kühlraum,79,1.125,250,5\n007,50%,,14s,12.5\n",
        ",tolerance,name,success,deadline,Notes,energy_budget\n"
        '0,0.05,Kühlraum,0.79,25,"two\nlines",1.125\n1,0.125,007,0.5,1400\n',
    ],
)
def test_typed_forms(load, text):
    assert load(text) == SOURCES


@pytest.mark.parametrize("cell", ['"[0.5, 0.25]"', '"[0.5,0.25]"', "0.5;0.25", "50 % 25 %"])
def test_a_cell_may_list_success_by_channel(load, cell):
    assert load(f"name,success\na,{cell}\n")[0].success == (0.5, 0.25)


def test_a_cell_may_hold_a_cost(load):
    sources = load("name,cost\na,{power = 2}\nb,1 2 4\n", top='objective = "cost"')
    assert (sources[0].cost.power, sources[1].cost.values) == (2, (1, 2, 4))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("deadline", "dedline"), "line 1: .*did you mean deadline"),
        ("name,success,wieght\na,0.5,\n", "did you mean weight"),
        ("name,success,Success\na,0.5,0.6\n", "line 1: the column success appears twice"),
        (CLEAN.replace("0.79", "NaN"), "line 2: success: 'NaN' is not a finite"),
        (CLEAN.replace("1.125", "-1"), "line 2: energy_budget: -1.0 is too small"),
        (CLEAN.replace("0.05", "0,05"), "line 2: the row has 6 cells and the header 5"),
        (CLEAN.replace("1400", '"1,400"'), "line 3: deadline: '1,400' is ambiguous"),
        ("name;success;weight\na;0,5;1.500\n", "weight: '1.500' is ambiguous"),
        ("name;success;deadline\na;50%;1.000\n", "deadline: '1.000' is ambiguous"),
        (CLEAN.replace("007", "Kühlraum"), "duplicate source name"),
        (CLEAN.replace("007", "#7"), "line 3: .* may be a comment or a row"),
        (CLEAN.replace("007", '"007'), "line 3: a quote opens here"),
        (CLEAN[:-9], "line 3: .* looks truncated"),
        (CLEAN + "Exported in March\n", "line 4: .* stands alone"),
        (CLEAN + "Total,,1.125,1425,0.175\n", "line 4: .* looks like a total"),
        ("name,,success\na,3,0.5\n", "line 2: '3' is in a column with no heading"),
        (CLEAN.replace("Kühlraum", "Бойлер").encode("cp1251"), "line 2: name: .* not UTF-8"),
        ("a,0.5\nb,0.6\n", "no header found"),
        ("name,success\n", "no sources under the header"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_named(load, text, message):
    with pytest.raises(InputError, match=message):
        load(text)


def test_too_many_rows(load, monkeypatch):
    monkeypatch.setattr(source_list, "MAX_SOURCES", 1)
    with pytest.raises(InputError, match="line 3: more sources than the limit"):
        load(CLEAN)


def test_unknown_columns_are_named_together_as_written(tmp_path):
    (tmp_path / "nodes.csv").write_text("name,success,PDR (%),Location\na,0.5,50,roof\n")
    (tmp_path / "cell.toml").write_text('channels = 1\nsources = "nodes.csv"')
    with pytest.raises(InputError, match=r"'pdr \(%\)' \(also 'location'\).*starts with #"):
        load_scenario(tmp_path / "cell.toml")
