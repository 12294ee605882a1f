"""How reasons and alarms put amounts and times."""

from datetime import datetime

from app.model.site import Site
from app.model.times import DAY_S, to_clock

NOTICEABLE_KW = 0.05


def in_kw(kw: float) -> str:
    return f"{kw:,.0f} kW" if abs(kw) >= 10 or not kw else f"{kw:.1f} kW"


def in_kwh(kwh: float) -> str:
    return f"{in_kw(kwh)}h"


def when(site: Site, time_s: int, now_s: int) -> str:
    """With its date, if it is a day or more away."""
    date = f" on {datetime.fromtimestamp(time_s, site.zone):%Y-%m-%d}" * (time_s - now_s >= DAY_S)
    return to_clock(time_s, site.zone) + date
