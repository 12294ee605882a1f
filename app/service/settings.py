"""The service's settings, which come from `EMS_*` variables."""

import os
from typing import ClassVar, Literal

from pydantic import Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, SettingsConfigDict

from app.model.errors import Fault, InputError

_MOST_DEFAULT_WORKERS = 4


def _default_workers() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(cores, _MOST_DEFAULT_WORKERS)


class ServiceSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="EMS_", env_ignore_empty=True, frozen=True, allow_inf_nan=False)

    database_url: str = Field(default="sqlite:///ems.db", repr=False)
    admin_key: SecretStr | None = None
    workers: int = Field(default_factory=_default_workers, ge=1, le=256)
    dask_scheduler: str | None = None
    dispatch_deadline_seconds: float = Field(default=10, gt=0, le=3600)
    schedule_grace_seconds: float = Field(default=20, ge=0, le=3600)
    """How long a schedule may run past its site's time limit before its worker is killed."""
    study_deadline_seconds: float = Field(default=3600, gt=0, le=1e6)
    max_queued_studies: int = Field(default=8, ge=1)
    max_body_mb: int = Field(default=32, ge=1, le=256)
    max_failed_sign_ins: int = Field(default=30, ge=1)
    """For each client address, in a minute."""
    history_days: float = Field(default=400, ge=1, le=1e5)
    raw_days: float | None = Field(default=None, ge=1, le=1e5)
    """Older readings are thinned to step means."""
    snapshot_days: float = Field(default=14, ge=1, le=1e5)
    weather_url: str | None = Field(default=None, repr=False)
    """By default, Open-Meteo's free host, or its paid one if there is a key."""
    weather_key: SecretStr | None = None
    notify: str | None = None
    """The file that says who is alerted."""
    public_url: str | None = None
    """Where people reach the dashboard, for the link in an alert."""
    tls_certificate: str | None = None
    tls_key: str | None = None
    log_level: Literal["debug", "info", "warning", "error"] = "info"
    outlives_the_process: ClassVar[bool] = True


def read_settings() -> ServiceSettings:
    try:
        return ServiceSettings()
    except ValidationError as error:
        raise InputError(Fault(f"EMS_{found['loc'][0]}".upper(), found["msg"]) for found in error.errors()) from None
