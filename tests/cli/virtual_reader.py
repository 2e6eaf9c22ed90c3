"""A pcscd with vsmartcard's virtual reader, for one test program alone.

vpcd listens on every interface. So the program runs itself again in network and mount namespaces of its own, with only
loopback, an empty /run, and none of the machine's reader drivers.
"""

import fcntl
import os
import shutil
import socket
import struct
import subprocess
import sys
from pathlib import Path

from harness import SOURCE
from serving import PATIENCE, until

PCSCD = Path("/usr/sbin/pcscd")
DRIVERS = Path("/usr/lib/pcsc/drivers")
PORT = 35963
OUTER_NAMESPACES = "EIMLAB_OUTER_NAMESPACES"
SIOCSIFFLAGS, IFF_UP = 0x8914, 1


def find_driver():
    places = (root / DRIVERS.relative_to("/") / "serial/libifdvpcd.so" for root in (SOURCE / "build-vpcd", Path("/")))
    return next((place for place in places if place.exists()), None)


def namespaces():
    return [os.readlink(f"/proc/self/ns/{kind}") for kind in ("net", "mnt")]


def furnish():
    assert not set(namespaces()) & set(os.environ[OUTER_NAMESPACES].split()), "still in the machine's namespaces"
    assert "lo" in [name for _, name in socket.if_nameindex()]
    with socket.socket() as probe:
        fcntl.ioctl(probe, SIOCSIFFLAGS, struct.pack("16sH22x", b"lo", IFF_UP))
    subprocess.run(["mount", "-n", "-t", "tmpfs", "none", "/run"], check=True)
    shutil.copy(find_driver(), "/run/libifdvpcd.so")
    if DRIVERS.exists():
        subprocess.run(["mount", "-n", "-t", "tmpfs", "none", DRIVERS], check=True)
    Path("/run/readers").mkdir()
    Path("/run/readers/vpcd").write_text(
        f'FRIENDLYNAME "Virtual PCD"\nDEVICENAME /dev/null:{PORT}\nLIBPATH /run/libifdvpcd.so\nCHANNELID {PORT}\n')
    Path("/run/no-readers").mkdir()
    os.environ.pop("PCSCLITE_CSOCK_NAME", None)


def isolate():
    """Returns None once inside the namespaces, or why the tests cannot run."""
    if OUTER_NAMESPACES in os.environ:
        return furnish()
    if not PCSCD.exists() or not find_driver() or not shutil.which("unshare"):
        return "needs pcscd, vpcd and unshare: run tools/install_deps.sh test"
    for user in (["--user", "--map-root-user"], []):
        unshare = ["unshare", *user, "--net", "--mount"]
        trial = subprocess.run([*unshare, "mount", "-n", "-t", "tmpfs", "none", "/run"], capture_output=True, text=True)
        if trial.returncode == 0:
            os.environ[OUTER_NAMESPACES] = " ".join(namespaces())
            os.execvp("unshare", [*unshare, sys.executable, *sys.argv])
    return "no network and mount namespaces here: " + " ".join(trial.stderr.split())


class Pcscd:
    """Reader 0 takes a card at PORT, and reader 1 at the next port."""

    def __init__(self, case, readers="/run/readers"):
        assert OUTER_NAMESPACES in os.environ
        usage = subprocess.run([PCSCD, "--help"], capture_output=True, text=True).stdout
        self.path = case.folder / "pcscd.log"
        with self.path.open("w") as log:
            self.process = subprocess.Popen(
                [PCSCD, "--foreground", "--info", "--config", readers,
                 *(["--disable-polkit"] if "--disable-polkit" in usage else [])], stdout=log, stderr=log)
        case.addCleanup(self.stop)
        until(lambda: self.count("daemon ready"), "pcscd")

    def count(self, text):
        log = self.path.read_text()
        assert self.process.poll() is None, log
        return log.count(text)

    def stop(self):
        self.process.kill()
        self.process.wait(PATIENCE)
        shutil.rmtree("/run/pcscd", ignore_errors=True)
