"""Known formats and options, on logs that are longer and less tidy than the samples."""

import gzip
import json

import pytest

from freshslot.errors import InputError
from freshslot.links.traces.json_stream import json_objects
from freshslot.offline.fit.trace import fit_trace
from tests.links.traces.test_packets import V3, V4, counts, lines, up

KEPT = [number for number in range(400) if number % 5 != 3]
TRUTH = (320, 400)


def table(header, row, numbers=KEPT):
    return (
        header + "\n" + "".join(row.format(n=n, t=1_700_000_000 + 60 * n) + "\n" for n in numbers)
    )


def said(fit):
    return " ".join(fit.warnings)


@pytest.mark.parametrize("bare", [{}, {"applicationID": "1"}, {"txInfo": {"frequency": 1}}])
def test_txack_events_are_no_uplinks(trace, bare):
    events = [e for n in range(50) for e in (up(V3, 300 + n), {**V3, **bare, "fCnt": n})]
    assert counts(fit_trace(trace(lines(events)))) == {"Tür": (50, 50)}


def test_records_that_could_be_txack_events_are_read_with_a_warning(trace):
    fit = fit_trace(trace(lines({**V3, "fCnt": n} for n in KEPT)))
    assert (counts(fit), "txack" in said(fit)) == ({"Tür": TRUTH}, True)


def test_repeats_that_the_log_only_mentions(trace):
    uplinks = [
        {"DevEUI_uplink": {"DevEUI": "0A", "FCntUp": n, "Lrrid": "1", "NbTrans": 2}} for n in KEPT
    ]
    assert f"succeeds with about {1 - 0.2**0.5:.4f}" in said(fit_trace(trace(lines(uplinks))))
    dropped = {**V4, "code": "UPLINK_F_CNT_RETRANSMISSION", "context": {"f_cnt": "1"}}
    assert "NbTrans" in said(fit_trace(trace(lines([up(V4, 1), dropped, up(V4, 2)]))))


def test_uplinks_after_a_long_run_of_other_lines_and_among_cut_quotes(trace):
    noise = "INFO waiting for the broker {retry}\n" * 8000
    events = "".join(
        f'DEBUG got: {{"deviceInfo": {{"dev...\nINFO {lines([up(V4, n)])}' for n in KEPT
    )
    fit = fit_trace(trace(noise + events))
    assert (fit.format, counts(fit)) == ("ChirpStack", {"Tür": TRUTH})


def test_a_few_damaged_records_are_left_out_aloud(trace):
    text = lines(up(V4, n) for n in KEPT).splitlines(keepends=True)
    text[100] = text[100][:90] + "\0" * 64
    fit = fit_trace(trace("".join(text)))
    assert counts(fit) == {"Tür": (319, 400)}
    assert "line 101: this is not JSON" in said(fit)


@pytest.mark.parametrize("size", [1, 7, 50])
def test_objects_survive_the_borders_of_pieces(size):
    items = [{"a": n, "b": [True, None, -1.5e-7], "c": '\\"{é'} for n in range(20)]
    text = "".join(f"up {json.dumps(item, indent=item['a'] % 2 or None)}\n" for item in items)
    damage = []
    pieces = (text[start : start + size] for start in range(0, len(text), size))
    found = list(json_objects(pieces, lambda *place: damage.append(place)))
    assert ([(prefix, item) for _, prefix, item in found], damage) == (
        [("up ", i) for i in items],
        [],
    )
    assert found[-1][0] == text.count("\n") - 8


WRAPPERS = {
    "list": lambda records: records,
    "named list": lambda records: {"status": "ok", "packets": records},
    "two deep": lambda records: {"data": {"items": records}},
    "lists in a list": lambda records: {"runs": [{"packets": records[:9]}, {"x": records[9:]}]},
    "by key": lambda records: {f"k{at}": record for at, record in enumerate(records)},
}


@pytest.mark.slow
@pytest.mark.parametrize("padding", [0, 800, 15_000], ids=["small", "medium", "5 MB on one line"])
@pytest.mark.parametrize("wrapper", WRAPPERS)
def test_records_in_a_wrapper(trace, wrapper, padding):
    records = [
        {"rx": {"device": "a", "n": n}, "hops": [{"n": 1}], "x": "x" * padding} for n in KEPT
    ]
    path = trace(json.dumps(WRAPPERS[wrapper](records)))
    assert counts(fit_trace(path, fields={"counter": "rx.n"})) == {"a": TRUTH}


def test_plain_json_needs_no_option_and_a_known_format_takes_one(trace):
    assert counts(fit_trace(trace(table("", '{{"node": 7, "seq": {n}}}')))) == {"7": TRUTH}
    path = trace(lines(up(V4, at, object={"count": n}) for at, n in enumerate(KEPT)))
    assert counts(fit_trace(path, fields={"counter": "object.count"})) == {"Tür": TRUTH}
    hopping = fit_trace(path, fields={"channel": "txInfo.frequency", "source": "devEui"})
    assert counts(hopping) == {"0101010101010101": (320, 320)}


QUOTINGS = {
    "as Python prints it": lambda event: f"it's in: {event!r}",
    "in a string": lambda event: json.dumps(json.dumps(event)),
    "in a cell": lambda event: '8:00,"{}"'.format(json.dumps(event).replace('"', '""')),
}


@pytest.mark.parametrize("quoting", QUOTINGS)
def test_uplinks_in_other_quotes(trace, quoting):
    events = (up(V4, n, adr=True, note='it\'s "None"', tag="", object=None) for n in KEPT)
    fit = fit_trace(trace("\n".join(map(QUOTINGS[quoting], events))))
    assert (counts(fit), fit.warnings) == ({"Tür": TRUTH}, ())


def test_downlinks_among_plain_records_are_left_out_aloud(trace):
    pair = '{{"category": "uplink", "fcnt": {n}}}{{"category": "downlink", "fcnt": 2}}'
    fit = fit_trace(trace(table("", pair)))
    assert (counts(fit), "category is downlink" in said(fit)) == ({"link": TRUTH}, True)


def test_a_thingspeak_channel_is_no_record_of_its_feed(trace):
    feeds = [{"created_at": 1_700_000_000 + 60 * n, "entry_id": at} for at, n in enumerate(KEPT)]
    text = json.dumps({"channel": {"created_at": 1.6e9, "last_entry_id": 9}, "feeds": feeds})
    assert counts(fit_trace(trace(text), period=60)) == {"link": TRUTH}


def test_mercator_counts_each_channel_alone_however_weak_the_link(trace):
    rows = "a,z,{n},1,1\na,z,{n},3,1"
    fit = fit_trace(trace(table("srcmac,mac,frequency,pkctr,crc", rows, range(11, 27))))
    assert (counts(fit), "in 16 counts" in said(fit)) == ({"a": (32, 48)}, True)


PINGS = {
    "linux": (
        "PING host.example (192.0.2.1) 56(84) bytes of data.",
        "[{t}.5] 64 bytes from host.example (192.0.2.1): icmp_seq={n} ttl=9 time=1.0 ms",
    ),
    "linux, IPv6": (
        "PING h(h.example (2001:db8::1)) 56 data bytes",
        "64 bytes from h.example (2001:db8::1): icmp_seq={n} ttl=9 time=1.0 ms",
    ),
    "german": (
        "PING 192.0.2.1 (192.0.2.1) 56(84) Bytes an Daten.",
        "64 Bytes von 192.0.2.1: icmp_seq={n} ttl=9 Zeit=1.0 ms",
    ),
    "busybox": (
        "PING 192.0.2.1 (192.0.2.1): 56 data bytes",
        "64 bytes from 192.0.2.1: seq={n} ttl=9 time=1.0 ms",
    ),
}


@pytest.mark.parametrize("dialect", PINGS)
def test_ping_counts_what_it_sent_over_several_runs(trace, dialect):
    header, reply = PINGS[dialect]
    runs = [
        table(header, reply, [2] * got) + f"3 packets transmitted, {got} received\n"
        for got in (1, 0)
    ]
    assert list(counts(fit_trace(trace("".join(runs * 20)))).values()) == [(20, 120)]


def test_ping_past_its_wrap_on_windows_and_in_quiet_mode(trace):
    header, reply = PINGS["german"]
    long = table(header, reply, [n % 2**16 for n in range(1, 66_000, 50)])
    fit = fit_trace(trace(long + "66010 packets transmitted, 1320 received\n"))
    assert counts(fit) == {"192.0.2.1": (1320, 66_010)}
    windows = (
        "Pinging h [192.0.2.1] with 32 bytes of data:\nRequest timed out.\n"
        "Reply from 192.0.2.9: Destination host unreachable.\n"
        "Reply from 192.0.2.1: bytes=32 time<1ms TTL=64\n"
    )
    assert counts(fit_trace(trace(windows))) == {"192.0.2.1": (1, 3)}
    with pytest.raises(InputError, match="without -q"):
        fit_trace(trace(f"{header}\n9 packets transmitted, 8 received\n"))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (
            "time,from,sender name,sender lat,rx snr,payload,rx rssi",
            '-90,08:00:00,-17,a,1.5,6.0,"seq {n}"',
        ),
        (
            '"date","time","from","sender name","payload"',
            '"2025-03-11","08:00:00","17","a","seq {n}"',
        ),
        ("name,time,device_name,f_cnt", "device_uplink,{t}000000000,a,{n}"),
        (",result,table,_time,device_name,f_cnt", ",_result,0,{t},a,{n}.0"),
        ("end_device_ids.device_id,gateway.name,uplink_message.f_cnt", "a,roof,{n}"),
        ("DevAddr,MType,FCnt", "a,2,{n}\na,3,7\n,0,"),
        ("node,seq,rssi,snr,battery", "a,{n},1,2,3\nradio restarted\ntime request, 4"),
        ("node  count_of  seq", "a  0  {n}"),
        ("node,seq,crc_status", "a,{n},CRC_OK\nzz,99999,CRC_BAD"),
        ("node,seq", "\x1b[32ma\x1b[0m,{n:.18e}"),
        ("node,seq,crc_error", "a,{n},0\nzz,99999,1"),
        ("node,seq,crc", "a,{n},0x{n}f"),
        ("node,packet_id,seqn", "a,{n}{n}7919,{n}"),
        ("device,fcnt,ack,rssi", "a,{n},0,-{n}"),
        ("node,what,seq", "a,TX,{n}1\na,RX,{n}"),
        ("device,type,fcnt", "a,uplink,{n}\na,downlink,7"),
        ("Direction,DevEUI,FCnt,LRR RSSI", "0,a,{n},-80\n1,a,7,"),
        ("node,payload,seq", 'a,"5,{n}'),
        ("node,payload,seq", 'a,"two,\nlines, here",{n}'),
        ("_time,_value,_field,topic", "{t},{n},f_cnt,a\n{t},7,last_battery_f_cnt,a"),
    ],
)
def test_tables_that_need_no_option(trace, header, row):
    assert counts(fit_trace(trace(table(header, row)))) == {"a": TRUTH}


def test_influxdb_whose_counter_comes_late_in_other_columns(trace):
    first = table(
        "#datatype,a,b,c,d,e\n,result,table,_time,_value,_field", ",,0,{t},1.5,rssi", range(9000)
    )
    second = table(
        ",result,table,_time,_field,_value", ",,1,{t},{field},{n}".replace("{field}", "f_cnt")
    )
    assert counts(fit_trace(trace(f"{first}\n{second}"))) == {"link": TRUTH}
    path = trace(first + second.replace("f_cnt", "tick"))
    assert counts(fit_trace(path, fields={"counter": "tick"})) == {"link": TRUTH}
    with pytest.raises(InputError, match=r"it has \['rssi', 'tick'\]"):
        fit_trace(path)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("seq,ack", "{n},1"), "--field delivered=ack or --field counter=seq"),
        (table("seq,status", "{n},1"), "--field delivered=status or --field counter=seq"),
        (table("seq,lost", "{n},0") + "402,2\n", "--field lost=lost or --field counter=seq"),
        (
            "seq,fcnt\n" + "".join(f"{at},{n}\n" for at, n in enumerate(KEPT)),
            "--field counter=seq or --field counter=fcnt",
        ),
        (
            table("Mote No,seq", "a,{n}\nb,1{n:03}"),
            "--field 'source=Mote No' .* --field source=none",
        ),
        (table("sensor,seq", "2{n}.5,{n}"), "--field source=none .* --field source=sensor"),
        (
            table("packet_id,tick", "{n}{n}7919,{n}"),
            "--field counter=tick.* --field counter=packet_id",
        ),
        (table("seq,crc", "{n},0") + "7,1\n", "--field valid=crc .* --field valid=none"),
        (table("seq,seq", "{n},{n}"), "appears twice.* --field counter=1"),
    ],
    ids=["ack", "status", "lost", "two counters", "sender", "reading", "random", "crc", "twice"],
)
def test_two_plausible_readings_are_refused_with_the_option_for_each(trace, text, options):
    with pytest.raises(InputError, match=options):
        fit_trace(trace(text))


def test_an_unknown_kind_of_failure_is_not_left_out(trace):
    with pytest.raises(InputError, match="'NOROUTE' is not the fate"):
        fit_trace(trace("node,outcome\n" + ("a,ok\n" * 99 + "a,NOROUTE\n") * 3))


def test_a_counter_has_channels_only_if_each_has_its_own_count(trace):
    blocks = table("band,seq", "11,{n}") + table("", "12,{n}", range(100))
    (link,) = fit_trace(trace(blocks), fields={"channel": "band"}).sources
    assert link.channels == {"11": 0.8, "12": 1}
    hopping = "".join(f"ch {n % 3} seq {n}\n" for n in KEPT)
    fit = fit_trace(trace(hopping), pattern=r"ch (?P<channel>\d) seq (?P<counter>\d+)")
    assert (counts(fit), fit.channels, "unused" in said(fit)) == ({"link": TRUTH}, (), True)


def test_outcomes_by_pattern_and_by_column_number(trace):
    path = trace("pump,ok\npump,lost\nfan,ok\npump,ok\n")
    expected = {"fan": (1, 1), "pump": (2, 3)}
    for options in (
        {"fields": {"source": 1, "delivered": 2}},
        {"pattern": r"(?P<source>\w+),(?P<delivered>\w+)"},
        {"pattern": r"(?P<source>\w+),(?P<lost>l)?"},
    ):
        assert counts(fit_trace(path, **options)) == expected


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"pattern": "(?P<counter>"}, "not a regular expression"),
        ({"pattern": r"(\d+)"}, "no named group"),
        ({"pattern": r"(?P<seq>\d+)"}, "the group seq is no role"),
        ({"pattern": r"(?P<source>\d+)"}, "shows no losses"),
        ({"pattern": r"n=(?P<counter>\d+)"}, "no line matches .* 'node,seq'"),
        ({"pattern": r"(?P<counter>\w+),"}, "line 1: .*'node' is not a packet counter"),
        ({"pattern": r"(?P<counter>\d+)", "fields": {"source": 1}}, "no field beside it"),
        ({"fields": {"countr": "seq"}}, "did you mean counter"),
        ({"fields": {"counter": "seqq"}}, "no such column; did you mean seq"),
        ({"fields": {"counter": 3}}, "a column number from 1 to 2"),
        ({"fields": {"counter": "node"}}, "line 2: node: 'a' is not a packet counter"),
        ({"fields": {"delivered": "seq", "lost": "seq"}}, "give one of them"),
        ({"period": "often"}, "not a duration"),
        ({"period": 0}, "period"),
        ({"period": "1s", "fields": {"counter": "none"}}, "--field time=NAME"),
        ({"fields": {"time": "node"}}, "node holds no times"),
        ({"fields": {"source": "seq", "counter": "seq"}}, "give it one role"),
        ({"pattern": r"(?P<counter>7)"}, "check the pattern's counter"),
        ({"period": "1d", "fields": {"time": "seq"}}, "mostly 1 s apart"),
        ({"slot": "0s"}, "slot"),
    ],
)
def test_a_bad_option_is_named(trace, options, message):
    with pytest.raises(InputError, match=message):
        fit_trace(trace(table("node,seq", "a,{n}")), **options)


def test_a_folder_of_rotated_files_with_other_things_in_it(tmp_path):
    (tmp_path / "rx.log.2.gz").write_bytes(
        gzip.compress(table("node,seq", "a,{n}", KEPT[:83]).encode())
    )
    (tmp_path / "rx.log.1").write_text(table("", "a,{n}", KEPT[83:203]))
    (tmp_path / "rx.log").write_text(table("Seq;Node", "{n};a", KEPT[203:]))
    (tmp_path / "a-note.txt").write_text("Measured on the roof.\n")
    (tmp_path / "a.bin").write_bytes(bytes(range(256)))
    (tmp_path / "empty.log").touch()
    fit = fit_trace(tmp_path)
    assert counts(fit) == {"a": TRUTH}
    assert fit.warnings == ("no packet of this log was found in a-note.txt, a.bin",)
    with pytest.raises(InputError, match=r"a-note\.txt: it has no column seq"):
        fit_trace([tmp_path / "rx.log.2.gz", tmp_path / "a-note.txt"])


def test_several_k7_files_are_one_trace_which_takes_no_field(tmp_path):
    for name, ratio in (("a.k7", 1), ("b.k7", 0.5)):
        (tmp_path / name).write_text(f"src,dst,channel,pdr\n1,2,11,{ratio}\n")
    assert fit_trace(tmp_path).sources[0].success == 0.75
    with pytest.raises(InputError, match="a K7 trace needs no --period"):
        fit_trace(tmp_path, period=1)


@pytest.mark.parametrize("other", [{**V3, "fCnt": 7}, {**V4, "context": {"f_cnt": "7"}}])
def test_a_folder_of_single_events_that_starts_with_no_uplink(tmp_path, other):
    for number in range(30):
        (tmp_path / f"event-{number}.json").write_text(json.dumps(other))
        (tmp_path / f"up-{number}.json").write_text(json.dumps(up(V4, 100 + number)))
    assert counts(fit_trace(tmp_path)) == {"Tür": (30, 30)}


@pytest.mark.parametrize(
    "text", ["node,success\na,success\na,failed\na,success\n", "ok\nok\nlost\nok\n"]
)
def test_an_outcome_that_is_spelt_like_its_heading(trace, text):
    assert list(counts(fit_trace(trace(text))).values()) == [(2, 3)]


def test_json_that_is_nested_without_end_is_refused(trace):
    with pytest.raises(InputError, match="too large"):
        fit_trace(trace('{"a":' * 200_000))


@pytest.mark.parametrize("odd", ["a, {n}", " a,{n}", '"a",{n}', "a,{n}\n,", "a,{n}\nnode,seq"])
def test_one_odd_row_among_plain_ones_and_the_line_of_a_bad_one(trace, odd):
    rows = table("node,seq", "a,{n}").splitlines()
    rows[150] = odd.format(n=KEPT[149])
    text = "\n".join([*rows[:250], "a,x", *rows[250:]])
    fit = fit_trace(trace(text))
    assert counts(fit) == {"a": TRUTH}
    assert f"line {text.splitlines().index('a,x') + 1}: seq: 'x'" in said(fit)


@pytest.mark.parametrize(
    "text",
    [
        table("seq", "{n}"),
        table("time,seq", "{n}000,{n}"),
        table("", "64 bytes from 192.0.2.1: icmp_seq={n} ttl=9 time=1 ms"),
        "success\n" + "1\n1\n1\n0\n1\n" * 80,
        "time,success\n" + "".join(f"{1.7e9 + n},{int(n in KEPT)}\n" for n in range(400)),
    ],
    ids=["counter", "ticks", "ping", "outcomes", "dated outcomes"],
)
def test_a_period_only_says_how_often_where_times_cannot_show_the_losses(trace, text):
    (link,) = fit_trace(trace(text), period=7).sources
    assert (link.success, link.samples, link.period) == (0.8, 400, 7)


def test_progress_is_the_share_of_links_that_are_fitted(trace):
    shares = []
    fit_trace(trace(table("node,seq", "a,{n}\nb,{n}")), progress=shares.append)
    assert shares == [0.5, 1]
