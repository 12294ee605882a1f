"""Runs every benchmark, or those named, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

PARTS = (
    "solvers",
    "large_plants",
    "forecasts",
    "field",
    "random_sites",
    "hard_plants",
    "closed_loop",
    "operating_rules",
    "savings",
    "power_flow",
    "reading",
    "limits",
    "studies",
    "fleet",
    "mixed_fleet",
    "gateway",
    "storage",
    "searches",
    "year",
)


def main():
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"there is no benchmark {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}")
    failed = []
    for part in sys.argv[1:] or PARTS:
        print(f"== {part}", flush=True)
        command = [sys.executable, "-m", f"benchmarks.{part}"]
        if subprocess.run(command, cwd=Path(__file__).parent.parent, check=False).returncode:
            failed.append(part)
    if failed:
        sys.exit(f"did not finish: {', '.join(failed)}")


main()
