import pytest

from freshslot.errors import InputError
from freshslot.offline.fit.trace import fit_trace
from tests.saved_forms import CSV_FORMS, TEXT_FORMS

HEADER = '{"location": "lab", "channels": [11, 12, 13]}\n'
ROWS = """\
datetime,src,dst,channel,mean_rssi,pdr,tx_count
2024-01-01T10:00:00.0,10,5,11,-70.5,1.0,100
2024-01-01T10:00:00.0,10,5,12,,0.5,100
2024-01-01T10:00:00.0,2,5,11,-80.1,0.25,100
2024-01-01T10:00:00.0,2,7,11,-80.1,0.9,100
2024-01-01 12:00:00,10,5,11,-70.5,0.9,100
2024-01-01 12:00:00,10,5,12,-70.5,0.4,100
"""


def successes(fit):
    return [(source.name, round(source.success, 9)) for source in fit.sources]


@pytest.mark.parametrize("form", CSV_FORMS)
def test_every_saved_form(trace, form):
    text = HEADER + ROWS if form in TEXT_FORMS else ROWS.replace("00.0", "00")
    assert successes(fit_trace(trace(CSV_FORMS[form](text)), receiver=5)) == [
        ("2", 0.25),
        ("10", 0.7),
    ]


@pytest.mark.parametrize("column", ["channel", "channels"])
@pytest.mark.parametrize(
    ("cell", "channels"),
    [
        ("11", "11"),
        ("11.0", "11"),
        ("[11]", "11"),
        ("11-14", "11 12 13 14"),
        ("[11;13]", "11 13"),
        ('"[11, 13]"', "11 13"),
        ("", "11 12 13"),
    ],
)
def test_channel_dialects(trace, column, cell, channels):
    text = f"{HEADER}datetime,src,dst,{column},pdr\n2024-01-01 10:00:00,1.0,2.0,{cell},0.5\n"
    (link,) = fit_trace(trace(text), receiver="2").sources
    assert (link.name, link.channels) == ("1", dict.fromkeys(channels.split(), 0.5))


def test_nodes_named_by_address(trace):
    text = HEADER + ROWS.replace(",5,", ",05-43-32-ff,").replace(",10,", ",14-15-92-AB,")
    fit = fit_trace(trace(text), receiver="05-43-32-FF", senders=["14-15-92-ab"])
    assert successes(fit) == [("14-15-92-AB", 0.7)]


def test_a_summary_row_counts_only_where_a_channel_has_no_row_of_its_own(trace):
    rows = ["[11;12],0.75,0", "[11],1.0,0", "[12],0.5,0", "[11;12],0.0,1"]
    text = "datetime,src,dst,channels,pdr,transaction_id\n" + "".join(f",1,2,{r}\n" for r in rows)
    (link,) = fit_trace(trace(HEADER + text)).sources
    assert (link.success, link.channels) == (0.375, {"11": 0.5, "12": 0.25})


def test_absent_rounds_are_reported_and_can_count_as_lost(trace):
    path = trace(HEADER + ROWS)
    skipped = fit_trace(path, receiver=5)
    assert [source.absent_share for source in skipped.sources] == [0.75, 0]
    assert "flatters" in skipped.warnings[0]
    lost = fit_trace(path, receiver=5, absent="lost")
    assert successes(lost) == [("2", 0.0625), ("10", 0.7)]
    assert lost.sources[0].channels == {"11": 0.125, "12": 0}
    assert not lost.warnings


def test_without_a_receiver_the_best_connected_is_taken_and_named(trace):
    fit = fit_trace(trace(HEADER + ROWS + "2024-01-01 12:00:00,,,11,,0.1,100\n"))
    assert (fit.receiver, successes(fit)) == ("5", [("2", 0.25), ("10", 0.7)])
    assert "no src" in fit.warnings[0]
    assert "--receiver picks from 5, 7" in fit.warnings[1]


@pytest.mark.parametrize(
    ("clean", "typed", "message"),
    [
        ("0.25", "25", "line 5: pdr: '25' is not a delivery ratio"),
        ("0.25", "nan", "line 5: pdr: 'nan'"),
        ("0.25", "", "line 5: pdr: ''"),
        ("0.25,100", "0.25,-3", "line 5: tx_count"),
        (",7,11,", ",7,26-11,", "line 6: channel"),
        (",7,11,", ",7,1-999999999,", "line 6: channel"),
        ("channel,", "chanel,", "did you mean channel"),
        ("dst", "target", "dst is missing"),
        (",5,", ",6,", "receiver '5' is not in the trace; use one of 6, 7"),
    ],
)
def test_refusals(trace, clean, typed, message):
    with pytest.raises(InputError, match=message):
        fit_trace(trace(HEADER + ROWS.replace(clean, typed)), receiver=5)
