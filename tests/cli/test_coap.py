"""CoAP over DTLS against libcoap: its client polls our eIM, and our devices post to its server."""

import socket
import subprocess
from urllib.parse import urlsplit

from harness import main
from serving import EID, LIST, SECOND, Reply, ServerCase, eid, find, tlv, until

POLL = tlv("BF4F", tlv("5A", bytes.fromhex(EID)))
PATH = "/gsma/rsp2/asn1"


class Libcoap:
    """Stands in for the server of an Ipad, which then speaks through coap-client."""

    def __init__(self, case, server, *options, library="openssl"):
        self.case, self.url = case, server.ready["coap"]
        self.command = [f"coap-client-{library}", "-a", "127.0.0.1", "-B", "20", "-R",
                        case.write("ca.pem", server.ready["ca"]), *options]

    def run(self, message, *options, path=PATH):
        answer = self.case.folder / "answer"
        answer.write_bytes(b"")
        done = subprocess.run([*self.command, "-m", "post", "-f", self.case.write("request", message), "-o", answer,
                               *options, self.url + path], cwd=self.case.folder, capture_output=True, timeout=60)
        return answer.read_bytes(), (done.stdout + done.stderr).decode(errors="replace")

    def send(self, message):
        body, said = self.run(message)
        assert body, said
        return Reply(200, {}, body, None)


class Coap(ServerCase):
    def test_coap_client_gets_the_bytes_that_https_does(self):
        server = self.serve()
        server.post("devices", {"eid": EID})
        for library in ("openssl", "gnutls"):
            self.assertEqual(Libcoap(self, server, library=library).send(POLL).body.hex(), "bf4f03020101")
        self.assertEqual(server.send(POLL).body.hex(), "bf4f03020101")

    def test_coap_client_carries_a_package_and_its_result_in_small_blocks(self):
        server = self.serve()
        ipad = self.attach(server, 1)
        operation = server.post(f"devices/{ipad.eid}/operations", LIST)
        client = Libcoap(self, server, "-b", "32", "-t", "42")
        self.assertTrue(ipad.poll(client))
        self.assertEqual(server.outcome(operation["id"])["state"], "succeeded")
        self.assertEqual(ipad.acknowledged, ipad.packages)
        self.assertFalse(ipad.poll(client))

    def test_what_is_not_esipa_is_refused_with_a_reason(self):
        server = self.serve("--coap-path", "/esipa")
        client = Libcoap(self, server)
        for message, options, path, said in [
            (b"x", [], "/other", "4.04 ESipa is served at /esipa"),
            (POLL, ["-m", "put"], "/esipa", "4.05"),
            (b"{}", ["-t", "json"], "/esipa", "4.15"),
            (POLL, ["-A", "json"], "/esipa", "4.06"),
            (POLL[:-1], [], "/esipa", "4.00"),
        ]:
            self.assertIn(said, client.run(message, *options, path=path)[1])
        self.assertNotIn("url-path", server.log)
        self.assertEqual(find(client.send(POLL).body, "BF4F", "02"), b"\x02")
        until(lambda: "url-path" in server.log, "the finding")
        self.assertIn("4.04 strict mode", Libcoap(self, self.serve("--strict")).run(POLL, path="/esipa")[1])

    def test_the_port_is_a_setting(self):
        server = self.serve()
        port = urlsplit(server.ready["coap"]).port
        self.assertIn("--coap-port", self.refusal("--coap-port", port))
        self.assertIn("switched off", self.refusal("--no-coap", "--coap-port", port))
        self.assertIn("--coap-path", self.refusal("--coap-path", "esipa"))
        self.assertNotIn("coap", self.serve("--no-coap").ready)

    def test_the_servers_own_devices_can_use_it(self):
        # Over HTTPS, strict mode would refuse this path.
        server = self.serve("--devices", 1, "--coap", "--coap-port", 0, "--coap-path", "/esipa", "--strict")
        self.eimlab("profiles", "download", eid(10 ** 21 + 1), *server.flags)
        self.assertEqual(server.outcome(1)["state"], "succeeded")
        self.assertIn("--devices", self.refusal("--coap"))
        self.assertIn("not both", self.refusal("--coap", "--no-coap", "--devices", 1))

    def test_both_devices_switch_at_a_server_in_another_process(self):
        # The configuration's eimFqdn names the port of HTTPS, and the URL this one.
        server = self.serve("--coap-port", 0)
        steps = [{"queue": {"psmoList": [{"enable": {"iccid": SECOND}}]}, "as": "switch"},
                 {"wait": "1h", "until": {"operation": "switch", "state": "succeeded"}},
                 {"expect": {"trace": {"name": "Handshake", "text": "DTLSv1.2"}}},
                 {"expect": {"trace": {"layer": "http"}, "count": 0}}]
        for ipa in ("ipae", "ipad"):
            self.eimlab("run", self.write("switch.json", {"steps": steps}), "--ipa", ipa, "--skip-idle", "--eim",
                        server.ready["coap"], *server.flags)

    def start_echo(self):
        """libcoap's example server, which answers a POST with its body. DTLS is on the port after the one given."""
        with socket.socket(type=socket.SOCK_DGRAM) as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        self.eimlab("certs", "init", "pki")
        echo = subprocess.Popen(["coap-server-openssl", "-A", "127.0.0.1", "-p", str(port - 1), "-d", "1", "-e", "-L",
                                 "3", "-n", "-c", "pki/eim-tls.pem", "-j", "pki/eim-tls.key"], cwd=self.folder,
                                stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        self.addCleanup(echo.wait)
        self.addCleanup(echo.terminate)
        create = ["coap-client-notls", "-B", "1", "-m", "put", "-e", "made", f"coap://127.0.0.1:{port - 1}{PATH}"]
        until(lambda: echo.poll() is not None or b"made" in subprocess.run(create, capture_output=True).stdout, "it")
        return None if echo.poll() is not None else f"coaps://127.0.0.1:{port}"

    def test_both_devices_exchange_blocks_with_libcoaps_server(self):
        url = self.start_echo()
        steps = [{"wait": "1m", "until": {"trace": {"name": "GetEimPackage", "from": "eim"}}},
                 {"expect": {"sequence": [{"layer": "coap", "from": "eim", "text": "2.31 Continue"},
                                          {"layer": "coap", "from": "eim", "text": "Block2 0+/16"},
                                          {"layer": "coap", "from": "eim", "text": "Block2 1/16"}]}}]
        scenario = self.write("echo.json", {"device": {"coap": {"blockSize": 16}}, "steps": steps})
        for ipa in ("ipae", "ipad"):
            shown = self.eimlab("run", scenario, "--ipa", ipa, "--skip-idle", "-vvv", "--eim", url, "--certs", "pki",
                                "--eim-cert", "pki/eim-sign.pem", "--eim-ca", "pki/ci.pem").stdout
            self.assertIn("Handshake: DTLSv1.2", shown)


main()
