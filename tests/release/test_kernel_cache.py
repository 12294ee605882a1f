"""The cache of compiled code saves time, and nothing that happens to it stops a kernel."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

MODULE = """
from typing import NamedTuple
from app.kernels import kernel

class {name}(NamedTuple):
    kw: float

@kernel
def doubled(given):
    return 2 * given.kw

{before_the_call}
print(doubled({name}(3.0)), sum(doubled.stats.cache_hits.values()))
"""
COMPILED, LOADED = "6.0 0", "6.0 1"
FULL_DISK = """
import resource, signal
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
"""


def run(folder, name="Old", before_the_call="", **variables):
    """What the module prints, and its warnings."""
    file, text = folder / "release.py", MODULE.format(name=name, before_the_call=before_the_call)
    if not file.exists() or file.read_text() != text:
        file.write_text(text)
    command = [sys.executable, "-B", "-c", f"import sys; sys.path.append({str(folder)!r}); import release"]
    variables = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | variables
    done = subprocess.run(command, cwd=Path(__file__).parents[2], env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.strip(), done.stderr


def test_it_is_used_until_its_file_changes_even_if_a_class_is_gone(tmp_path):
    assert [run(tmp_path, name) for name in ("Old", "Old", "Newer")] == [(COMPILED, ""), (LOADED, ""), (COMPILED, "")]


@pytest.mark.slow
def test_with_no_folder_to_write_to_it_compiles_and_says_so_once(tmp_path):
    (blocked := tmp_path / "__pycache__").write_text("a file stops even root from making a folder here")
    printed, warned = run(tmp_path, HOME=str(blocked), XDG_CACHE_HOME=str(blocked), NUMBA_CACHE_DIR=str(blocked))
    assert printed == COMPILED and warned.count("no folder for it can be written to") == 1


@pytest.mark.slow
def test_a_full_disk_only_costs_the_cache(tmp_path):
    printed, warned = run(tmp_path, before_the_call=FULL_DISK)
    assert printed == COMPILED and "takes no writes" in warned


@pytest.mark.slow
@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
def test_a_file_that_was_cut_short_is_written_again(tmp_path, suffix):
    run(tmp_path)
    (file,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    file.write_bytes(file.read_bytes()[:20])
    printed, warned = run(tmp_path)
    assert printed == COMPILED and "is damaged" in warned
    assert run(tmp_path) == (LOADED, "")
