"""`ems replay`."""

from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.database import opened_database
from app.cli.shared import JsonOption, print_json, print_table
from app.model.times import to_iso

if TYPE_CHECKING:
    from app.service.runs.replay import Replay


def replay(
    site_id: Annotated[str, typer.Argument(metavar="SITE_ID", help="The site's id in the service.")],
    sequence: Annotated[int | None, typer.Argument(min=1, help="The set-points' number; by default the last.")] = None,
    schedule: Annotated[bool, typer.Option("--schedule", help="Replay the schedule that was then in force.")] = False,
    as_json: JsonOption = False,
) -> None:
    """Make a stored decision again from its snapshot. Exit status 1 if it comes out differently."""
    from app.service.runs.replay import replay_dispatch, replay_schedule

    with opened_database() as database:
        result = (replay_schedule if schedule else replay_dispatch)(database, site_id, sequence)
    time = to_iso(result.snapshot.time_s, result.snapshot.site.zone)
    if as_json:
        head = {"site": site_id, "sequence": result.sequence, "time": time, "cause": result.cause}
        values = {"stored": dict(result.stored), "replayed": dict(result.replayed), "reasons": dict(result.reasons)}
        print_json(
            {**head, "source": result.source, "same": not result.differing, "differing": result.differing, **values}
        )
    else:
        print(f"{site_id} at {time}, decision {result.sequence}, by {result.source} ({result.cause})")
        _print_comparison(result)
    if result.differing:
        raise typer.Exit(1)


def _print_comparison(result: "Replay") -> None:
    rows = (
        (point, *(f"{values[point]:.6g}" if point in values else "" for values in (result.stored, result.replayed)))
        for point in {**result.stored, **result.replayed}
    )
    print_table(("", "Stored", "Replayed"), rows)
    for subject, reason in result.reasons.items():
        print(f"{subject}: {reason}")
    print(f"It differs in {', '.join(result.differing)}." if result.differing else "The replay is the same.")
