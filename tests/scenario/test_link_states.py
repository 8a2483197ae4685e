import pytest

from freshslot import InputError, load_scenario, parse_scenario

STATES = {"success": [0.9, 0.1], "transitions": [[0.9, 0.1], [0.3, 0.7]]}


def cell(**keys):
    return parse_scenario({"channels": 1, "slot": "7s", "sources": [{"name": "a", **keys}]})


def test_the_mean_comes_from_the_states_and_lost_polls_lower_it():
    scenario = cell(link_states=STATES, success=0.71, grant_success="90%")
    assert scenario.success_by_channel(scenario.sources[0]) == pytest.approx((0.7 * 0.9,))


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"transitions": [[0.9, 0.2], [0.3, 0.7]]}, "link_states: transitions: row 1 sums to 1.1"),
        ({"transitions": [[1, 0], [0, 1]]}, "link_states: transitions: states 1 and 2 never"),
        ({"transitions": [[1]]}, "link_states: transitions must have 2 rows"),
        ({"transitions": [[1.5, -0.5], [0.3, 0.7]]}, "link_states: transitions: 1.5 is above"),
        ({"transitions": [0.5, 0.5]}, "link_states: transitions: 0.5 is not a list"),
        ({"success": []}, "link_states: success: .* is empty"),
    ],
)
def test_a_bad_chain_is_refused_by_its_key(keys, message):
    with pytest.raises(InputError, match=message):
        cell(link_states=STATES | keys)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"link_states": STATES, "success": 0.75}, "success 0.75 contradicts link_states"),
        ({"link_states": STATES, "burst_length": 9}, "link_states and burst_length both"),
        ({"energy_cap": 3}, "energy_cap and energy_window go together"),
        ({"energy_cap": "1%", "energy_window": 90}, "not an amount of energy; give the trans"),
        ({"energy_cap": "36s", "energy_window": 90}, "not an amount of energy; give the trans"),
    ],
)
def test_keys_that_disagree_are_refused(keys, message):
    with pytest.raises(InputError, match=message):
        cell(**keys)


def test_a_window_given_as_a_time_rounds_up():
    scenario = cell(energy_cap=3.5, energy_window="1min", energy_budget=0.9)
    assert scenario.sources[0].energy_window == 9
    assert scenario.mean_budget(scenario.sources[0]) == pytest.approx(3 / 9)


def test_a_source_list_can_hold_link_states(tmp_path):
    states = "{success = [0.9, 0.1], transitions = [[0.9, 0.1], [0.3, 0.7]]}"
    (tmp_path / "a.csv").write_text(f'name,link_states\na,"{states}"\n')
    (tmp_path / "a.toml").write_text('channels = 1\nsources = "a.csv"\n')
    assert load_scenario(tmp_path / "a.toml").sources == cell(link_states=STATES).sources
