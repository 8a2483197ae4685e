import stat

import pytest

from freshslot.agents.air import keys
from freshslot.agents.air.keys import make_air_keys
from freshslot.errors import InputError
from freshslot.scenario.file import load_scenario
from tests.live import CELL
from tests.support import freshslot, freshslot_json

# As version 1 wrote them, for the secret 00 01 .. 0f.
SECRET_V1 = 'version = 1\nsecret = "000102030405060708090a0b0c0d0e0f"\n'
NODE_KEY_V1 = """version = 1
source = "a"
cell_key = "17ace3d08618ae23a99b6de4ac21ce26"
node_key = "627cb0b41e112dd8b6c6cbe8f4a3a514"
"""


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "cell.toml").write_text(CELL)
    return load_scenario(tmp_path / "cell.toml")


def test_keygen_gives_each_node_its_own_key_and_never_replaces_the_secret(tmp_path, scenario):
    stem = tmp_path / "cell"
    files = freshslot_json("keygen", stem, "--air", "--source=a")["files"]
    secret = keys.load_secret(keys.secret_path(stem))
    files += freshslot_json("keygen", stem, "--air", "--source=../b")["files"]
    names = ["cell.air_secret", "cell.a.air_key", "cell...%2Fb.air_key"]
    assert files == [str(tmp_path / name) for name in names]
    assert {stat.S_IMODE((tmp_path / name).stat().st_mode) for name in names} == {0o600}
    assert "never replaced" in freshslot("keygen", stem, "--air").stderr
    assert keys.load_secret(keys.secret_path(stem)) == secret
    keys.secret_path(stem).unlink()
    first, second = (keys.find_node_keys(scenario, name, None) for name in ("a", "../b"))
    assert first == keys.node_keys(secret, "a")
    assert (first.cell_key, secret.hex() in (tmp_path / names[1]).read_text()) == (second[0], False)
    assert first.node_key != second.node_key


def test_files_of_version_1_give_the_same_keys(tmp_path):
    for text in (SECRET_V1, NODE_KEY_V1, NODE_KEY_V1.replace("\n", "\r\n")):
        (tmp_path / "key").write_text(text)
        assert keys.load_node_keys(tmp_path / "key", "a") == keys.node_keys(bytes(range(16)), "a")


def test_a_gateway_makes_a_missing_secret_and_a_node_does_not(scenario, caplog):
    with pytest.raises(InputError, match=r"cell\.a\.air_key: no such file.*keygen NAME --air"):
        keys.find_node_keys(scenario, "a", None)
    secret = keys.load_secret(keys.find_secret(scenario, None))
    assert "made the cell's secret" in caplog.text
    assert keys.load_secret(keys.find_secret(scenario, None)) == secret
    assert keys.find_node_keys(scenario, "a", None) == keys.node_keys(secret, "a")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "holds no cell_key"),
        ('curve\n    public-key = "x"\n', "not a file of `freshslot keygen --air`"),
        ('secret = "0011"', "holds no secret of 32 hex digits"),
        ("secret = 7", "holds no secret"),
        (SECRET_V1.replace("= 1", "= 2"), "upgrade freshslot"),
        (NODE_KEY_V1, "the key of 'a', and not of 'b'"),
    ],
)
def test_a_wrong_file_is_refused(tmp_path, text, cause):
    (tmp_path / "key").write_text(text)
    with pytest.raises(InputError, match=cause):
        keys.load_node_keys(tmp_path / "key", "b")


def test_a_key_for_a_misspelt_source_is_made_with_a_warning(tmp_path, caplog):
    (tmp_path / "cell.toml").write_text('channels = 1\n[[sources]]\nname = "well"')
    assert len(make_air_keys(tmp_path / "cell", ("well", "wel"))) == 3
    assert caplog.messages == [
        f"{tmp_path}/cell.toml has no source 'wel' yet; did you mean 'well'?"
    ]
