"""What the grid charges a site."""

from fastapi import APIRouter, Response
from pydantic import Field

from app.api.access import SiteViewer
from app.api.bodies import json_response
from app.api.problems import errors
from app.api.responses import ResponseModel, Time
from app.model.tariffs.bill import LineKind
from app.service.sites.bill import read_bill

router = APIRouter(prefix="/sites/{id}", tags=["Operation"])


class BilledItem(ResponseModel):
    kind: LineKind
    name: str
    quantity: float
    unit: str
    price: float
    """The mean, where several applied."""
    cost: float
    """Below 0 for what is earned."""


class BilledPeak(ResponseModel):
    name: str
    interval_minutes: int | None
    reached_kw: float
    floor_kw: float
    """The least that the ratchet bills."""
    defended_kw: float | None
    """The import that control keeps under while the charge counts."""


class MonthBill(ResponseModel):
    period: str
    from_time: Time = Field(alias="from")
    until: Time
    total: float
    measured_share: float
    """Of the month up to `until`. No energy is billed for the rest."""
    lines: list[BilledItem]
    peaks: list[BilledPeak]


@router.get("/bill", summary="Get the month's bill so far", response_model=MonthBill, responses=errors(404))
def get_bill(at: SiteViewer) -> Response:
    """From what the tie's meter has shown, up to the last decision. A site with no grid has none."""
    return json_response(MonthBill.model_validate(read_bill(at.service, at.row).document(at.site.zone)))
