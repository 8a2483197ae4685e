"""The formats and headings that need no option. To add a format, add an entry to a list here.

Keys and headings match whatever their case, spaces and underscores: `fCnt` is `f_cnt`.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace


@dataclass(frozen=True, eq=False)
class Format:
    """A kind of JSON record, or of table."""

    name: str
    has: tuple[str, ...]
    """Sets of keys, any of which marks the format. `a|b c` means a or b, and c."""
    fields: Mapping[str, str]
    """For each role, the dotted paths or headings that can play it, the best first.

    Beside the users' roles are `identity`, which tells apart sources of one name; `session`, whose
    change starts a new count; and `repeats`, the number of times that each frame is sent. A
    table's other roles are found from its headings.
    """
    lacks: str = ""
    """Keys that mark a record of another kind."""
    skips: Mapping[str, str] = field(default_factory=dict)
    """A record is no packet if one of these fields matches its regular expression."""
    needs: Mapping[str, str] = field(default_factory=dict)
    """A row is a packet only if each of these columns matches. If the expression has a group,
    that is the counter."""
    first_row: Mapping[str, str] = field(default_factory=dict)
    """What a table's first row must hold, where its headings alone do not mark the format."""
    omits_zero: bool = False
    """Protocol Buffers leave out a counter of 0."""
    note: str = ""


@dataclass(frozen=True, eq=False)
class LineFormat:
    """Lines of text, read with regular expressions whose groups are named for roles.

    A group `unanswered` holds the number of a packet that was sent, and `total` and `replies` how
    many a run sent and got back, with text in `from_zero` if it counted from 0.
    A line that names no source belongs to the last one named.
    """

    name: str
    signature: str
    """Found near the start of the file."""
    lines: tuple[str, ...]
    fields: Mapping[str, str]
    """What to call the part of the line that plays each role."""
    openings: Mapping[str, int] = field(default_factory=dict)
    """Lines that start a run, each with the number of that run's first packet."""
    note: str = ""


_CHIRPSTACK = Format(
    "ChirpStack",
    # The txack event of v3 has a downlink's fCnt, and nothing of the radio or the payload.
    has=(
        "deviceInfo|devEUI|deviceName fCnt rxInfo|fPort|data|dr|object|objectJSON",
        "deviceInfo rxInfo",
        "devEUI|deviceName rxInfo fPort|data",
    ),
    lacks="acknowledged error margin gatewayID fCntDown",
    fields={
        "source": "deviceInfo.deviceName deviceName",
        "identity": "deviceInfo.devEui devEUI",
        "receiver": "rxInfo.gatewayId rxInfo.mac",
        "counter": "fCnt",
        "time": "time publishedAt _timestamp _date timestamp rxInfo.0.time",
        "session": "devAddr",
        "repeats": "nbTrans txInfo.nbTrans",
    },
    omits_zero=True,
)

JSON_FORMATS = (
    Format(
        "The Things Stack",
        has=("end_device_ids uplink_message",),
        skips={"simulated": "true"},
        fields={
            "source": "end_device_ids.device_id",
            "identity": "end_device_ids.dev_eui",
            "receiver": "uplink_message.rx_metadata.gateway_ids.gateway_id "
            "uplink_message.rx_metadata.gateway_ids.eui",
            "counter": "uplink_message.f_cnt",
            "time": "received_at uplink_message.received_at",
            "session": "end_device_ids.dev_addr",
        },
        omits_zero=True,
    ),
    Format(
        "TTN v2",
        has=("dev_id counter metadata|hardware_serial|payload_raw",),
        fields={
            "source": "dev_id",
            "identity": "hardware_serial",
            "receiver": "metadata.gateways.gtw_id",
            "counter": "counter",
            "time": "metadata.time",
        },
    ),
    Format(
        "Helium",
        has=("dev_eui|name fcnt hotspots",),
        skips={"type": "join.*"},
        fields={
            "source": "name",
            "identity": "dev_eui",
            "receiver": "hotspots.name hotspots.id",
            "counter": "fcnt",
            "time": "reported_at",
            "session": "devaddr",
        },
    ),
    Format(
        "ThingPark",
        has=("DevEUI FCntUp Lrrs|Lrrid",),
        lacks="DeliveryStatus",
        fields={
            "identity": "DevEUI",
            "receiver": "Lrrs.Lrr.Lrrid",
            "counter": "FCntUp",
            "time": "Time",
            "session": "DevAddr",
            "repeats": "NbTrans",
        },
    ),
    _CHIRPSTACK,
)

TRIMMED_UPLINKS = replace(
    _CHIRPSTACK,
    has=(*_CHIRPSTACK.has, "deviceInfo|devEUI|deviceName fCnt"),
    lacks=f"{_CHIRPSTACK.lacks} location",
    note="its records hold a frame counter but no rxInfo, fPort or data, so they could be the "
    "txack events of downlinks; all are read as uplinks",
)
"""Tried only if the start of the log has no whole uplink."""

# ThingSpeak describes a channel in an object that has a time, like the records beside it.
PLAIN_JSON = Format("JSON", has=(), lacks="last_entry_id", fields={})

OTHER_EVENTS = ("deviceInfo|end_device_ids", "applicationID devEUI")
"""Keys of the events of a known server. Those that are no uplinks may hold other counters."""
OTHER_TOPICS = r"(^|[/.=])(status|join|ack|txack|error|log|location|integration|down|tx)\s*$"
"""Of MQTT messages that are no uplinks, whatever they hold."""
RETRANSMISSION = r"UPLINK_F_?CNT_RETRANSMISSION"
"""In the event by which ChirpStack reports a repeat that it dropped."""

_FRAME_COUNTER = r"(?:.*[_.])?f_?cnt(?:_?up)?|frame_?count(?:er)?|seq(?:n|_?no|_?num|uence)?"
_DEVICE = (
    "device_name device_id dev_id end_device_ids_device_id dev_eui device_eui "
    "source sender node device sensor node_id sensor_id topic"
)
ARRIVAL_KIND = r"up|.*uplink.*|.*data.?up|rx|recv|receive"
OTHER_KIND = r".*(?:join|down).*|tx|send|txack"
"""Words that tell the rows of packets that arrived from the rest, in a column of any heading."""
_NO_UPLINK = rf"{OTHER_KIND}|ack|status|log|error"
# The three bits of a LoRaWAN header are 2 or 4 in an uplink.
_NO_UPLINK_TYPE = rf"{_NO_UPLINK}|[013567]|000|001|011|101|110|111"

TABLE_FORMATS = (
    Format(
        "Meshtastic range test",
        has=("from sender_name payload",),
        needs={"payload": r"seq (\d+)"},
        fields={"source": "sender_name", "identity": "from", "counter": "payload"},
    ),
    Format(
        "InfluxDB CSV",
        has=("_field _value",),
        needs={"_field": _FRAME_COUNTER},
        fields={"source": _DEVICE, "counter": "_value", "time": "_time"},
    ),
    Format("InfluxDB CSV", has=("result table _time",), fields={"source": _DEVICE}),
    Format(
        "InfluxDB CSV",
        has=("name time",),
        first_row={"name": "device_uplink"},
        fields={"source": _DEVICE},
    ),
    Format(
        "Mercator",
        has=("srcmac mac pkctr crc",),
        fields={"source": "srcmac", "receiver": "mac", "counter": "pkctr", "valid": "crc"}
        | {"session": "frequency"},
    ),
    Format(
        "ThingPark CSV", has=("direction fcnt lrr_rssi",), skips={"direction": "[1-9]"}, fields={}
    ),
    Format(
        "per-packet CSV",
        has=("fcnt mtype|event|event_type",),
        skips={"mtype": _NO_UPLINK_TYPE, "event": _NO_UPLINK, "event_type": _NO_UPLINK},
        fields={},
    ),
)

_STAMP = r"^(?:\[?(?P<time>\d{4}-\d\d-\d\d[ T][\d:.]+|\d{10}(?:\.\d+)?))?.*?"

_WINDOWS_PING = LineFormat(
    "ping",
    signature=r"Pinging .{0,300} with \d+ bytes of data",
    lines=(
        r"Pinging (?:\S+ \[)?(?P<source>[^\s\]]+)\]? with",
        r"(?P<delivered>Reply) from .*time[=<]",
        r"(?P<lost>timed out|unreachable|General failure|expired in transit)",
    ),
    fields={"source": "the address", "delivered": "a reply"},
    note="a reply crosses the link twice, so this is the success of a round trip",
)

LINE_FORMATS = (
    LineFormat(
        "ping",
        signature=r"icmp_[sr]eq[= ]\d|bytes from \S+ seq=\d|PING6?[ (].{0,300} [bB]ytes",
        openings={
            # BSD, macOS and BusyBox count from 0, and Linux from 1.
            r"PING \S+ \((?P<source>\S+)\)(?: from \S+)?: \d+ data bytes": 0,
            r"PING6\(.* --> (?P<source>\S+)": 0,
            r"PING [^\s(]+ ?\((?:\S+ \()?(?P<source>[^\s()]+)\).* \d+\W": 1,
        },
        lines=(
            # Words are translated, but a reply always gives its time to live.
            _STAMP + r"[ (](?P<source>[\w.:%-]+?)\)? ?[:,] (?:icmp_)?[sr]eq=(?P<counter>\d{1,9})"
            r"(?: ident=\d+)?(?: ttl=| hlim=| time=|\s*$)",
            r"icmp_[sr]eq[= ](?P<unanswered>\d{1,9})",
            r"(?P<total>\d{1,9}) packets transmitted, (?P<replies>\d{1,9})(?P<from_zero> packets)?",
        ),
        fields={"source": "the address", "counter": "icmp_seq"},
        note="a reply crosses the link twice, so this is the success of a round trip; one "
        "direction has its square root, if both are alike",
    ),
    _WINDOWS_PING,
    # A script that stamps each line with the time often keeps only the outcomes.
    replace(
        _WINDOWS_PING,
        signature=r"Reply from \S+ bytes=\d+ time[=<]",
        fields={"delivered": "a reply"},
    ),
    # The firmware escapes no comma or quote, and one version shifts the columns by a row's RSSI.
    LineFormat(
        "Meshtastic range test",
        signature=r"time,from,sender name,sender lat,",
        lines=(
            r'(?:^|,)(?P<time>[^,]*),(?P<identity>-?\d+),"?(?P<source>.{0,100}?)"?,[-\d.]*,[-\d.]*,'
            r'(?:.*,)?"?seq (?P<counter>\d+)\s*(?:[",]|$)',
        ),
        fields={"source": "sender name", "counter": "payload", "time": "time"},
    ),
)

HEADINGS = {
    "source": "source src sender node device sensor mote link name from source_id src_id sender_id "
    "node_id device_id sensor_id device_name dev_eui device_eui dev_id end_device_id sender_name "
    "node_name sensor_name mote_id src_addr src_address source_address src_mac src_node node_addr "
    "tx_id tx_node transmitter dev_addr device_addr device_address",
    "receiver": "receiver dst destination to receiver_id dst_id dest dest_id dst_addr dest_addr "
    "dst_mac rx_id rx_node",
    # A frame arrives if any gateway hears it, while each receiver is a link of its own.
    "gateway": "gateway gateway_id gateway_eui gateway_name gw gw_id gtw_id hotspot hotspot_name",
    "channel": "channel ch chan channel_id frequency freq frequency_hz frequency_mhz freq_mhz",
    "outcome": "success delivered received ok ack acked rx_ok crc_ok lost loss dropped failed "
    "outcome result status",
    "counter": "seq sequence sequence_number sequence_no seq_no seq_num seq_nr seq_number f_cnt "
    "frame_counter counter packet_number packet_id seqn seq_id sequence_id sequence_num "
    "frame_count frame_cnt frame_number f_cnt_up uplink_counter packet_counter packet_no "
    "packet_num packet_seq pkt_id pkt_no pkt_num pkt_seq msg_seq icmp_seq",
    "valid": "crc_ok crc crc_valid crc_status crc_pass fcs_ok fcs_valid",
    "damaged": "crc_error crc_err crc_fail crc_failed crc_bad bad_crc fcs_bad fcs_error",
    "time": "timestamp datetime time received_at created_at reported_at published_at time_utc "
    "time_recv time_sent rx_time recv_time current_time unix_time epoch ts date",
    "session": "dev_addr device_addr device_address",
    "repeats": "nb_trans",
    "signal": "rssi snr lqi rssi_dbm snr_db rx_rssi rx_snr",
    "lorawan": "mtype adr adr_ack_req fctrl fopts fopts_len",
    "other": "slot rtt",
}
"""The headings of each role, the likeliest first, and last those that only mark a header."""
