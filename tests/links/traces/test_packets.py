import json

import pytest

from freshslot.errors import InputError
from freshslot.offline.fit.trace import fit_trace
from tests.saved_forms import CSV_FORMS, TEXT_FORMS

OUTCOMES = """\
time,source,channel,seq,success,rtt_ms
0.1,Tür,0,1,1,4.5
0.2,Tür,1,2,0,
0.3,pump,0,3,1,4.25
0.4,Tür,0,4,,
0.5,Tür,1,5,1,4.5
0.6,Tür,0,6,1,4.5
"""
NUMBERED = "node_id,seq,rssi\nTür,7,-70.5\npump,1,-60.5\nTür,8,-70.5\nTür,10,-71.5\n"


def counts(fit):
    return {link.name: (round(link.success * link.samples), link.samples) for link in fit.sources}


@pytest.mark.parametrize("text", [OUTCOMES, NUMBERED], ids=["outcomes", "numbered"])
@pytest.mark.parametrize("form", CSV_FORMS)
def test_every_saved_form(trace, form, text):
    assert counts(fit_trace(trace(CSV_FORMS[form](text)))) == {"Tür": (3, 4), "pump": (1, 1)}


@pytest.mark.parametrize(
    "column",
    [
        "Delivered TRUE false yes",
        "ack 1.0 0.0 1",
        "status OK lost ok",
        "lost 0 1 no",
        "ok WAHR 0 1",
    ],
)
def test_spellings_of_an_outcome(trace, column):
    assert counts(fit_trace(trace(column.replace(" ", "\n")))) == {"link": (2, 3)}


@pytest.mark.parametrize(
    "text",
    [
        "received_ms,seq\n5,1\n7,2\n9,4\n",
        "t,count,outcome\n1,node,ok\n2,node,ok\n3,node,lost\n4,node,ok\n",
    ],
)
def test_other_columns_and_cells_are_not_taken_for_headings(trace, text):
    assert counts(fit_trace(trace(text))) == {"link": (3, 4)}


def test_spellings_of_a_counter(trace):
    text = 'time,Seq No\n1,998\n2,999.0\n3,"1,000"\n4,1.002\n5,1 003\n6,0x3EC\n'
    assert counts(fit_trace(trace(text))) == {"link": (6, 7)}


def test_spellings_of_one_sender_are_joined_aloud(trace, caplog):
    assert counts(fit_trace(trace("node,seq\nab-01,1\nAB-01,2\nab-01,3\n"))) == {"ab-01": (3, 3)}
    assert "another spelling" in caplog.text


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (OUTCOMES, "left out, not lost: 1"),
        ("station,success\na,1\nb,0\n", "read as one link"),
        ("node,seq\n,1\n,2\n", "read as one link"),
        ("seq,heard\n1,1\n2,0\n", "name that column success"),
        ("seq,rssi\n1,-70\n2,\n", "50% of the first have no rssi"),
        ("node,seq\na,7\n", "only one packet number"),
        ("seq,crc_ok\n1,1\n3,1\n", "seq has gaps"),
        ("seq\n1\n2\n400000000000\n", "one jump"),
        ("seq\n7\n8\n1\n2\n", "restarts (1)"),
    ],
)
def test_what_may_be_misread_is_said(trace, text, warning):
    assert any(warning in line for line in fit_trace(trace(text)).warnings)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (OUTCOMES.replace("success", "sucess"), "line 1: .* did you mean success"),
        (OUTCOMES.replace("source", "sorce"), "did you mean source"),
        (OUTCOMES.replace("2,0,", "2,0.5,"), "line 3: success: '0.5' is not the fate"),
        (OUTCOMES.replace("pump", ""), "line 4: source is empty"),
        (OUTCOMES.replace("pump", "\x1b[2J"), "line 4: .* plain text"),
        (OUTCOMES.replace("Tür", "Дверь").encode("cp1251"), "line 2: .* not UTF-8"),
        (OUTCOMES[:-8], "line 7: .* truncated"),
        (NUMBERED.replace("10", "-10"), "line 5: seq: '-10' is not a packet counter"),
        (NUMBERED.replace("10", "NaN"), "line 5: seq: 'NaN'"),
        ("seq\n" + "".join(f"{n}\n{900 + n}\n" for n in range(20)), "out of order"),
        ("time,rssi\n1,-70\n", "no column .* shows losses"),
        ("source,success\n", "no measurements"),
        ("Dear reader,\n", "format is not recognised"),
        ("", "it is empty"),
    ],
)
def test_refusals(trace, text, message):
    with pytest.raises(InputError, match=message):
        fit_trace(trace(text))


V3 = {"deviceName": "Tür", "devEUI": "0101010101010101"}
V4 = {"deviceInfo": {"deviceName": "Tür", "devEui": "0101010101010101"}}


def up(device, counter, gateway="00000000000000aa", **extra):
    heard = {"rxInfo": [{"gatewayId": gateway}], "txInfo": {"frequency": 868_100_000}}
    return {**device, **heard, "fPort": 1, **({"fCnt": counter} if counter else {}), **extra}


def lines(events):
    return "".join(json.dumps(event, ensure_ascii=False) + "\n" for event in events)


V3_EVENTS = [
    {**V3, "devAddr": "01", "rxInfo": [], "txInfo": {}, "dr": 5},
    up(V3, 0, fCnt=0),
    {**V3, "fCnt": 90, "acknowledged": True},
    up(V3, 1),
    {**V3, "fCnt": 91, "gatewayID": "aa", "txInfo": {}},
    {**V3, "fCnt": 92, "type": "UPLINK_CODEC", "error": "no codec"},
    {**V3, "fCnt": 93, "_topic": "application/status"},
    up(V3, 1),
    up(V3, 3),
]
V4_EVENTS = [
    {**V4, "devAddr": "01"},
    up(V4, 0),
    {**V4, "fCntDown": 90, "gatewayId": "aa", "txInfo": {}},
    up(V4, 1),
    {**V4, "margin": 7, "batteryLevel": 80},
    {**V4, "level": "ERROR", "code": "UPLINK_CODEC"},
    up(V4, 3),
]
LAYOUTS = {
    "lines": lines,
    "array": json.dumps,
    "indented array": lambda events: json.dumps(events, indent=2),
    "indented objects": lambda events: "\n".join(json.dumps(event, indent=2) for event in events),
    "after a topic": lambda events: "".join(f"application/1/event/up {lines([e])}" for e in events),
    "wrapped": lambda events: lines({"topic": "event/up", "payload": event} for event in events),
}


@pytest.mark.parametrize("events", [V3_EVENTS, V4_EVENTS], ids=["v3", "v4"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_chirpstack_counts_uplinks_alone(trace, layout, events):
    fit = fit_trace(trace(LAYOUTS[layout](events)))
    assert (fit.format, counts(fit), fit.channels) == ("ChirpStack", {"Tür": (3, 4)}, ())


@pytest.mark.parametrize("form", TEXT_FORMS)
def test_chirpstack_in_every_saved_form(trace, form):
    assert counts(fit_trace(trace(TEXT_FORMS[form](lines(V4_EVENTS))))) == {"Tür": (3, 4)}


def test_chirpstack_devices_and_sessions_are_kept_apart(trace):
    twin = {**V3, "devEUI": "AgICAgICAgI="}
    events = [up(V3, 1, devAddr="01"), up(twin, 8), up(V3, 50, devAddr="02"), up(twin, 10)]
    assert counts(fit_trace(trace(lines(events)))) == {
        "Tür": (2, 2),
        "Tür-0202020202020202": (2, 3),
    }


def test_chirpstack_by_gateway(trace):
    path = trace(lines([up(V4, 1), up(V4, 2, gateway="bb"), up(V4, 3)]))
    assert counts(fit_trace(path)) == {"Tür": (3, 3)}
    assert counts(fit_trace(path, receiver="00000000000000AA")) == {"Tür": (2, 3)}
    with pytest.raises(InputError, match=r"use one of .*bb"):
        fit_trace(path, receiver="cc")


@pytest.mark.parametrize("cut", [3, 30, 60])
def test_chirpstack_may_be_torn_at_its_end_only(trace, cut):
    torn = lines(V4_EVENTS)[:-cut]
    fit = fit_trace(trace(torn))
    assert counts(fit) == {"Tür": (2, 2)}
    assert "line 7 is truncated" in fit.warnings[0]
    with pytest.raises(InputError, match="line 7: this is not JSON"):
        fit_trace(trace(f"{torn}\n{lines(V4_EVENTS)}"))
