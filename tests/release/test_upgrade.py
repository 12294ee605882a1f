"""A release that is installed over an earlier one."""

import subprocess
import sys
from pathlib import Path

MODULE = """
from typing import NamedTuple
from app.kernels import kernel

class {name}(NamedTuple):
    kw: float

@kernel
def doubled(given):
    return 2 * given.kw

print(doubled({name}(3.0)), sum(doubled.stats.cache_hits.values()))
"""


def test_a_kernels_cache_is_used_until_its_file_changes_even_if_a_class_is_gone(tmp_path):
    def run(name):
        (tmp_path / "release.py").write_text(MODULE.format(name=name))
        command = [sys.executable, "-B", "-c", f"import sys; sys.path.append({str(tmp_path)!r}); import release"]
        return subprocess.check_output(command, cwd=Path(__file__).parents[2], text=True).split()

    assert [run("Old"), run("Old"), run("Newer")] == [["6.0", "0"], ["6.0", "1"], ["6.0", "0"]]
