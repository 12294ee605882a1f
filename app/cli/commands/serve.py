"""`ems serve`."""

from pathlib import Path
from typing import Annotated

import typer

from app.cli.database import database_errors


def serve(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    tls_certificate: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Serve HTTPS with this PEM chain.")
    ] = None,
    tls_key: Annotated[Path | None, typer.Option(metavar="FILE", help="Its private key, if that is apart.")] = None,
) -> None:
    """Run the service. Its settings are EMS_* variables."""
    from app.api import server
    from app.api.application import create_api
    from app.service.logs import configure_logging
    from app.service.settings import read_settings

    given = {"tls_certificate": tls_certificate, "tls_key": tls_key}
    settings = read_settings().model_copy(update={name: str(path) for name, path in given.items() if path})
    configure_logging(settings)
    with database_errors():
        server.serve(create_api(settings), host, port, lambda url: print(f"Serving on {url}", flush=True))
