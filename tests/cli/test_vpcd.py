"""`card --vpcd`, against a socket of the test's that plays vpcd."""

import signal
import socket

from harness import Case, main
from serving import PATIENCE, Process

POWER_OFF, POWER_ON, RESET, GET_ATR = "00", "01", "02", "04"
SELECT_ICCID, READ = "00A4000C022FE2", "00B000000A"


class Vpcd(Case):
    def insert(self, *options, host="127.0.0.1"):
        with socket.create_server(("127.0.0.1", 0)) as listener:
            listener.settimeout(PATIENCE)
            card = Process(self, "card", "--vpcd", f"{host}:{listener.getsockname()[1]}", *options)
            self.peer = listener.accept()[0]
        self.addCleanup(self.peer.close)
        return card

    def send(self, *messages):
        self.peer.sendall(b"".join((len(m) // 2).to_bytes(2, "big") + bytes.fromhex(m) for m in messages))

    def ask(self, *messages):
        self.send(*messages)
        length = int.from_bytes(self.peer.recv(2, socket.MSG_WAITALL), "big")
        return self.peer.recv(length, socket.MSG_WAITALL).hex().upper()

    def test_power_reset_atr_and_commands(self):
        card = self.insert("--device", self.write("card.json", {"card": {"atr": "3B021450"}}), host="localhost")
        self.assertEqual(self.ask(GET_ATR), "3B021450")
        self.assertEqual(self.ask(POWER_ON, SELECT_ICCID), "9000")
        self.assertEqual(self.ask(GET_ATR), "3B021450")
        self.assertEqual(self.ask(READ), "989909000000000010F49000")
        self.assertEqual(self.ask(RESET, READ), "6986")
        self.assertEqual(self.ask(POWER_OFF, GET_ATR), "3B021450")
        self.assertEqual(self.ask(SELECT_ICCID), "6F00")
        self.assertEqual(self.ask(POWER_ON, SELECT_ICCID), "9000")
        self.assertEqual(card.stop(signal.SIGINT), 0, card.log)
        self.assertEqual(self.peer.recv(1), b"")

    def test_commands_of_any_length_are_answered(self):
        card = self.insert()
        for command in ("", "00A4", "00A4000C" + "FF" * 65531):
            self.assertEqual(self.ask(command), "6700")
        self.peer.close()
        self.assertEqual(card.stop(None), 0, card.log)
        self.assertIn("vpcd has closed the connection", card.log)

    def test_a_peer_that_is_no_vpcd_is_named(self):
        for sent, words in (("000103", "control byte 03"), ("000500A4", "offset 4 of a message")):
            card = self.insert()
            self.peer.sendall(bytes.fromhex(sent))
            self.peer.close()
            self.assertEqual(card.stop(None), 1)
            self.assertIn(words, card.log)

    def test_bad_addresses_are_explained(self):
        with socket.socket() as unused:
            unused.bind(("127.0.0.1", 0))
            address = f"127.0.0.1:{unused.getsockname()[1]}"
            self.assertIn(f"nobody listens at {address}", self.eimlab("card", "--vpcd", address, status=1).stderr)
            self.assertIn("either --stdio or", self.eimlab("card", "--vpcd", address, "--stdio", status=2).stderr)
        for text in ("localhost", ":1", "127.0.0.1:", "127.0.0.1:65536", "127.0.0.1:1:2", "[::1]", "[::1]1"):
            self.assertIn("is not HOST:PORT", self.eimlab("card", "--vpcd", text, status=2).stderr)

    def test_options_that_a_stored_card_already_meets_draw_no_warning(self):
        for option, state in (("--consumer", "a"), ("--no-eim", "b")):
            for _ in range(2):
                self.assertEqual(self.eimlab("card", "--stdio", option, "--state", state).stderr, "")
        self.assertIn("--consumer is for a new", self.eimlab("card", "--stdio", "--consumer", "--state", "b").stderr)


main()
