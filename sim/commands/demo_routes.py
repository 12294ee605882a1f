"""The demo's controls. They are mounted only by `ems demo`, so a live service never has them."""

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel, ConfigDict, Field

from app.api.access import Operator, Viewer
from app.model.times import to_iso
from sim.plant.demo import DERATED_SHARE, Demo, Switch


class DemoUnit(BaseModel):
    id: str
    tripped: bool
    derated: bool


class DemoMeter(BaseModel):
    point: str
    frozen: bool


class DemoState(BaseModel):
    site: str
    time: str | None
    paused: bool
    speed: float = Field(description="Simulated seconds for each real one.")
    speeds: tuple[int, ...] = (60, 300, 900, 3600)
    wind_dropped: bool
    units: list[DemoUnit]
    derated_share: float = Field(DERATED_SHARE, description="What a derated unit has left of its rating.")
    meters: list[DemoMeter]


class DemoChange(BaseModel):
    model_config = ConfigDict(extra="forbid")

    paused: bool | None = None
    speed: float | None = Field(default=None, ge=1, le=3600)
    wind_dropped: bool | None = None


def _state(demo: Demo) -> DemoState:
    controls, site = demo.controls, demo.site
    return DemoState(
        site=site.id,
        time=None if demo.time_s is None else to_iso(demo.time_s, site.zone),
        paused=controls.paused,
        speed=controls.speed,
        wind_dropped=controls.wind_dropped,
        units=[
            DemoUnit(id=unit.id, tripped=unit.id in controls.tripped, derated=unit.id in controls.derated)
            for unit in site.units
        ],
        meters=[DemoMeter(point=point, frozen=point in controls.frozen) for point in demo.meters],
    )


def _switch(demo: Demo, fault: Switch, name: str, on: bool) -> DemoState:
    if fault == "frozen" and name not in demo.meters:
        raise HTTPException(404, f"the demo has no meter {name!r}; it has {', '.join(demo.meters)}")
    if fault != "frozen" and name not in {unit.id for unit in demo.site.units}:
        raise HTTPException(404, f"the site has no generator or battery {name!r}")
    demo.switch(fault, name, on)
    return _state(demo)


def demo_routes(demo: Demo) -> APIRouter:
    router = APIRouter(prefix="/demo", tags=["demo"])

    @router.get("")
    async def read_demo(_: Viewer) -> DemoState:
        return _state(demo)

    @router.patch("")
    async def change_demo(change: DemoChange, _: Operator) -> DemoState:
        demo.set_controls(**change.model_dump(exclude_none=True))
        return _state(demo)

    @router.put("/trips/{unit_id}")
    async def trip_unit(unit_id: str, _: Operator) -> DemoState:
        return _switch(demo, "tripped", unit_id, True)

    @router.delete("/trips/{unit_id}")
    async def mend_unit(unit_id: str, _: Operator) -> DemoState:
        return _switch(demo, "tripped", unit_id, False)

    @router.put("/deratings/{unit_id}")
    async def derate_unit(unit_id: str, _: Operator) -> DemoState:
        return _switch(demo, "derated", unit_id, True)

    @router.delete("/deratings/{unit_id}")
    async def restore_rating(unit_id: str, _: Operator) -> DemoState:
        return _switch(demo, "derated", unit_id, False)

    @router.put("/frozen-meters/{point}")
    async def freeze_meter(point: str, _: Operator) -> DemoState:
        return _switch(demo, "frozen", point, True)

    @router.delete("/frozen-meters/{point}")
    async def release_meter(point: str, _: Operator) -> DemoState:
        return _switch(demo, "frozen", point, False)

    return router
