"""The manual is true: its commands run, its links lead somewhere, and its references are whole."""

import inspect
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import suppress
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel
from typer.main import get_command

import app
from app.cli.main import build_cli
from app.examples import example_names, example_path
from app.gateway.config import file, registers, topics
from app.gateway.config.loading import load_gateway
from app.model.files import Files
from app.model.site import Site
from app.model.tags import Tag
from tests.service.servers import free_port
from tests.support import require

ROOT = Path(__file__).parents[2]
PAGES = {
    path.relative_to(ROOT).as_posix(): path.read_text("utf-8") for path in [*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")]
}


def blocks(page, language):
    """`console` blocks are not run: they need another machine, or minutes."""
    return re.findall(rf"^```{language}\n(.*?)^```", PAGES[page], re.S | re.M)


@pytest.fixture
def folder(tmp_path):
    for name in example_names():
        shutil.copytree(example_path(name).parent, tmp_path / name)
    return tmp_path


def run_to_the_end(command, folder):
    variables = {name: value for name, value in os.environ.items() if not name.startswith("EMS_")}
    variables["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    with (folder / "output.txt").open("w+") as output:
        run = subprocess.Popen(command, cwd=folder, env=variables, stdout=output, stderr=output, start_new_session=True)
        try:
            run.wait(600)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(run.pid, signal.SIGTERM)
        output.seek(0)
        printed = output.read()
    assert run.returncode == 0, printed[-3000:]
    return printed


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(page for page in PAGES if blocks(page, "sh")))
def test_a_pages_commands_run_in_order(page, folder):
    require(shutil.which("curl") and shutil.which("bash"), "curl or bash is not installed")
    for name, text in re.findall(r'^```\w+ title="(.+?)"\n(.*?)^```', PAGES[page], re.S | re.M):
        (folder / name).write_text(text, "utf-8")
    script = "".join(blocks(page, "sh")).replace("8000", str(free_port()))
    printed = run_to_the_end(["bash", "-euo", "pipefail", "-c", script], folder)
    assert ("/setpoints" in script) == ('"source":"optimizer"' in printed)


@pytest.mark.slow
@pytest.mark.parametrize("page", sorted(page for page in PAGES if blocks(page, "python")))
def test_a_pages_python_runs(page, folder):
    run_to_the_end([sys.executable, "-c", "".join(blocks(page, "python"))], folder)


@pytest.mark.parametrize("page", sorted(PAGES))
def test_every_link_leads_to_a_file_and_a_heading(page):
    for target, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", PAGES[page]):
        path = ((ROOT / page).parent / target).resolve() if target else ROOT / page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in headings]


def is_model(annotation):
    return isinstance(annotation, type) and issubclass(annotation, BaseModel)


def fields_under(annotation):
    if is_model(annotation) and annotation not in (Files, Tag):
        for name, field in annotation.model_fields.items():
            yield field.alias or name
            yield from fields_under(field.annotation)
    for argument in get_args(annotation):
        yield from fields_under(argument)


def test_the_references_name_every_field_command_and_python_name():
    fields = set(fields_under(Site))
    assert (
        len(fields) > 100
        and {name for name in fields if f"`{name}`" not in PAGES["docs/site.md"] + PAGES["docs/tariffs.md"]} == set()
    )
    assert [name for name in get_command(build_cli()).commands if f"`ems {name}" not in PAGES["docs/commands.md"]] == []
    assert [name for name in app.__all__ if f"`{name}" not in PAGES["docs/python.md"]] == []
    assert [getattr(app, name).__name__ for name in app.__all__] == app.__all__
    assert [page for page in PAGES if page != "README.md" and f"({page})" not in PAGES["README.md"]] == []


def test_the_python_page_shows_each_argument_where_and_how_it_is_taken():
    shown = re.findall(r"^\| `(\w+)\((.*?)\)` \|", PAGES["docs/python.md"], re.M)
    assert {name for name, _ in shown} == {name for name in app.__all__ if name.islower()}
    for name, arguments in shown:
        names = {"Options": app.Options}
        exec(f"def shown({arguments}): pass", names)
        said, real = (
            [(each.name, each.kind, each.default) for each in inspect.signature(function).parameters.values()]
            for function in (names["shown"], getattr(app, name))
        )
        assert said == real[: len(said)], name


def test_the_gateways_page_names_every_field_and_its_files_load(tmp_path):
    page = PAGES["docs/gateway.md"]
    models = [model for module in (file, registers, topics) for model in vars(module).values() if is_model(model)]
    fields = {name for model in models for name in model.model_fields}
    assert len(fields) > 60 and {name for name in fields if not re.search(f"`{name}[`:]", page)} == set()
    examples = re.findall(r'^```yaml title="(.+?)"\n(.*?)^```', page, re.S | re.M)
    for name, text in examples:
        (tmp_path / name).write_text(text, "utf-8")
    loaded = [load_gateway(tmp_path / name) for name, _ in examples]
    assert [len(each.file.devices) for each in loaded] == [4, 1]
    (tmp_path / "harbour.yaml").write_text(blocks("docs/setup.md", 'yaml title="harbour.yaml"')[0], "utf-8")
    for each in (*loaded, load_gateway(ROOT / "deploy/gateway.yaml")):
        assert each.faults_on(app.load_site(tmp_path / "harbour.yaml")) == []


def test_the_files_that_the_papers_page_names_exist():
    paths = re.findall(r"`(\w+/[\w/.]+)`", PAGES["docs/papers.md"])
    assert paths and [path for path in paths if not (ROOT / "app" / path).exists()] == []


def test_help_loads_no_numerical_or_web_library():
    look = "import sys; from app.cli.main import build_cli; build_cli(); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", look], capture_output=True, text=True, check=True).stdout.split()
    assert "typer" in loaded and not {"numpy", "pydantic", "fastapi", "sqlalchemy", "httpx"} & set(loaded)


@pytest.mark.parametrize("group", [(), ("study",), ("keys",), ("gateway",)])
def test_help_loads_no_markdown_parser_and_cuts_no_summary(group):
    command = [sys.executable, "-X", "importtime", "-m", "app.cli", *group, "--help"]
    shown = subprocess.run(command, capture_output=True, text=True, check=True, env=os.environ | {"COLUMNS": "80"})
    assert "typer" in shown.stderr and "markdown_it" not in shown.stderr
    assert "..." not in shown.stdout.split("Commands:")[1]
