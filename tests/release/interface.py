"""What programs can rely on, as one fact to a line: `python -m tests.release.interface FILE`.

Run it once for each release, to a new file in `kept`. A later release is compatible if it still has every fact, and has
no new one that begins with NEEDS for a thing that was there. It uses only what release 1.0 had.
"""

import dataclasses
import inspect
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

from typer.main import get_command

import app
from app.cli.main import build_cli
from app.examples import example_path
from app.service.settings import read_settings
from app.studies.run import KINDS, options_model

DOCS = Path(app.__file__).parents[1] / "docs"
NEEDS = "NEEDS"
_QUICK_OPTIONS = {
    "risk.json": {"std": {"load.demand_kw": 0.05}},
    "opf.json": {"objectives": ["cost"], "evaluations": 100, "rounds": 1},
    "dump-load.json": {"max_kw": 1000, "max_kvar": 1000, "scenarios": 50, "keep": 2, "evaluations": 600},
}
_RUNS = (
    "check market-4/site.yaml market-4/day.csv",
    "plan market-4/site.yaml market-4/day.csv --hours 4",
    "plan island-34/site.yaml island-34/actual.csv --hours 1",
    "powerflow droop-69/site.yaml --slack 1",
    "simulate island-34/site.yaml island-34/actual.csv --hours 1",
    "study risk low-voltage/site.yaml low-voltage/day.csv --hours 2 --options risk.json",
    "study tradeoff low-voltage/site.yaml low-voltage/day.csv --hours 2 --options low-voltage/tradeoff.yaml",
    "study tradeoff market-4/site.yaml market-4/day.csv --hours 2 --options market-4/tradeoff.yaml",
    "study tariff low-voltage/site.yaml low-voltage/day.csv --hours 2 --options low-voltage/tariff.yaml",
    "study hot-water droop-69/site.yaml --options droop-69/hot-water.yaml",
    "study dump-load droop-69/site.yaml droop-69/night.csv --options dump-load.json",
    "study opf acdc-14/site.yaml acdc-14/low-load.csv --hours 1 --options opf.json",
    "study compare low-voltage/site.yaml low-voltage/day.csv --hours 2",
)


def _choices(schema, root):
    """The schema's alternatives, with references followed."""
    if "$ref" in schema:
        target = root
        for name in schema["$ref"].split("/")[1:]:
            target = target[name]
        return _choices(target, root)
    parts = [part for key in ("anyOf", "oneOf", "allOf") for part in schema.get(key, ())]
    return [choice for part in parts for choice in _choices(part, root)] or [schema]


def schema_facts(place, schema, root, is_input):
    """An input may come to take more types and values, and an output to have more fields."""
    choices = _choices(schema, root)
    types = sorted({str(choice.get("type", "any")) for choice in choices})
    if is_input:
        yield from (f"{place} takes {kind}" for kind in types)
        values = (
            value for choice in choices for value in choice.get("enum", [choice["const"]] if "const" in choice else [])
        )
        yield from (f"{place} takes {json.dumps(value)}" for value in values)
        if not isinstance(schema.get("default"), dict | None):  # an object's fields state their own
            yield f"{place} defaults to {json.dumps(schema['default'])}"
    else:
        yield f"{place} is {' or '.join(types)}"
    for choice in choices:
        for name, field in choice.get("properties", {}).items():
            yield from schema_facts(f"{place}.{name}", field, root, is_input)
            if name in choice.get("required", ()):
                yield f"{NEEDS} {place} .{name}" if is_input else f"{place}.{name} is always there"
        for key, step in (("items", "[]"), ("additionalProperties", ".*")):
            if isinstance(choice.get(key), dict):
                yield from schema_facts(place + step, choice[key], root, is_input)


def http_facts(document):
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            yield f"{(route := f'{method.upper()}:{path}')} exists"
            for parameter in operation.get("parameters", ()):
                yield from schema_facts(f"{route}?{parameter['name']}", parameter["schema"], document, True)
                if parameter.get("required"):
                    yield f"{NEEDS} {route} ?{parameter['name']}"
            for kind, body in operation.get("requestBody", {}).get("content", {}).items():
                yield f"{route} takes {kind}"
                if "Site" not in json.dumps(body):  # its fields are listed once, as the site file's
                    yield from schema_facts(f"{route}<{kind}>", body.get("schema", {}), document, True)
            for status, answer in operation["responses"].items():
                for kind, body in answer.get("content", {"nothing": {}}).items() if status.startswith("2") else ():
                    yield f"{route} answers {status} with {kind}"
                    if kind == "application/json" and '/Site"' not in json.dumps(body):
                        yield from schema_facts(f"{route}>", body.get("schema", {}), document, False)


def command_facts(place, command):
    yield f"{place} exists"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        for name in [f"#{arguments.index(each) + 1}"] if each in arguments else each.opts + each.secondary_opts:
            count = (
                "no value"
                if getattr(each, "is_flag", False)
                else "values"
                if each.nargs < 0 or each.multiple
                else "a value"
            )
            yield f"{place}:{name} takes {count}"
            if each.required:
                yield f"{NEEDS} {place} {name}"
            elif each.default not in (None, False):
                yield f"{place}:{name} defaults to {each.default}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from command_facts(f"{place}:{name}", inner)


def call_facts(place, function):
    yield f"{place} exists"
    for position, each in enumerate(inspect.signature(function).parameters.values(), 1):
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY):
            yield f"{place} takes {each.name}="
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.POSITIONAL_ONLY):
            yield f"{place} takes {each.name} at {position}"
        if each.default is each.empty and each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"{NEEDS} {place} {each.name}"
        elif isinstance(each.default, int | float | str):
            yield f"{place}({each.name}) defaults to {each.default}"


def python_facts():
    for name in app.__all__:
        public = getattr(app, name)
        if not (inspect.isclass(public) and name in ("Site", "NoPlanError")):
            yield from call_facts(f"app.{name}", public)
        if inspect.isclass(public):
            yield from (f"app.{name} is a {base.__name__}" for base in public.__mro__ if base.__module__ == "builtins")
            ours = [base for base in public.__mro__ if base.__module__.startswith("app.")]
            fields = [field.name for field in dataclasses.fields(public)] if dataclasses.is_dataclass(public) else []
            for member in {
                *fields,
                *getattr(public, "model_fields", ()),
                *(key for base in ours for key in vars(base)),
            }:
                if not member.startswith(("_", "model_")):
                    is_method = callable(found := getattr(public, member, None))
                    yield from (
                        call_facts(f"app.{name}.{member}", found) if is_method else [f"app.{name}.{member} exists"]
                    )


def stated_facts():
    """From the schemas and signatures."""
    yield from http_facts(json.loads((DOCS / "openapi.json").read_text("utf-8")))
    site = json.loads((DOCS / "site.schema.json").read_text("utf-8"))
    yield from schema_facts("site", site, site, True)
    for kind in KINDS:
        yield from schema_facts(f"study:{kind}", schema := options_model(kind).model_json_schema(), schema, True)
    yield from command_facts("ems", get_command(build_cli()))
    yield from python_facts()
    yield from (f"EMS_{name.upper()} exists" for name in type(read_settings()).model_fields)
    metrics = re.findall(r"^\|.*", (DOCS / "production.md").read_text("utf-8"), re.M)
    yield from (f"metric:{name} exists" for name in re.findall(r"`(ems_[a-z_]+)", "".join(metrics)))


def _keys(place, value):
    """Buses and lines go by number, and are all alike."""
    if isinstance(value, dict):
        for key, inner in value.items():
            yield from _keys(f"{place}.{re.sub(r'^[0-9-]+', '*', key)}", inner)
    elif isinstance(value, list) and value:
        for inner in value:
            yield from _keys(f"{place}[]", inner)
    elif value is not None and value != []:
        yield f"{place} is {'a number' if type(value) in (int, float) else type(value).__name__}"


def printed_facts(folder):
    """The keys of what the commands print with `--json`, for which there is no schema."""
    for name, options in _QUICK_OPTIONS.items():
        Path(folder, name).write_text(json.dumps(options))
    for run in _RUNS:
        words = [example_path(*word.split("/")) if "/" in word else word for word in run.split()]
        words = [Path(folder, word) if word in _QUICK_OPTIONS else word for word in words]
        printed = subprocess.check_output([sys.executable, "-m", "app.cli", *words, "--json"], cwd=DOCS.parent)
        yield from _keys(f"ems:{run.partition('/')[0].replace(' ', ':')}>", json.loads(printed))


def broken_promises(kept, now):
    """The facts that are gone, and what is newly needed by something that was there."""
    places = {fact.split()[0] for fact in kept}
    gone = {fact for fact in kept - now if not fact.startswith(NEEDS)}
    return sorted(gone | {fact for fact in now - kept if fact.startswith(NEEDS) and fact.split()[1] in places})


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        facts = sorted({*stated_facts(), *printed_facts(temporary)})
    Path(sys.argv[1]).write_text("\n".join(facts) + "\n", encoding="utf-8")
