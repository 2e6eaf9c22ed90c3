"""Runs the tests of a build folder and counts their cases. With CI set, a skipped case is a failure.

usage: run_tests.py BUILD-FOLDER
"""

import json
import os
import subprocess
import sys
from pathlib import Path


def main(build: Path) -> int:
    log = build / "meson-logs" / "testlog.json"
    log.unlink(missing_ok=True)
    # One more than there are cores, since the tests of servers spend much of their time waiting.
    jobs = str((os.cpu_count() or 1) + 1)
    command = ["meson", "test", "-C", str(build), "--print-errorlogs", "--num-processes", jobs]
    status = subprocess.run(command, check=False).returncode
    if not log.exists():
        return status or 1
    passed = failed = skipped = 0
    for program in map(json.loads, log.read_text(encoding="utf-8").splitlines()):
        lines = program["stdout"].splitlines()
        skips = [line for line in lines if "# SKIP" in line]
        failures = [line for line in lines if line.startswith("not ok") and line not in skips]
        passed += sum(line.startswith("ok") and line not in skips for line in lines)
        failed += len(failures) or (program["returncode"] != 0 and not skips)
        skipped += len(skips)
        for line in skips:
            print(f"{program['name']}: {line}")
    if skipped:
        print("Skipped cases need the reference data, or namespaces: see docs/testing.md.")
    print(f"{passed} passed, {failed} failed, {skipped} skipped")
    return 1 if status or failed or not passed or (skipped and os.environ.get("CI")) else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
