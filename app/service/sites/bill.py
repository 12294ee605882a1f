"""A site's bill for the month, as far as its last run has counted it."""

from app.control.peaks import defended_peaks_kw
from app.estimation.billing import bill_so_far
from app.model.tariffs.bill import Bill
from app.service.errors import NotFoundError
from app.service.service import Service
from app.store.queries.sites import SiteRow


def read_bill(service: Service, row: SiteRow) -> Bill:
    cache, now_s = service.caches[row.key], service.runner.time_of(row)
    site = cache.site(row)
    if not site.grid:
        raise NotFoundError("The site has no grid, and so no bill.")
    if now_s is None:
        raise NotFoundError("The site has no bill yet; its simulated clock has not been given a time.")
    memory, stored = cache.state(row), cache.schedule.at(row.schedule) if row.schedule else None
    schedule = stored.schedule if stored and stored.revision == row.revision else None
    return bill_so_far(site, memory, now_s, defended_peaks_kw(site, memory, schedule, now_s))
