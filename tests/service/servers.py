"""Real servers on loopback, for any test: PostgreSQL, PgBouncer, `ems serve` and a Dask cluster."""

import os
import pwd
import secrets
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path

import httpx
import psutil

from tests.support import require

ADMIN_KEY = "a-key-for-tests-only"


def eventually(condition, seconds=60):
    """The first true value of `condition()`."""
    give_up = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < give_up, f"it did not come true within {seconds} s"
        time.sleep(0.05)
    return value


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def postgres_program(name):
    debian = sorted(Path("/usr/lib/postgresql").glob(f"*/bin/{name}"), key=lambda path: float(path.parts[-3]))
    return str(debian[-1]) if debian else shutil.which(name)


class Postgres:
    """PostgreSQL refuses to run as root, so there it runs as nobody."""

    def __init__(self, folder):
        self.folder, self.port = Path(folder), free_port()
        self.run_as = {"user": "nobody"} if os.geteuid() == 0 else {}
        if self.run_as:
            os.chown(folder, pwd.getpwnam("nobody").pw_uid, -1)
        self._run("initdb", "-D", "data", "-U", "ems", "-A", "trust", "-E", "UTF8", "--no-locale", "--no-sync")

    def _run(self, program, *arguments, check=True):
        command = [postgres_program(program), *arguments]
        return subprocess.run(command, cwd=self.folder, check=check, capture_output=True, timeout=120, **self.run_as)

    def start(self):
        options = f"-p {self.port} -h 127.0.0.1 -c unix_socket_directories='' -c timezone=Pacific/Auckland"
        self._run("pg_ctl", "-D", "data", "-l", "log", "-o", options, "-w", "start")

    def stop(self):
        """As in a crash: it recovers from its log at the next start."""
        self._run("pg_ctl", "-D", "data", "-m", "immediate", "-w", "stop", check=False)

    def new_database(self):
        """The URL of an empty database."""
        name = f"ems_{secrets.token_hex(4)}"
        self._run("createdb", "-h", "127.0.0.1", "-p", str(self.port), "-U", "ems", name)
        return f"postgresql://ems@127.0.0.1:{self.port}/{name}"


@contextmanager
def postgres_server():
    require(postgres_program("initdb") and find_spec("psycopg"), "needs PostgreSQL's server programs and psycopg")
    with tempfile.TemporaryDirectory(prefix="ems-postgres-") as folder:
        server = Postgres(folder)
        try:
            server.start()
            yield server
        finally:
            server.stop()


@contextmanager
def pgbouncer(postgres, mode):
    """With its default settings but for the mode. Yields what turns a database's URL into one through it."""
    program = shutil.which("pgbouncer", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
    require(program, "needs PgBouncer")
    port = free_port()
    (users := postgres.folder / f"users-{port}.txt").write_text('"ems" ""\n')
    (file := postgres.folder / f"pgbouncer-{port}.ini").write_text(
        f"[databases]\n* = host=127.0.0.1 port={postgres.port}\n[pgbouncer]\nlisten_addr = 127.0.0.1\n"
        f"listen_port = {port}\nunix_socket_dir =\nauth_type = trust\nauth_file = {users}\npool_mode = {mode}\n"
    )

    def listens():
        assert process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([program, "--quiet", file], **postgres.run_as) as process:
        try:
            eventually(listens)
            yield lambda url: url.replace(f":{postgres.port}/", f":{port}/")
        finally:
            process.kill()


class ServerProcess:
    """`ems serve`, which can be killed and started again on the same port. Settings are given as `workers=2`."""

    def __init__(self, folder, database_url=None, arguments=(), **settings):
        self.folder, self.port, self.arguments = Path(folder), free_port(), list(map(str, arguments))
        self.url = f"http://127.0.0.1:{self.port}"
        self.log_path = self.folder / f"serve-{self.port}.log"
        database_url = database_url or f"sqlite:///{self.folder}/ems.db"
        settings = {"database_url": database_url, "admin_key": ADMIN_KEY, "workers": 1, **settings}
        self.env = {name: value for name, value in os.environ.items() if not name.startswith("EMS_")}
        self.env["EMS_WEATHER_URL"] = os.environ.get("EMS_WEATHER_URL", "")  # see `no_real_weather`
        self.env |= {f"EMS_{name.upper()}": str(value) for name, value in settings.items()}
        self.process = None
        self.client = httpx.Client(base_url=self.url, headers={"Authorization": f"Bearer {ADMIN_KEY}"}, timeout=180)

    def start(self, until="/readyz"):
        command = [sys.executable, "-m", "app.cli", "serve", "--port", str(self.port), *self.arguments]
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(command, env=self.env, stdout=log, stderr=log)
        if until:
            eventually(lambda: self.answers(until), 300)
        return self

    def answers(self, path):
        assert self.process.poll() is None, self.log_path.read_text()
        with suppress(httpx.TransportError):
            return self.client.get(path).status_code == 200
        return False

    def descendants(self):
        return psutil.Process(self.process.pid).children(recursive=True)

    def stop(self, how=signal.SIGTERM):
        """Its exit status."""
        self.process.send_signal(how)
        try:
            return self.process.wait(30)
        finally:
            self.process.kill()

    def __enter__(self):
        try:
            return self.start()
        except BaseException:
            self.__exit__()
            raise

    def __exit__(self, *_):
        self.client.close()
        if self.process:
            self.stop()


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


class DaskCluster:
    """A scheduler and one worker under a nanny, each a process of its own."""

    def __init__(self, folder):
        require(find_spec("distributed"), "needs the cluster extra")
        self.folder, self.port = Path(folder), free_port()
        self.address = f"tcp://127.0.0.1:{self.port}"
        self.scheduler = self.worker = None

    def _launch(self, *arguments):
        local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        with (self.folder / "dask.log").open("ab") as log:
            command = [sys.executable, "-m", "dask", *arguments, *local]
            env = {
                **os.environ,
                "PYTHONPATH": str(Path(__file__).parents[2]),
                "DASK_TEMPORARY_DIRECTORY": str(self.folder),
            }
            return subprocess.Popen(command, stdout=log, stderr=log, env=env, start_new_session=True)

    def start(self):
        self.scheduler = self._launch("scheduler", "--port", str(self.port))
        self.worker = self._launch("worker", self.address, "--nthreads", "1")
        return self

    def stop(self):
        for process in filter(None, (self.scheduler, self.worker)):
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
        self.scheduler = self.worker = None

    __enter__ = start

    def __exit__(self, *_):
        self.stop()
