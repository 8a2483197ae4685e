"""Describes the public surface as sets of facts, so that an addition only adds facts.

A fact that ends in REQUIRED is a demand on the user. Those may go, but none may be added to
something that was released.
"""

import enum
import inspect
import json
from functools import partial
from unittest import mock

import click
import msgpack
import pydantic
import zmq

import freshslot
from freshslot.agents import radios
from tests.release import driving
from tests.release.driving import call, daemon, hello, receive, send, socket_of, spawn

REQUIRED = " is required"

# Users read these and do not build them, so a new field needs no default.
_RESULTS = {
    *("Bursts", "CExport", "ConflictError", "Fit", "LimitChange", "LinkFit", "Promise"),
    *("Region", "RunSummary", "Sample", "Simulation", "Sweep", "Verdict"),
}
_PROTOCOLS = ("__enter__", "__exit__", "__iter__", "__call__")


def api():
    public = {
        name: (f"{module.__name__}.{name}", getattr(module, name))
        for module in (freshslot, radios)
        for name in module.__all__
    }
    classes = {name: value for name, (_, value) in public.items() if inspect.isclass(value)}
    for name, (owner, value) in public.items():
        yield f"{owner}: exists"
        if isinstance(value, int):
            yield f"{owner}: equals {value}"
        elif name == "Table":
            continue  # A union; `results` holds what its members offer.
        elif inspect.isclass(value):
            for other, base in (classes | {"Exception": Exception, "tuple": tuple}).items():
                if value is not base and other != "Table" and issubclass(value, base):
                    yield f"{owner}: is a {other}"
            for fact in _class(owner, value):
                if not (name in _RESULTS and fact.startswith(f"{owner}:") and REQUIRED in fact):
                    yield fact
        else:
            yield from signature(owner, value)


def _class(owner, cls):
    if issubclass(cls, enum.Enum):
        yield from (f"{owner}: {member.name} equals {member.value!r}" for member in cls)
        return
    if issubclass(cls, pydantic.BaseModel):
        for name, field in cls.model_fields.items():
            default = field.get_default(call_default_factory=True)
            yield f"{owner}: {name}" + (REQUIRED if field.is_required() else f" = {default!r}")
    elif inspect.isfunction(cls.__init__) or issubclass(cls, tuple):
        yield from signature(owner, cls)
    if issubclass(cls, Exception):
        yield f"{owner}: exit_status equals {cls.exit_status}"
    for name in getattr(cls, "__abstractmethods__", ()):
        yield f"{owner}: overriding {name}{REQUIRED}"
    for name in _members(cls):
        yield f"{owner}: has {name}"
        if name not in _PROTOCOLS and inspect.isroutine(member := getattr(cls, name, None)):
            yield f"{owner}.{name}: exists"
            yield from signature(f"{owner}.{name}", member)


def _members(cls):
    """The public names that freshslot gives a class, without those of its libraries."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("freshslot")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return {name for name in names if name in _PROTOCOLS or not name.startswith(("_", "model_"))}


def signature(owner, function):
    parameters = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    for position, each in enumerate(parameters):
        if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{owner}: takes {each.kind.description} arguments"
            continue
        if each.kind != each.KEYWORD_ONLY:
            yield f"{owner}: {each.name} is argument {position}"
        if each.kind != each.POSITIONAL_ONLY:
            yield f"{owner}: {each.name} is a keyword"
        default = REQUIRED if each.default is each.empty else f" = {each.default!r}"
        yield f"{owner}: {each.name}{default}"


def results():
    """The attributes of returned objects, whose classes have no public name."""
    cell = freshslot.load_scenario("cell.toml")
    for kind in ("joint", "fleet"):
        table = freshslot.load_table(f"{kind}.fst")
        assert isinstance(table, freshslot.Table)
        yield from _attributes(f"{kind} table.scenario", table.scenario)
        yield from _attributes(f"{kind} table.promise", table.promise)
    yield from _attributes("simulate()", freshslot.simulate(cell, "joint.fst", 1000))
    yield from _attributes("replay()", freshslot.replay("table.log"))
    yield from _attributes("load_scenario().trace", freshslot.load_scenario("traced.toml").trace)
    ports = {"bind": driving.ANY_PORT, "feed": driving.ANY_PORT, "metrics": "127.0.0.1:0"}
    with freshslot.Station(cell, "max-age", freshslot.StationSettings(**ports)) as station:
        yield from _attributes("Station.endpoints", station.endpoints)
        yield from _attributes("Station.run()", station.run(1))


def _attributes(owner, value):
    if type(value).__module__.startswith("freshslot"):
        for name in _members(type(value)):
            yield f"{owner}: has {name}"
            yield from _attributes(f"{owner}.{name}", getattr(value, name))
    elif isinstance(value, tuple | list):
        for each in value:
            yield from _attributes(f"{owner}[]", each)


def flags():
    with mock.patch.object(click.Command, "main", autospec=True, return_value=0) as entry:
        call("")
    group = entry.call_args.args[0]
    context = click.Context(group, **group.context_settings)
    yield from _flags("freshslot", group, context)
    for name in group.list_commands(context):
        yield from _flags(f"freshslot {name}", group.get_command(context, name), context)


def _flags(owner, command, parent):
    yield f"{owner}: exists"
    parameters = command.get_params(click.Context(command, parent))
    arguments = [each for each in parameters if isinstance(each, click.Argument)]
    for each in parameters:
        info = each.to_info_dict()
        if info.get("hidden"):
            continue
        names = [f"argument {arguments.index(each)}"] if each in arguments else each.opts
        for name in (*names, *each.secondary_opts):
            # An argument that takes any number of values, marked by -1, takes one too.
            yield f"{owner}: {name} takes {0 if info.get('is_flag') else abs(each.nargs)}"
            if each.required:
                # One name stands for the option, so that it may gain a short form.
                yield f"{owner}: {max(names, key=len)}{REQUIRED}"
            elif not info.get("is_flag") or info["default"]:
                yield f"{owner}: {name} = {info['default']!r}"
            if each.multiple:
                yield f"{owner}: {name} may be repeated"
            for choice in info["type"].get("choices", ()):
                yield f"{owner}: {name} may be {choice}"


_STUDY = "--slots 500 --workers 1"
_LIVE = "--slots 200 --metrics 127.0.0.1:0"


def _run(line):
    with daemon(line.removeprefix("run ").removesuffix(" --json")) as (process, endpoints):
        driving.serve_cell(endpoints)
        return json.dumps({"--announce": endpoints} | json.loads(driving.finish(process)[0]))


JSON_COMMANDS = {
    "demo": (spawn, f"demo {_LIVE}"),
    "export c": (call, "export joint.fst --format c -o firmware"),
    "export json": (call, "export fleet.fst --format json -o fleet.json"),
    "fit packets": (call, "fit packets.csv"),
    "fit log": (call, "fit table.log"),
    "inspect joint": (call, "inspect joint.fst"),
    "inspect fleet": (call, "inspect fleet.fst"),
    "keygen": (call, "keygen station"),
    "paper": (call, f"paper --channels 4 --format svg {_STUDY}"),
    "probe": (spawn, "probe radio.toml --models --packets 3"),
    "region": (call, f"region cell.toml --tolerances 20%,50% --policy adaptive {_STUDY}"),
    "replay": (call, "replay table.log"),
    "run": (_run, "run cell.toml --policy joint.fst --slots 20"),
    "simulate": (call, "simulate cell.toml --policy joint.fst --policy max-age --slots 2000"),
    "solve joint": (call, "solve cell.toml"),
    "solve fleet": (call, "solve fleet.toml --method fleet --estimate-slots 2000"),
    "solve infeasible": (partial(call, status=3), "solve infeasible.toml"),
    "sweep": (
        call,
        f"sweep cell.toml --vary weight --values 1,2 --policy optimal --policy adaptive {_STUDY}",
    ),
    "testbed": (spawn, f"testbed cell.toml --policy joint.fst --lockstep --agents 1 {_LIVE}"),
}


def json_keys(name):
    run, line = JSON_COMMANDS[name]
    result = json.loads(run(f"{line} --json"))
    if name == "probe":
        result["radios"] = list(result["radios"])  # Its keys are this machine's ports.
    return _key_paths("", result)


def _key_paths(path, value):
    if isinstance(value, dict):
        for key, each in value.items():
            yield f"{path}.{key}"
            yield from _key_paths(f"{path}.{key}", each)
    elif isinstance(value, list):
        for each in value:
            yield from _key_paths(f"{path}[]", each)


def metrics():
    with daemon("cell.toml --policy joint.fst") as (_, endpoints):
        families = driving.scrape(endpoints)
    for family in families:
        for sample in family.samples:
            labels = sorted(sample.labels.items())
            # A new label would split a series that queries take for one.
            yield f"{sample.name}: {family.type} by {[label for label, _ in labels]}"
            yield from (f"{sample.name}: {label}={value}" for label, value in labels)


def daemon_messages():
    with (
        daemon("cell.toml --policy joint.fst --slots 20") as (_, endpoints),
        socket_of(zmq.DEALER, endpoints["agents"]) as agent,
    ):
        send(agent, driving.PING)
        yield from _message("who", receive(agent, driving.WHO))
        yield from _message("refusal", hello(agent, "nobody"))
        yield from _message("welcome", hello(agent, "pump", "tank", channels=2))
        grant, *_, end = driving.serve(agent)
        yield from _message("grant", grant)
        yield from _message("end", end)
    with (
        daemon("cell.toml --policy adaptive --checkpoint adaptive.ckpt") as (_, endpoints),
        socket_of(zmq.SUB, endpoints["feed"]) as feed,
        socket_of(zmq.DEALER, endpoints["agents"]) as agent,
    ):
        feed.subscribe(b"pump\0")
        hello(agent, "pump")
        send(agent, driving.PING)
        yield from _message("pong", receive(agent, driving.PONG))
        topic, body = feed.recv_multipart()
        yield f"feed: topic {topic!r}"
        yield from _fields("feed", msgpack.unpackb(body))


def agent_messages():
    with socket_of(zmq.ROUTER) as router:
        router.bind(driving.ANY_PORT)
        line = f"agent cell.toml --source pump --connect {router.last_endpoint.decode()}"
        welcome = {"protocol": 1, "sources": [0], "slot_seconds": None, "clock": 0.0}
        grant = [driving.GRANT, 7, 0.0, 1e6, [1], [0]]
        wanted = {driving.HELLO: "hello", driving.PING: "ping", driving.REPORT: "report"}
        with driving.started(line) as process:
            while wanted:
                peer, frame = router.recv_multipart()
                message = msgpack.unpackb(frame)
                if name := wanted.pop(message[0], None):
                    yield from _message(name, message)
                if message[0] == driving.HELLO:
                    for answer in ([driving.WELCOME, welcome], grant):
                        router.send_multipart([peer, msgpack.packb(answer)])
            router.send_multipart([peer, msgpack.packb([driving.END])])
            driving.finish(process)


def _message(name, message):
    yield f"{name}: kind {message[0]}"
    for position, field in enumerate(message[1:], 1):
        yield from _fields(f"{name}[{position}]", field)


def _fields(path, value):
    yield f"{path}: {type(value).__name__}"
    if path.endswith((".protocol", ".role")):
        yield f"{path}: equals {value!r}"
    if isinstance(value, dict):
        for key, each in value.items():
            yield from _fields(f"{path}.{key}", each)
    elif isinstance(value, list):
        for each in value:
            yield from _fields(f"{path}[]", each)


PARTS = {
    "api": api,
    "results": results,
    "flags": flags,
    "metrics": metrics,
    "daemon messages": daemon_messages,
    "agent messages": agent_messages,
    **{f"json of {name}": partial(json_keys, name) for name in JSON_COMMANDS},
}


def breaks(released, today):
    """The released facts that no longer hold, and the new demands on what was released."""
    released, today = set(released), set(today)
    owners = {fact.partition(": ")[0] for fact in released}
    lost = [f"lost: {fact}" for fact in released - today if not fact.endswith(REQUIRED)]
    demands = [
        f"new: {fact}"
        for fact in today - released
        if fact.endswith(REQUIRED) and fact.partition(": ")[0] in owners
    ]
    return sorted(lost + demands)
