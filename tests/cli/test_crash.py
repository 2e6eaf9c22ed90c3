"""`serve --state` against kills, a full disk, a second process and files that it must not use."""

import hashlib
import itertools
import random
import resource
import signal
import sqlite3
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor

from harness import main
from serving import BROKEN, FIRST, LIST, PATIENCE, SECOND, Process, Refused, ServerCase, eid, find, until

KILLS = 30


def marked(mark):
    """An order that can be told from every other, on the wire too."""
    return {"psmoList": [{"listProfileInfo": {"searchCriteria": {"iccid": f"8999{mark:016d}"}}}]}


def mark_in_order(order):
    return int(order["psmoList"][0]["listProfileInfo"]["searchCriteria"]["iccid"][4:])


def mark_in_package(package):
    swapped = find(package, "A0", "BF2D", "A0", "5A")
    return int(swapped[::-1].hex()[::-1][4:])


class Traffic:
    """An operator and some devices, each on a thread of its own, until the server dies."""

    def __init__(self, ipads):
        self.ipads = ipads
        self.marks = itertools.count(1)
        self.accepted = {}  # mark: id
        self.steps = threading.Semaphore(0)

    def operate(self, server):
        for ipad in itertools.cycle(self.ipads):
            self.steps.release()
            if len(server.get(f"devices/{ipad.eid}/operations?state=queued&limit=2")["items"]) < 2:
                mark = next(self.marks)
                self.accepted[mark] = server.post(f"devices/{ipad.eid}/operations", marked(mark))["id"]

    def poll(self, server, ipad, delivers_first):
        if delivers_first:
            ipad.deliver(server)
        while True:
            self.steps.release()
            ipad.poll(server)

    def run_and_kill(self, server, chance):
        self.steps = threading.Semaphore(0)
        with ThreadPoolExecutor(1 + len(self.ipads)) as pool:
            try:
                jobs = [pool.submit(self.operate, server),
                        *(pool.submit(self.poll, server, ipad, chance.random() < 0.5) for ipad in self.ipads)]
                for _ in range(chance.randint(4, 40)):
                    assert self.steps.acquire(timeout=PATIENCE)
                time.sleep(chance.random() * 0.005)  # moves the kill about within a request
            finally:
                status = server.stop(signal.SIGKILL)
        assert status == -signal.SIGKILL, server.log
        for job in jobs:
            if not isinstance(job.exception(), BROKEN):
                job.result()


class Crash(ServerCase):
    def check_records(self, server, traffic):
        """Holds at any moment, and so right after a restart, before a device could repair anything."""
        operations = server.all("operations")
        by_mark = {mark_in_order(operation["order"]): operation for operation in operations}
        self.assertEqual(len(by_mark), len(operations), "an order was queued twice")
        for mark, number in traffic.accepted.items():
            self.assertEqual(by_mark.get(mark, {}).get("id"), number, "an accepted operation was lost")
        for ipad in traffic.ipads:
            for package in ipad.acknowledged:
                self.assertIn("result", by_mark[mark_in_package(package)], "an acknowledged result was lost")
            marks = Counter(map(mark_in_package, ipad.executed))
            self.assertEqual([mark for mark, runs in marks.items() if runs > 1], [], "an operation ran twice")
            counters = [int.from_bytes(find(package, "81"), "big") for package in set(ipad.packages)]
            self.assertEqual(len(counters), len(set(counters)), "a counter was used for two packages")
            self.assertGreaterEqual(server.get(f"devices/{ipad.eid}")["counter"], max(counters, default=0),
                                    "a counter was forgotten")
        return by_mark

    def check_the_end(self, server, traffic):
        for ipad in traffic.ipads:
            ipad.deliver(server)
            until(lambda: not ipad.poll(server), "an empty queue")
            self.assertEqual(ipad.stored(), b"")
        by_mark = self.check_records(server, traffic)
        self.assertEqual([item for item in by_mark.values() if item["state"] != "succeeded"], [])
        self.assertEqual(sorted(mark_in_package(package) for ipad in traffic.ipads for package in ipad.executed),
                         sorted(by_mark))

    def test_kills_under_traffic_lose_and_repeat_nothing(self):
        chance = random.Random(32)
        server = self.serve("--state", "lab")
        traffic = Traffic([self.attach(server, number) for number in (1, 2, 3)])
        for _ in range(KILLS):
            traffic.run_and_kill(server, chance)
            server = self.serve("--state", "lab")
            self.check_records(server, traffic)
        self.assertGreater(len(traffic.accepted), KILLS)
        self.check_the_end(server, traffic)

    def test_simulated_devices_and_their_eim_survive_kills_together(self):
        chance = random.Random(22)
        options = ("--state", "lab", "--devices", 2, "--poll-interval", "1s")
        server = self.serve(*options)
        eids = [device["eid"] for device in server.all("devices")]
        # Either would fail if it ran a second time.
        switches = [server.post(f"devices/{device}/operations", {"psmoList": [{psmo: {"iccid": iccid}}]})["id"]
                    for psmo, iccid in (("enable", SECOND), ("delete", FIRST)) for device in eids]
        for _ in range(3):
            lines = chance.randint(1, 6)
            until(lambda: len(server.lines) >= lines or not server.get("operations?state=queued")["items"], "traffic")
            server.stop(signal.SIGKILL)
            server = self.serve(*options)
        self.assertEqual([server.outcome(number)["state"] for number in switches], ["succeeded"] * len(switches))
        server.stop(signal.SIGKILL)
        server = self.serve(*options)
        for number in [server.post(f"devices/{device}/operations", LIST)["id"] for device in eids]:
            profiles = server.outcome(number)["result"]["euiccResult"][0]["listProfileInfoResult"]["profileInfoListOk"]
            self.assertEqual([(item["iccid"], item["profileState"]) for item in profiles], [(SECOND, "enabled")])

    def test_a_kill_during_the_first_start_leaves_a_folder_that_opens(self):
        stages = (["."], ["pki.new/eum.pem", "pki"], ["pki"], ["token.new", "token"], ["eim.sqlite"],
                  ["eim.sqlite-wal"])
        for number, signs in enumerate(stages):
            state = self.folder / f"lab{number}"
            first = Process(self, "serve", "--port", 0, "--api-port", 0, "--devices", 1, "--state", state)
            deadline = time.monotonic() + PATIENCE
            while not any((state / sign).exists() for sign in signs):
                self.assertLess(time.monotonic(), deadline, first.log)
            first.stop(signal.SIGKILL)
            self.assertEqual(len(self.serve("--state", state, "--devices", 1).all("devices")), 1)

    def test_drafts_from_a_first_start_are_replaced(self):
        (self.folder / "lab/pki.new").mkdir(parents=True)
        for name in ("pki.new/ci.pem", "pki.new/ci.pem.1.tmp", "token.new"):
            self.write("lab/" + name, "")
        self.serve("--state", "lab").get("eim")
        self.assertEqual(list((self.folder / "lab").glob("*.new")), [])

    def limit_files(self, server, size):
        hard = resource.getrlimit(resource.RLIMIT_FSIZE)[1]
        resource.prlimit(server.process.pid, resource.RLIMIT_FSIZE, (hard if size is None else size, hard))

    def test_a_full_disk_gives_errors_and_then_all_goes_on(self):
        server = self.serve("--state", "lab")
        ran, waiting = self.attach(server, 1), self.attach(server, 2)
        traffic = Traffic([ran, waiting])
        for mark, ipad in ((1, ran), (2, waiting)):
            traffic.accepted[mark] = server.post(f"devices/{ipad.eid}/operations", marked(mark))["id"]
        result = ran.load(ran.ask(server, "BF4F"))

        # Room for part of a page, so that writes are torn.
        self.limit_files(server, (self.folder / "lab/eim.sqlite-wal").stat().st_size + 1000)
        for method, path, body in (("POST", f"devices/{ran.eid}/operations", marked(3)),
                                   ("POST", "devices", {"eid": eid(3)}), ("POST", "devices/import", eid(4)),
                                   ("POST", "operations/2/cancel", None), ("DELETE", f"devices/{ran.eid}", None)):
            problem = server.expect(507, method, "/api/v1/" + path, body, Content_Type=None)
            self.assertIn("eim.sqlite", problem["detail"])
        self.assertRaises(Refused, ran.provide, server, result)
        self.assertRaises(Refused, waiting.poll, server)
        server.expect(503, "GET", "/healthz")
        self.assertIn("eim.sqlite", self.eimlab("profiles", "list", ran.eid, "--state", "lab", status=1).stderr)
        self.assertEqual([item["state"] for item in server.all("operations")], ["delivered", "queued"])

        self.limit_files(server, None)
        server.expect(200, "GET", "/healthz")
        traffic.accepted[4] = server.post(f"devices/{ran.eid}/operations", marked(4))["id"]
        self.check_the_end(server, traffic)
        server.stop(signal.SIGKILL)
        server = self.serve("--state", "lab")
        self.assertEqual(sorted(self.check_records(server, traffic)), [1, 2, 4])
        self.assertEqual(len(server.all("devices")), 2)

    def test_a_first_start_on_a_full_disk_fails_and_can_be_repeated(self):
        for size in (100, 2000):
            full = Process(self, "serve", "--port", 0, "--api-port", 0, "--state", "lab",
                           preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (size, size)))
            self.assertEqual((full.stop(None), full.rest), (2, ""), full.log)
            self.assertIn("lab/", full.log)
        self.serve("--state", "lab").post("devices", {"eid": eid(1)})

    def contents(self):
        return {path: hashlib.sha256(path.read_bytes()).hexdigest()
                for path in (self.folder / "lab").rglob("*") if path.is_file()}

    def check_refused(self, cause, *options):
        before = self.contents()
        self.assertRegex(self.refusal("--state", "lab", *options), cause)
        self.assertEqual(self.contents(), before)

    def test_a_second_process_is_refused_and_the_first_goes_on(self):
        server = self.serve("--state", "lab")
        self.check_refused("lab.* another", "--token", "another-token")
        self.eimlab("devices", "add", eid(1), "--state", "lab")
        self.assertEqual(len(server.all("devices")), 1)

    def test_state_that_cannot_be_used_is_refused_and_left_alone(self):
        server = self.serve("--state", "lab")
        server.post("devices", {"eid": eid(1)})
        self.assertEqual(server.stop(), 0)
        self.check_refused("eim.sqlite.*eim.lab.test", "--eim-id", "another.example", "--token", "another-token")

        database = self.folder / "lab/eim.sqlite"
        sound = database.read_bytes()
        connection = sqlite3.connect(database)
        connection.execute("PRAGMA user_version = 999")
        connection.close()
        self.check_refused("eim.sqlite.*newer")
        for damaged in (b"not a database" * 100, sound[:len(sound) // 2], sound[:4096] + b"\xa5" * (len(sound) - 4096)):
            database.write_bytes(damaged)
            self.check_refused("eim.sqlite.*damaged")
        database.write_bytes(sound)

        for name in ("pki/eim-sign.key", "token"):
            kept = (self.folder / "lab" / name).read_bytes()
            self.write("lab/" + name, "")
            self.check_refused("lab/" + name)
            self.write("lab/" + name, kept)
        self.assertEqual(len(self.serve("--state", "lab").all("devices")), 1)


main()
