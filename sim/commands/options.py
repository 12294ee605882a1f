"""Options that `ems simulate` and `ems study compare` share, and the service that they choose."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.shared import fail
from app.model.errors import InputError

if TYPE_CHECKING:
    import httpx

    from app.model.site import Site
    from sim.plant.client import Controller

ActualArgument = Annotated[
    Path, typer.Argument(metavar="ACTUAL", help="What really happens: demand, weather, prices and faults.")
]
ForecastOption = Annotated[
    Path | None, typer.Option(metavar="FILE", help="What the service is told to expect. Without it, it forecasts.")
]
SolverOption = Annotated[str | None, typer.Option(metavar="S", help="The schedule's solver, in place of the site's.")]
PlantOption = Annotated[
    Path | None,
    typer.Option("--plant", metavar="FILE", help="How the plant and its meters differ from the site file."),
]
SampleSecondsOption = Annotated[
    int | None, typer.Option(metavar="N", help="Move and report every N seconds, with gusts, cloud and load noise.")
]


def varied(site: "Site", site_id: str | None = None, strategy: str | None = None, solver: str | None = None) -> "Site":
    """The site with these settings, checked as the service will check it."""
    from app.control.interface import check_site
    from app.model.parsing import parse_site

    changes = {name: value for name, value in (("strategy", strategy), ("solver", solver)) if value is not None}
    control = site.control.model_dump(exclude_unset=True) | changes
    changed = parse_site({**site.document(), "id": site_id or site.id, "control": control})
    check_site(changed)
    return changed


@contextmanager
def controller_of(site: "Site", in_process: bool, url: str | None, key: str | None) -> Iterator["Controller"]:
    from sim.plant.client import SiteClient

    if in_process and url is not None:
        raise InputError.at("--in-process", "uses no service, so it cannot go with --url")
    with ExitStack() as stack:
        client: Controller
        if in_process:
            from sim.commands.in_process import InProcessController

            client = InProcessController(site)
        else:
            client = SiteClient(stack.enter_context(service_at(url, key)), site)
        if site.in_shadow:
            from sim.commands.own_control import WithOwnControl

            client = WithOwnControl(client, site)
        yield client


@contextmanager
def service_at(url: str | None = None, key: str | None = None) -> Iterator["httpx.Client"]:
    """A connection to the service at `url`, or to one that lasts only as long as the block."""
    from sim.plant.client import ServiceError, connect

    with ExitStack() as stack:
        if url is None:
            from app.api.temporary import temporary_service

            running = stack.enter_context(temporary_service())
            url, key = running.url, running.key
        elif not key:
            raise InputError.at("--url", "needs an admin key of that service: set EMS_ADMIN_KEY, or give --key")
        try:
            yield stack.enter_context(connect(url, key))
        except ServiceError as error:
            fail(error)
