"""--pcap, --keylog and SSLKEYLOGFILE, as tshark reads them."""

import json
import os
import re
import resource
import signal
import stat
import subprocess
from collections import Counter, namedtuple
from unittest import mock
from urllib.parse import urlsplit

from harness import EIMLAB, SOURCE, main
from serving import EID, LIST, ServerCase, tlv, until

FIELDS = {"time": "frame.time_epoch", "title": "frame.comment", "info": "_ws.col.Info", "source": "_ws.col.Source",
          "destination": "_ws.col.Destination", "protocols": "frame.protocols", "stream": "tcp.stream",
          "flags": "tcp.flags", "port": "tcp.srcport", "uri": "http.request.uri", "status": "http.response.code",
          "coap": "coap.code", "instruction": "gsm_sim.apdu.ins", "expert": "_ws.expert.message",
          "severity": "_ws.expert.severity", "malformed": "_ws.malformed", "ip_sum": "ip.checksum.status",
          "tcp_sum": "tcp.checksum.status", "udp_sum": "udp.checksum.status"}
Packet = namedtuple("Packet", FIELDS)
WARNING = 0x600000
SYN, FIN = 0x02, 0x01
ESIPA = "/gsma/rsp2/asn1"
POLL = tlv("BF4F", tlv("5A", bytes.fromhex(EID)))
# Wireshark 4.0 knows neither Request-Tag (RFC 9175) nor the option that carries the protocol's version.
NEW_TO_WIRESHARK = re.compile(r"(,?(Invalid|Unknown) Option Number (292|2056))+")

os.environ.pop("SSLKEYLOGFILE", None)


def count(packets, text):
    return sum(text in packet.info for packet in packets)


def labs(packets):
    """The packets of each scenario or case, by its title."""
    found = {}
    for packet in packets:
        if packet.title:
            current = found.setdefault(packet.title, [])
        current.append(packet)
    return found


class Capture(ServerCase):
    def read(self, name, *options):
        """In one pass, so that a secret counts only if it comes before its packets."""
        checks = [word for layer in ("ip", "tcp", "udp") for word in ("-o", f"{layer}.check_checksum:TRUE")]
        fields = [word for field in FIELDS.values() for word in ("-e", field)]
        text = self.run_tool("tshark", "-n", "-r", name, *checks, *options, "-T", "fields", *fields).decode()
        return [Packet(*line.split("\t")) for line in text.splitlines()]

    def read_sound(self, name, *options):
        packets = self.read(name, *options)
        for packet in packets:
            if not NEW_TO_WIRESHARK.fullmatch(packet.expert):
                self.assertFalse(packet.malformed, packet)
                self.assertLess(max(map(int, (packet.severity or "0").split(","))), WARNING, packet)
            self.assertEqual((packet.ip_sum or "1", packet.tcp_sum or packet.udp_sum), ("1", "1"), packet)
            self.assertNotRegex(packet.info, "Application Data|Encrypted (Handshake|Alert)")
        times = [float(packet.time) for packet in packets]
        self.assertEqual(times, sorted(times))
        return packets

    def mode(self, name):
        return stat.S_IMODE((self.folder / name).stat().st_mode)

    def test_the_demo_shows_proactive_commands_and_decrypted_posts(self):
        (self.folder / self.write("demo.pcapng", bytes(1 << 20))).chmod(0o644)
        self.write("shared", "# of another program\n")
        with mock.patch.dict(os.environ, SSLKEYLOGFILE="shared"):
            said = self.eimlab("demo", "--pcap", "demo.pcapng", "--keylog", "keys").stdout
        packets = self.read_sound("demo.pcapng")
        for command in ("OPEN CHANNEL", "SEND DATA", "RECEIVE DATA", "CLOSE CHANNEL", "TIMER MANAGEMENT", "REFRESH"):
            self.assertTrue(count(packets, f"Proactive Command {command}"), command)
        # The first record is the ATR, and the summary leaves out STATUS.
        self.assertIn(f" {sum(packet.instruction not in ('', '0xf2') for packet in packets[1:])} APDUs", said)
        self.assertEqual(packets[0].time, "1767225600.000000000")
        self.assertTrue(count(packets, "A eim.lab.test A 192.0.2.10"))

        posts = Counter((packet.source, packet.destination, packet.uri) for packet in packets if packet.uri)
        self.assertEqual(posts["198.51.100.2", "192.0.2.11", "/gsma/rsp2/es9plus/getBoundProfilePackage"], 1)
        self.assertEqual(posts["198.51.100.1", "192.0.2.10", ESIPA], 10)
        self.assertEqual(sum(bool(packet.status) for packet in packets), sum(posts.values()))
        streams = {packet.stream for packet in packets if packet.stream}
        for flag in (SYN, FIN):
            self.assertEqual(Counter(packet.stream for packet in packets if int(packet.flags or "0", 16) & flag),
                             dict.fromkeys(streams, 2))

        self.assertEqual([self.mode(name) for name in ("demo.pcapng", "keys", "shared")], [0o600] * 3)
        keys = (self.folder / "keys").read_text()
        self.assertEqual((self.folder / "shared").read_text(), "# of another program\n" + keys)
        self.run_tool("editcap", "--discard-all-secrets", "demo.pcapng", "bare.pcapng")
        self.assertEqual(count(self.read("bare.pcapng"), "POST"), 0)
        self.assertEqual(count(self.read("bare.pcapng", "-o", "tls.keylog_file:keys"), "POST"), sum(posts.values()))

    def test_scenarios_in_one_file_keep_their_streams_and_secrets_apart(self):
        devices = {"coap": {"transport": "coaps"}, "ipad": {"ipa": "ipad"},
                   "ipad-coap": {"ipa": "ipad", "transport": "coaps"}}
        steps = [{"queue": LIST, "as": "list"}, {"wait": "5m"}, {"expect": {"operation": "list", "state": "succeeded"}}]
        names = [self.write(f"{name}.json", {"device": device, "steps": steps}) for name, device in devices.items()]
        network = [str(SOURCE / "scenarios" / "network" / f"{name}.json")
                   for name in ("ipv6", "tls-1.2-small-records", "tls-resumption")]
        self.eimlab("run", *names, *network, "--pcap", "all.pcapng")
        found = labs(self.read_sound("all.pcapng"))
        self.assertEqual(list(found), names + network)
        for name, packets in found.items():
            self.assertTrue(any(packet.coap == "2" if "coap" in name else packet.uri == ESIPA for packet in packets),
                            name)
            self.assertTrue(count(packets, ESIPA), name)
        self.assertEqual(count(found["ipad.json"], "OPEN CHANNEL"), 0)
        self.assertIn("0xe2", {packet.instruction for packet in found["ipad.json"]})
        self.assertEqual({packet.destination for packet in found[network[0]] if packet.uri == ESIPA},
                         {"2001:db8::a"})
        streams = [{packet.stream for packet in packets if packet.stream} for packets in found.values()]
        self.assertEqual(sum(map(len, streams)), len(set().union(*streams)))

    def test_each_suite_is_captured_case_by_case(self):
        suites = [json.loads(self.eimlab("check", suite, "--list", "--json").stdout)[0]["id"]
                  for suite in ("euicc", "ipa", "eim")]
        self.eimlab("check", "--case", ",".join(suites), "--pcap", "check.pcapng")
        found = labs(self.read_sound("check.pcapng"))
        self.assertEqual([title.split()[0] for title in found], suites)
        card, ipa, eim = found.values()
        self.assertTrue(count(card, "SELECT") and count(ipa, "POST") and count(eim, "POST"))

    def test_a_server_and_a_device_capture_their_outside_peers_but_not_the_api(self):
        server = self.serve("--pcap", "serve.pcapng", "--devices", 1)
        # Wireshark may take a chance port for that of another protocol.
        udp = urlsplit(server.ready["coap"]).port
        ports = ["-d", f"tcp.port=={server.esipa.port},tls", "-d", f"udp.port=={udp},dtls",
                 "-d", f"dtls.port=={udp},coap"]
        server.post("devices", {"eid": EID})
        server.send(POLL)
        until(lambda: any(packet.uri and packet.source == "127.0.0.1" for packet in self.read("serve.pcapng", *ports)),
              "the POST, while the server runs")

        self.run_tool("coap-client-openssl", "-a", "127.0.0.1", "-R", self.write("ca.pem", server.ready["ca"]), "-m",
                      "post", "-f", self.write("poll", POLL), server.ready["coap"] + ESIPA)
        self.eimlab("device", "--eim", server.ready["esipa"], *server.flags, "--eid",
                    "89049032000000000000000000000260", "--polls", 1, "--pcap", "device.pcapng")
        until(lambda: all("lastPoll" in device for device in server.all("devices")), "the server's own device")
        self.assertEqual(server.stop(signal.SIGINT), 0, server.log)

        packets = self.read_sound("serve.pcapng", *ports)
        self.assertTrue(count(packets, "Proactive Command OPEN CHANNEL"))
        posts = Counter(packet.source for packet in packets if packet.uri == ESIPA)
        self.assertEqual(posts["127.0.0.1"], 2)
        self.assertTrue(posts["198.51.100.1"])
        self.assertEqual(sum(packet.coap == "2" for packet in packets), 1)
        self.assertNotIn(str(server.api.port), {packet.port for packet in packets if packet.source == "127.0.0.1"})
        self.assertEqual([packet.uri for packet in self.read_sound("device.pcapng", *ports) if packet.uri], [ESIPA])
        for name in ("serve.pcapng", "device.pcapng"):
            self.assertNotIn(server.token.encode(), (self.folder / name).read_bytes())

    def test_a_file_that_cannot_be_written_stops_all_before_it_starts(self):
        self.write("old", "kept")
        for arguments, said in [
            (["demo", "--pcap", "absent/a"], "--pcap: cannot write absent/a: No such file"),
            (["serve", "--port", 0, "--api-port", 0, "--pcap", "new", "--keylog", "."], "--keylog: cannot write .: Is"),
            (["check", "--pcap", "old", "--keylog", "./old"], "--pcap and --keylog name the same file"),
            (["demo", "--pcap", "-"], "not standard output"),
            (["run", "absent.json", "--pcap", "old", "--keylog", "new"], "absent.json"),
        ]:
            done = self.eimlab(*arguments, status=2)
            self.assertIn(said, done.stderr)
            self.assertEqual(done.stdout, "")
        self.assertEqual({path.name: path.read_text() for path in self.folder.iterdir()}, {"old": "kept"})

    def test_an_interrupted_check_keeps_its_last_packets(self):
        for name in ("INT", "TERM"):
            card = f"read reset; echo 3B00; read first; echo 6A82; read second; kill -{name} $PPID; read end"
            done = subprocess.run([EIMLAB, "check", "euicc", "--case", "U001", "--allow-changes",
                                   "--card-command", card, "--pcap", "cut"],
                                  cwd=self.folder, capture_output=True, timeout=60,
                                  preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
            self.assertEqual(done.returncode, -signal.Signals["SIG" + name], done.stdout + done.stderr)
            self.assertEqual((self.folder / "cut").read_bytes().count(bytes([2, 4, 4]) + bytes(9)), 2)
        self.assertEqual(len(self.read("cut")), 2)

    def test_a_full_disk_is_reported_and_leaves_a_whole_file(self):
        done = subprocess.run([EIMLAB, "demo", "--pcap", "full.pcapng"], cwd=self.folder, capture_output=True,
                              text=True, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20001, 20001)))
        self.assertEqual((done.returncode, done.stderr),
                         (2, "eimlab: error: cannot write full.pcapng any further: File too large\n"))
        self.assertIn("pass ", done.stdout)
        self.read("full.pcapng")


if __name__ == "__main__":
    main()
