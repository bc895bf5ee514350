"""What a release made public keeps working: public_names.json may only grow.

`python -m tests.test_public_names` adds what is new to that record, and never removes from it.
"""

import dataclasses
import inspect
import json
import re
import sys
import tempfile
from pathlib import Path

import pytest

import ethobase
from docs import generate
from ethobase import methods, pipeline
from ethobase.catalog import Catalog, SessionInfo
from ethobase.catalog.recordings import SpikeTrain
from ethobase.ingest.batch import FileReport
from ethobase.lab.settings import Settings
from ethobase.methods.signal import Signal
from ethobase.pipeline.readers import all_readers
from ethobase.pipeline.results import Done
from ethobase.pipeline.studies import StudyFile
from ethobase.pipeline.views import View
from ethobase.upkeep.backup import Backup
from ethobase.upkeep.removal import Removal
from ethobase.upkeep.verify import Relocation, Verification
from ethobase.web.figures.base import all_figures
from ethobase.web.pages import ROUTES

RECORD = Path(__file__).with_name("public_names.json")

# Of these classes, only the members that docs/extending.md names are public.
PARTLY_PUBLIC = {
    pipeline.Analysis: "__init__",
    pipeline.Job: "catalog facts insert members one parameters part seed session signal upstream",
    pipeline.Parameters: "pick",
    pipeline.Result: "compute version",
    pipeline.Schema: "__init__",
    pipeline.Scope: "catalog condition_inputs frozen_members parameters sessions",
    pipeline.Task: "__init__",
    Catalog: "of_session of_subject session_rows subject_rows",
    Done: "frame part reason session",
    SessionInfo: "session subject",
    Signal: "n_channels rate_hz read segments",
    SpikeTrain: "observed probe times_s unit",
    View: "axes category kept measures",
}


def signature_facts(function):
    """A new parameter changes none of these, unless it is required or moves another."""
    listed = [p for p in inspect.signature(function).parameters.values() if p.name != "self"]
    variable = [p for p in listed if p.kind in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]
    named = [p for p in listed if p not in variable]
    yield f"requires ({', '.join(p.name for p in named if p.default is p.empty)})"
    yield from ("*" if p.kind is p.VAR_POSITIONAL else "**" for p in variable)
    for position, p in enumerate(named):
        default = "" if p.default is p.empty else f"={p.default!r}"
        if p.kind is not p.POSITIONAL_ONLY:
            yield f"{p.name}{default}"
        if p.kind is not p.KEYWORD_ONLY:
            yield f"{position}: {p.name}{default}"


def members(cls):
    """Its own and inherited names, with the attributes that its code sets."""
    names = {*dir(cls), *getattr(cls, "__annotations__", ())}
    return names | set(re.findall(r"self\.(\w+)(?=[:,]| =)", inspect.getsource(cls)))


def python_facts(name, thing):
    if inspect.ismodule(thing):
        for own, each in vars(thing).items():
            if inspect.isfunction(each) and each.__module__ == thing.__name__ and own[0] != "_":
                yield from python_facts(f"{name}.{own}", each)
    elif inspect.isclass(thing):
        if thing in PARTLY_PUBLIC:
            public = set(PARTLY_PUBLIC[thing].split()) & members(thing)
        elif dataclasses.is_dataclass(thing):
            public = {own for own in members(thing) if own[0] != "_"}
        else:
            own = {each for each in members(thing) if each in vars(thing) or each.endswith("_")}
            public = {each for each in own if each[0] != "_"} | ({"__init__"} & set(vars(thing)))
            public = {each for each in public if not each.endswith("_request")}  # scikit-learn's
            public -= {"__init__"} if thing in (ethobase.Lab, methods.StreamingScorer) else set()
        bases = [f"is {base.__name__}" for base in thing.__mro__[1:] if issubclass(base, Exception)]
        yield name, [*sorted(public), *bases]
        for own in sorted(public):
            member = getattr(thing, own, None)
            if inspect.isroutine(member) and getattr(member, "__module__", "").startswith("etho"):
                yield from python_facts(f"{name}.{own}", member)
    elif inspect.isroutine(thing):
        yield name, list(signature_facts(thing))
        yield from returned_facts(name, thing)


def returned_facts(name, function):
    """The fields of the record that a function returns."""
    returned = sys.modules[function.__module__]
    for word in str(function.__annotations__.get("return")).split("."):
        returned = getattr(returned, word, None)
    if dataclasses.is_dataclass(returned) and returned not in PARTLY_PUBLIC:
        fields = {own for own in members(returned) if own[0] != "_"}
        yield f"{name} returns", sorted(fields)


def key_facts(name, schema):
    """The keys of a TOML table, with their defaults and choices."""
    facts = [f"requires ({', '.join(schema.get('required', ()))})"]
    for key, field in schema["properties"].items():
        has_default = "default" in field and "$ref" not in field  # a table has its own facts
        facts.append(f"{key}={json.dumps(field['default'])}" if has_default else key)
        for listed in re.findall(r'"enum": (\[.*?\])', json.dumps(field)):
            facts += [f"{key} may be {each}" for each in json.loads(listed)]
    yield name, facts
    for nested, inner in schema.get("$defs", {}).items():
        for key, field in schema["properties"].items():
            if f'"#/$defs/{nested}"' in json.dumps(field):
                yield from key_facts(f"{name} {key}", inner)


def command_facts(command):
    arguments = [each for each in command.params if not generate.is_flag(each)]
    yield f"requires {sum(each.required for each in command.params)}"
    for each in command.params:
        names = each.opts if generate.is_flag(each) else [f"{arguments.index(each)}: {each.name}"]
        for name in names:
            yield f"{name}{' (switch)' * getattr(each, 'is_flag', False)}"
            yield from [f"{name} repeats"] * (each.multiple or each.nargs == -1)
            yield from [f"{name}={each.default}"] * bool(each.default)
            yield from (f"{name} may be {value}" for value in generate.choices(command, each))


def with_each_ending(rule):
    match = re.fullmatch(r"(.*)<any\((.*)\):\w+>", rule)
    return [match[1] + ending for ending in match[2].split(", ")] if match else [rule]


def all_facts(lab):
    for module in (ethobase, methods, pipeline, ethobase.schemas):
        yield module.__name__, [name for name in module.__all__ if getattr(module, name)]
    for module in (ethobase, methods, pipeline):
        for name in module.__all__:
            yield from python_facts(f"{module.__name__}.{name}", getattr(module, name))
    given = (Catalog, Done, SessionInfo, Signal, SpikeTrain, View)
    for cls in (*given, Backup, FileReport, Relocation, Removal, Verification):
        yield from python_facts(f"object {cls.__name__}", cls)
    for name, command in generate.commands().items():
        yield f"command {name}", list(command_facts(command))
    for analysis in generate.analyses():
        yield from key_facts(f"analysis {analysis.kind}", analysis.parameters.model_json_schema())
        yield f"analysis {analysis.kind} views", [view.name for view in analysis.views]
        for preset, values in analysis.presets.items():
            stated = [f"{key}={generate.as_toml(value)}" for key, value in values.items()]
            yield f"analysis {analysis.kind} preset {preset}", stated
    yield from key_facts("study file", StudyFile.model_json_schema())
    settings = Settings.model_json_schema()
    del settings["properties"]["folder"]  # where the file is, and not a key of it
    yield from key_facts("ethobase.toml", settings | {"required": ["format", "id"]})
    yield from ((f"view {name}", own) for name, own in generate.view_columns(lab).items())
    for _, master in generate.public_tables():
        for name, table in generate.with_parts(master).items():
            key = f"key ({', '.join(table.heading.primary_key)})"
            yield f"table {name}", [key, *table.heading.secondary_attributes]
    yield "kinds of file", sorted(reader.kind for reader in all_readers())
    yield "figures", sorted(all_figures())
    yield "web routes", sorted(route for rule in ROUTES for route in with_each_ending(rule))


def lost(recorded, current):
    gone = [name for name in recorded if name not in current]
    return gone + [
        f"{name}: {fact}"
        for name in recorded.keys() - gone
        for fact in recorded[name]
        if fact not in current[name]
    ]


def test_no_public_name_was_removed_or_changed(lab):
    assert lost(json.loads(RECORD.read_text()), dict(all_facts(lab))) == []


@pytest.mark.parametrize(
    ("later", "is_compatible"),
    [
        (lambda a, b=1, d=0, *, c=2, e=3: None, True),
        (lambda a, b=1, c=2: None, True),
        (lambda a, b=1: None, False),
        (lambda x, b=1, *, c=2: None, False),
        (lambda a, b=5, *, c=2: None, False),
        (lambda a, d=0, b=1, *, c=2: None, False),
        (lambda a, *, b=1, c=2: None, False),
        (lambda a, b=1, *, c=2, needed: None, False),
    ],
)
def test_only_additions_to_a_signature_pass(later, is_compatible):
    recorded = {"f": list(signature_facts(lambda a, b=1, *, c=2: None))}
    assert (not lost(recorded, {"f": list(signature_facts(later))})) == is_compatible


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, ethobase.init(Path(folder) / "lab") as empty:
        facts = dict(all_facts(empty))
    if broken := lost(json.loads(RECORD.read_text()) if RECORD.exists() else {}, facts):
        sys.exit("\n".join(["These were public, and must keep working:", *broken]))
    lines = [f"{json.dumps(name)}: {json.dumps(facts[name])}" for name in sorted(facts)]
    RECORD.write_text("{\n" + ",\n".join(lines) + "\n}\n")
