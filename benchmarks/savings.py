"""The savings report on a week in shadow, beside the plant's books and a live run.

Run as `python -m benchmarks.savings [SITE...]`.
"""

import sys
import tempfile
from pathlib import Path

from app.api.temporary import temporary_service
from app.cli.shared import print_table
from app.formats.documents.sites import load_site
from benchmarks.common import FIELD_SITES, public_data
from sim.plant.conditions import load_scenario
from tests.savings.trial import shadow_trial

SITES = ("village", "windy-island", "campus")


def rows(field):
    folder = public_data(field.name)
    site, forecast = load_site(folder / "site.yaml"), field.forecast and folder / field.forecast
    scenario = load_scenario(site, folder / "actual.csv", forecast, field.start, 7 * 24)
    with temporary_service() as service, tempfile.TemporaryDirectory() as temporary:
        trial = shadow_trial(site, scenario, service, Path(temporary), seconds=3600)
    report, alarms = trial.report, {each["code"] for each in trial.log.totals()["alarms"] if each["severity"] != "info"}
    yield "Writes to devices; alarms", f"{len(trial.writes)}; {', '.join(sorted(alarms)) or 'none'}", "0"
    for name, peer, cost, target in (("actual", "the books", trial.books, "0.5%"), ("ems", "live", trial.live, "1%")):
        ours = report[f"{name}_cost"]
        yield f"{name}_cost; {peer}", f"{ours:,.2f}; {cost:,.2f}; {ours / cost - 1:+.2%}", target
    yield "rules_cost", f"{report['rules_cost']:,.2f}, by {report['best_rule']}", ""
    yield "foresight_cost", f"{report['foresight_cost']:,.2f}", ""


if __name__ == "__main__":
    for field in FIELD_SITES:
        if field.name in (sys.argv[1:] or SITES):
            print_table((field.name, "Measured", "Target"), list(rows(field)))
