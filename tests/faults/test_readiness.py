"""`/readyz` where the solvers cannot be compiled, or cannot be kept."""

import pytest

from tests.faults.records import logged
from tests.service.rig import Rig, refused
from tests.service.servers import ServerProcess, eventually

pytestmark = pytest.mark.slow


def test_a_service_whose_workers_cannot_warm_up_is_not_ready_and_still_keeps_the_lights_on(tmp_path):
    (tmp_path / "numba.py").write_text("raise ImportError('a broken install')")
    server = ServerProcess(tmp_path)
    server.env["PYTHONPATH"] = str(tmp_path)
    server.start(until="/healthz")
    try:
        eventually(lambda: "could not warm up" in refused(server.client.get("/readyz"), 503))
        assert Rig(server.client).begin()["source"] == "fallback"
        assert "could not warm up" in refused(server.client.get("/readyz"), 503)
    finally:
        server.__exit__()
    assert any("a broken install" in str(line) for line in logged(server))


def test_a_service_with_no_folder_for_compiled_code_becomes_ready_and_optimises(tmp_path):
    """Root may write anywhere, so numba is held to one folder, which lies under a file."""
    (tmp_path / "file").touch()
    server = ServerProcess(tmp_path)
    server.env |= {
        "NUMBA_CACHE_DIR": str(tmp_path / "file/cache"),
        "NUMBA_CACHE_LOCATOR_CLASSES": "UserProvidedCacheLocator",
    }
    with server:
        assert Rig(server.client).begin()["source"] == "optimizer"
    warned = [line["level"] for line in logged(server) if "Compiling without the cache" in line["message"]]
    assert set(warned) == {"warning"}
    assert len(warned) == server.log_path.read_text().count("Compiling without the cache")
