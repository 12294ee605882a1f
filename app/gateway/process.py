"""The gateway as a process: its log, and its end by a signal."""

import asyncio
import logging
import signal

from app.gateway.config.loading import LoadedFile
from app.gateway.runtime import Gateway

log = logging.getLogger(__name__)


def run_until_signalled(loaded: LoadedFile, key: str) -> bool:
    """False if a device may have been left with a set-point."""
    logging.basicConfig(level=logging.INFO, format="%(asctime)s %(levelname)s %(message)s")
    logging.getLogger("httpx").setLevel(logging.WARNING)
    return asyncio.run(_run(loaded, key))


async def _run(loaded: LoadedFile, key: str) -> bool:
    stop, loop, file = asyncio.Event(), asyncio.get_running_loop(), loaded.file
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):  # the last comes when a terminal closes, unless nohup is used
        if (number := getattr(signal, name, None)) and (name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(stop.set))
    async with Gateway(loaded, key) as gateway:
        mode = "and writing set-points" if file.writes else "and writing nothing"
        log.info("Polling for %s every %g s, %s", file.service.site, file.poll_seconds, mode)
        is_safe = await gateway.run(stop)
    log.info("Stopped")
    return is_safe
