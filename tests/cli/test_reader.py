"""`device --reader` through a real pcscd and vpcd, against `card --vpcd` and `serve`."""

import json
import signal
import socket
import threading

from harness import main
from serving import EID, FIRST, LIST, SECOND, Process, ServerCase, until
from virtual_reader import PORT, Pcscd, isolate

SWITCH = {"psmoList": [{"enable": {"iccid": SECOND}}]}
THIRD = "8999900000000000030"
QUICK = {"firstPoll": "1s", "pollInterval": "1s"}
NOWHERE = ["--eim", "https://127.0.0.1:1"]
OBSTACLE = isolate()


class Wiretap:
    """Between a card and vpcd. `rewrite` may answer a command in the card's place."""

    def __init__(self, case, rewrite=lambda command: None):
        self.listener = socket.create_server(("127.0.0.1", 0))
        case.addCleanup(self.listener.close)
        self.port = self.listener.getsockname()[1]
        self.commands = []
        threading.Thread(target=self.relay, args=[rewrite], daemon=True).start()

    @staticmethod
    def receive(peer):
        peer.setsockopt(socket.IPPROTO_TCP, socket.TCP_QUICKACK, 1)
        length = peer.recv(2, socket.MSG_WAITALL)
        return length and length + peer.recv(int.from_bytes(length, "big"), socket.MSG_WAITALL)

    def relay(self, rewrite):
        with self.listener.accept()[0] as card, socket.create_connection(("127.0.0.1", PORT)) as vpcd:
            try:
                while message := self.receive(vpcd):
                    command = message[2:].hex().upper()
                    self.commands.append(command)
                    if answer := rewrite(command):
                        vpcd.sendall((len(answer) // 2).to_bytes(2, "big") + bytes.fromhex(answer))
                        continue
                    card.sendall(message)
                    if len(command) > 2 or command == "04":
                        vpcd.sendall(self.receive(card))
            except OSError:
                pass

    def es10_requests(self):
        return {command[10:14] for command in self.commands if command[2:4] == "E2" and command[6:8] == "00"}


class Reader(ServerCase):
    def setUp(self):
        if OBSTACLE:
            self.skipTest(OBSTACLE)
        super().setUp()
        if "built without pcsc-lite" in self.refused("0"):
            self.skipTest("built without pcsc-lite")
        self.eimlab("certs", "init", "pki")
        self.pcscd = Pcscd(self)

    def refused(self, reader, *options, status=2):
        return self.eimlab("device", "--reader", reader, *NOWHERE, *options, status=status).stderr

    def insert(self, *options, port=PORT, **description):
        before = self.pcscd.count("Card ATR")
        card = Process(self, "card", "--vpcd", f"127.0.0.1:{port}", "--device", self.write("card.json", description),
                       "--certs", "pki", *options)
        until(lambda: card.process.poll() is not None or self.pcscd.count("Card ATR") > before, "the card")
        self.assertIsNone(card.process.poll(), card.log)
        return card

    def ipad(self, server, *options, status=0, **description):
        return self.eimlab("device", "--reader", "0", "--ipa", "ipad", "--eim", server.ready["esipa"], "--device",
                           self.write("device.json", {**QUICK, **description}), *options, status=status)

    def enabled(self, state):
        iccid = self.eimlab("card", "--stdio", "--state", state, stdin="00A4000C022FE2\n00B000000A\n").stdout.split()[1]
        return "".join(iccid[at + 1] + iccid[at] for at in range(0, 20, 2)).rstrip("F")

    def test_our_ipad_gives_a_card_its_eim_and_switches_its_profile(self):
        server = self.serve("--certs", "pki")
        card = self.insert("--no-eim", "--state", "card")
        self.assertIn("--add-eim would write", self.ipad(server, status=1).stderr)
        identity = json.loads(self.ipad(server, *server.flags, "--add-eim", "--identity").stdout)
        self.assertEqual((identity["eid"], identity["counter"]), (EID, 0))
        self.assertIn("associatedEimAlreadyExists(2)", self.ipad(server, *server.flags, "--add-eim", status=1).stderr)
        operation = server.post(f"devices/{EID}/operations", SWITCH)
        done = self.ipad(server, "--polls", 1)
        self.assertIn('"Virtual PCD 00 00", T=0, ATR 3B', done.stderr)
        self.assertEqual(server.get(f"operations/{operation['id']}")["state"], "succeeded")
        self.assertEqual(card.stop(signal.SIGINT), 0, card.log)
        self.assertEqual(self.enabled("card"), SECOND)

    def test_our_ipad_downloads_from_a_server_that_it_may_reach(self):
        server = self.serve("--certs", "pki")
        self.insert()
        self.ipad(server, *server.flags, "--identity")
        code = server.post("smdp/orders", {"iccid": THIRD, "confirmationCode": "1234"})["activationCode"]
        operation = server.post(f"devices/{EID}/operations",
                                {"profileDownloadTriggerRequest": {"profileDownloadData": {"activationCode": code}}})
        done = self.ipad(server, "--polls", 1, "--trust", "pki/ci.pem", "--reach", code.split("$")[1],
                         download={"route": "direct", "confirmationCode": "1234"})
        self.assertEqual(server.get(f"operations/{operation['id']}")["state"], "succeeded", done.stderr)
        self.assertEqual([order["state"] for order in server.all("smdp/orders")], ["installed"])
        self.assertRegex(done.stderr, r"\|-+>\| +\| +InitiateAuthentication")

    def test_the_card_suite_checks_a_card_in_a_reader(self):
        self.insert("--no-eim")
        check = ["check", "euicc", "--reader", "0", "--certs", "pki", "--case", "U001,U025,U030,U038,U095"]
        self.assertIn("1 passed, 0 failed, 0 with a warning, 4 skipped", self.eimlab(*check).stdout)
        allowed = self.eimlab(*check, "--allow-changes").stdout
        self.assertIn("5 passed", allowed)
        self.assertNotIn("could not be undone", allowed)

    def test_our_modem_serves_the_ipae_of_a_card(self):
        server = self.serve("--certs", "pki")
        card = self.insert("--state", "card", **QUICK)
        device = Process(self, "device", "--reader", "pcd 00 00", "--eim", server.ready["esipa"], *server.flags)
        self.assertEqual(json.loads(device.read_line())["eid"], EID)
        until(lambda: server.all("devices"), "the registration")
        operation = server.post(f"devices/{EID}/operations", SWITCH)
        self.assertEqual(server.outcome(operation["id"])["state"], "succeeded", device.log)
        self.assertIn("another program is using the card", self.refused("0"))
        card.stop()
        self.assertEqual(device.stop(None), 1)
        self.assertIn('reader "Virtual PCD 00 00": the card was removed', device.log)
        self.assertEqual(self.enabled("card"), SECOND)

    def test_the_identity_is_read_and_nothing_is_written(self):
        server = self.serve("--certs", "pki")
        tap = Wiretap(self)
        self.insert(port=tap.port, card={"capabilityNeedsChannel": True})
        simulated = json.loads(self.eimlab("device", "--eim", server.ready["esipa"], *server.flags, "--certs", "pki",
                                           "--identity").stdout)
        del simulated["counter"]
        self.assertEqual(json.loads(self.ipad(server, "--identity").stdout), simulated)
        self.assertEqual(tap.es10_requests(), {"BF3E", "BF55", "BF56"})
        self.assertIn("\"eim.lab.test\"", self.ipad(server, "--eim-id", "other", status=1).stderr)

    def test_a_card_with_only_t1_and_no_enabled_profile_is_managed(self):
        server = self.serve("--certs", "pki")
        tap = Wiretap(self, {"04": "3B800181"}.get)
        self.insert(port=tap.port, profiles=[{"iccid": FIRST, "enabled": False}])
        self.ipad(server, *server.flags, "--identity")
        operation = server.post(f"devices/{EID}/operations", LIST)
        self.assertIn("T=1, ATR 3B800181", self.ipad(server, "--polls", 1).stderr)
        self.assertEqual(server.get(f"operations/{operation['id']}")["state"], "succeeded")
        # Cases 1 to 4 of ISO 7816-3 12.1.3.
        for command in ("00708001", "0070000001", "00A4000C022FE2", "81E2910006BF3E035C015A00"):
            self.assertIn(command, tap.commands)

    def test_a_card_that_keeps_es10_closed_still_gets_a_modem(self):
        tap = Wiretap(self, lambda command: "6985" if command.startswith("81E2") else None)
        self.insert(port=tap.port)
        self.assertIn("STORE DATA with status 6985", self.refused("0", "--ipa", "ipad", status=1))
        done = self.eimlab("device", "--reader", "0", *NOWHERE, "--for", "100ms")
        self.assertEqual(done.stdout, "")
        self.assertRegex(done.stderr, "(?s)EID and eIM are unknown.*card-started")

    def test_readers_and_cards_that_will_not_do_are_explained(self):
        both = 'present: 0 "Virtual PCD 00 00", 1 "Virtual PCD 00 01"'
        for wanted, words in (("Gemalto", f'no reader matches "Gemalto"; {both}'), ("2", f'matches "2"; {both}'),
                              ("virtual", f'more than one reader matches "virtual"; {both}'),
                              ("1", '00 01": there is no card in it'), ("Virtual PCD 00 00", '00 00": there is no')):
            self.assertIn(words, self.refused(wanted))
        card = self.insert("--consumer", port=PORT + 1)
        self.assertIn("SGP.32 card", self.refused("1", "--ipa", "ipad", status=1))
        card.finish()
        self.pcscd.stop()
        self.assertIn("pcscd is not running", self.refused("0"))
        Pcscd(self, "/run/no-readers")
        self.assertIn("present: none", self.refused("0"))

    def test_options_that_would_have_no_effect_are_refused(self):
        for options, words in ((["--eid", EID], "for a simulated card"), (["--state", "s"], "for a simulated card"),
                               (["--eim-config", "x"], "needs --add-eim"), (["--polls", 1], "needs --ipa ipad"),
                               (["--reach", "a:b"], "--reach takes"),
                               (["--add-eim"], "--eim-config, --eim-cert or --api"),
                               (["--ipa", "ipad", "--device", self.write("d.json", {"fallbackAfter": "1s"})],
                                '"fallbackAfter" cannot be set')):
            self.assertIn(words, self.refused("0", *options))
        self.assertFalse((self.folder / "s").exists())
        self.assertIn("goes with --reader", self.eimlab("device", *NOWHERE, "--add-eim", status=2).stderr)


main()
