"""What the command-line tests share. They drive the built program as a user would, and report in TAP."""

import json
import os
import subprocess
import sys
import tempfile
import unittest
from pathlib import Path

SOURCE = Path(os.environ["EIMLAB_SOURCE"])
EIMLAB = os.environ["EIMLAB"]


class Case(unittest.TestCase):
    def setUp(self):
        folder = tempfile.TemporaryDirectory()
        self.addCleanup(folder.cleanup)
        self.folder = Path(folder.name)

    def eimlab(self, *arguments, stdin=b"", status=0):
        done = subprocess.run([EIMLAB, *map(str, arguments)], cwd=self.folder, capture_output=True, timeout=240,
                              input=stdin.encode() if isinstance(stdin, str) else stdin)
        done.stdout, done.stderr = done.stdout.decode(), done.stderr.decode()
        self.assertEqual(done.returncode, status, done.stdout + done.stderr)
        return done

    def write(self, name, content):
        if not isinstance(content, (str, bytes)):
            content = json.dumps(content, indent=1)
        (self.folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return name

    def data(self, name):
        path = Path(os.environ.get("EIMLAB_DATA", SOURCE.parent / "shared" / "data")) / name
        if not path.exists():
            self.skipTest(f"no reference data at {path}")
        return path


def main():
    cases = [case for group in unittest.defaultTestLoader.loadTestsFromName("__main__") for case in group]
    print(f"1..{len(cases)}")
    failed = False
    for number, case in enumerate(cases, 1):
        result = unittest.TestResult()
        case.run(result)
        for where, details in result.errors + result.failures:
            print(where, details, file=sys.stderr)
        failed = failed or not result.wasSuccessful()
        skip = f" # SKIP {result.skipped[0][1]}" if result.skipped else ""
        print(f"{'ok' if result.wasSuccessful() else 'not ok'} {number} - {case.id().split('.')[-1]}{skip}", flush=True)
    sys.exit(failed)
