"""Injection between processes: curl into `device`, and `serve` into its own devices and into another's."""

import base64
import http.client
import json
import shutil
import socket
import ssl
import subprocess

from harness import main
from serving import (EID, ESIPA_HEADERS, LIST, PATIENCE, SECOND, Process, Server, ServerCase, eid, exchange, find, tlv,
                     until)

ASN1 = "/gsma/rsp2/asn1", "application/x-gsma-rsp-asn1"
JSON = "/gsma/rsp2/esipa/transferEimPackage", "application/json"
ASK_CAPABILITIES = tlv("BF52", tlv("5C", b"\xA8"))
NEVER_POLLS = {"firstPoll": "1d", "pollInterval": "1d"}


class Injection(ServerCase):
    def device(self, *options):
        device = Process(self, "device", "--device", self.write("device.json", NEVER_POLLS), "--inject", 0, *options)
        identity = json.loads(device.read_line())
        until(lambda: "is registered on network" in device.log, "service")
        return device, identity

    def curl(self, address, binding, body, *credentials):
        """The HTTP status, 0 if there is none, and the body."""
        done = subprocess.run(["curl", "-q", "-s", "--noproxy", "*", "--max-time", "60", "--cacert", "pki/ci.pem",
                               *credentials, "-H", "Content-Type: " + binding[1], "-H",
                               "X-Admin-Protocol: gsma/rsp/v2.1.0", "--data-binary", "@-", "-w", "%{http_code}",
                               f"https://{address}{binding[0]}"], cwd=self.folder, input=body, capture_output=True)
        return int(done.stdout[-3:]), done.stdout[:-3]

    def signed(self, counter):
        """A getRAT package, signed by openssl."""
        package = tlv("30", tlv("80", b"eim.lab.test"), tlv("5A", bytes.fromhex(EID)), tlv("81", bytes([counter])),
                      tlv("A0", tlv("A6")))
        der = subprocess.run(["openssl", "dgst", "-sha256", "-sign", "pki/eim-sign.key"], cwd=self.folder, check=True,
                             input=package + tlv("84", b"\0"), capture_output=True).stdout
        r, s = der[4:4 + der[3]], der[6 + der[3]:]
        return tlv("BF51", package, tlv("5F37", *(half[-32:].rjust(32, b"\0") for half in (r, s))))

    def test_i036_i037_curl_injects_with_the_eims_client_certificate(self):
        if not (shutil.which("curl") and shutil.which("openssl")):
            self.skipTest("it needs curl and openssl")
        self.eimlab("certs", "init", "pki")
        self.eimlab("certs", "init", "other")
        server = Server(self, "--certs", "pki")
        eim = "--cert", "pki/eim-tls.pem", "--key", "pki/eim-tls.key"
        for ipa in ("ipae", "ipad"):
            device, identity = self.device("--eim", server.ready["esipa"], "--eim-cert", "pki/eim-sign.pem", "--eim-ca",
                                           "pki/ci.pem", "--eim-id", "eim.lab.test", "--certs", "pki", "--ipa", ipa,
                                           "--eid", EID, "--inject-tls-server", "ipa")
            address = identity["injection"]["address"]
            self.assertRegex(address, r"^127\.0\.0\.1:[1-9][0-9]*$")

            def transfer(content, *more):
                status, body = self.curl(address, ASN1, tlv("BF4E", content), *eim, *more)
                self.assertEqual(status, 200, device.log)
                return find(body, "BF4E")

            package = self.signed(1)
            for stranger in ((), ("--cert", "other/eim-tls.pem", "--key", "other/eim-tls.key")):
                for version in ("1.2", "1.3"):
                    self.assertEqual(self.curl(address, ASN1, tlv("BF4E", package), *stranger, "--tls-max", version),
                                     (0, b""))
            number = find(transfer(package, "--tls-max", "1.2"), "BF51", "A0", "30", "83")
            self.assertIsNotNone(number)
            stored = tlv("BF52", tlv("5C", b"\xA2"))
            self.assertIsNotNone(find(transfer(stored), "BF52", "A0", "A2", "BF51"))
            self.assertEqual(transfer(tlv("BF53", tlv("80", number))), b"\x05\0")
            self.assertEqual(find(transfer(stored), "BF52", "A0", "A2"), b"")
            self.assertEqual(find(transfer(package), "BF51", "A1", "30", "02"), b"\x04")
            self.assertEqual(transfer(tlv("BF55")), b"\x02\x01\x02")
            self.assertEqual(transfer(tlv("BF51", b"\x30\0")), b"\x02\x01\x01")

            request = {"ipaEuiccDataRequest": base64.b64encode(ASK_CAPABILITIES).decode()}
            status, body = self.curl(address, JSON, json.dumps(request).encode(), *eim)
            answer = base64.b64decode(json.loads(body)["ipaEuiccDataResponse"])
            self.assertEqual((status, find(answer, "BF52", "A0", "A8", "81")), (200, b"\x05\xA0"))
            self.assertEqual(self.curl(address, JSON, b"{", *eim)[0], 400)
            self.assertEqual(self.curl(address, ASN1, b"\x30\0", *eim)[0], 400)
            self.assertEqual(self.curl(address, (ASN1[0], "text/plain"), b"hello", *eim)[0], 415)

    def call_as_tls_server(self, identity, path, body, headers):
        host, port = identity["injection"]["address"].split(":")
        tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        tls.load_cert_chain(self.folder / "pki/eim-tls.pem", self.folder / "pki/eim-tls.key")
        connection = http.client.HTTPConnection(host, port)
        connection.sock = tls.wrap_socket(socket.create_connection((host, port), PATIENCE), server_side=True)
        return exchange(connection, "POST", path, body, headers)

    def test_an_outside_caller_is_the_tls_server_and_its_deviations_are_refused_only_in_strict_mode(self):
        self.eimlab("certs", "init", "pki")
        server = Server(self, "--certs", "pki")
        request = tlv("BF4E", ASK_CAPABILITIES)
        broken = {"ipaEuiccDataRequest": base64.b64encode(ASK_CAPABILITIES).decode() + "\n"}
        deviations = (("url-path", "/ipa", request, ESIPA_HEADERS),
                      ("admin-protocol", ASN1[0], request, {"Content-Type": ASN1[1]}),
                      ("irregular-encoding", JSON[0], json.dumps(broken), {**ESIPA_HEADERS, "Content-Type": JSON[1]}))
        overlong = b"\xBF\x4E\x81" + request[2:]
        for number, strict in enumerate(((), ("--strict",))):
            _, identity = self.device("--eim", server.ready["esipa"], *server.flags, "--certs", "pki", "--eid",
                                      eid(number + 1), *strict)
            for finding, *call in deviations:
                reply = self.call_as_tls_server(identity, *call)
                self.assertEqual((reply.status, f"strict mode refuses {finding}".encode() in reply.body),
                                 (400, True) if strict else (200, False), finding)
            reply = self.call_as_tls_server(identity, ASN1[0], overlong, ESIPA_HEADERS)
            self.assertEqual(find(reply.body, "BF4E") == b"\x02\x01\x01", bool(strict))
            reply = self.call_as_tls_server(identity, ASN1[0], request, ESIPA_HEADERS)
            self.assertEqual(find(reply.body, "BF4E", "BF52", "A0", "A8", "81"), b"\x05\xA0")

    def test_an_address_is_given_later_kept_through_a_restart_and_removed(self):
        server = Server(self, "--state", "lab")
        device, identity = self.device("--eim", server.ready["esipa"], *server.flags, "--inject-tls-server", "ipa")
        path = f"/api/v1/devices/{identity['eid']}"
        self.assertEqual(server.expect(200, "GET", path)["injection"], identity["injection"])
        self.eimlab("devices", "inject", identity["eid"], "--off", *server.flags)
        added = self.eimlab("devices", "add", eid(7), "--inject", identity["injection"]["address"], "--json",
                            *server.flags)
        self.assertEqual(json.loads(added.stdout)["injection"]["tlsServer"], "eim")
        operation = server.post(f"devices/{identity['eid']}/operations", LIST)
        for body, cause in (({}, "address"), ({**identity["injection"], "binding": "xml"}, "binding")):
            self.assertIn(cause, server.expect(422, "PUT", path + "/injection", body)["detail"])
        self.assertNotIn("injection", server.expect(200, "GET", path))
        self.eimlab("devices", "inject", identity["eid"], "--inject", identity["injection"]["address"],
                    "--inject-binding", "json", "--inject-anchor", self.write("ci.der", bytes.fromhex(
                        identity["injection"]["anchor"])), *server.flags)
        self.assertEqual(server.outcome(operation["id"])["state"], "succeeded")
        self.assertEqual(server.stop(), 0)
        server = Server(self, "--state", "lab")
        self.assertEqual(server.outcome(server.post(f"devices/{identity['eid']}/operations", LIST)["id"])["state"],
                         "succeeded")
        self.assertEqual(server.expect(200, "GET", path)["polls"], 0)
        self.assertIn("TransferEimPackage", device.log)

    def test_the_server_injects_into_its_own_devices(self):
        server = Server(self, "--devices", 2, "--inject", "--poll-interval", "1d")
        second = server.get("devices")["items"][1]["eid"]
        until(lambda: server.get("devices")["items"][0]["polls"], "service")
        operation = server.post(f"devices/{second}/operations", {"psmoList": [{"enable": {"iccid": SECOND}}]})
        self.assertEqual(server.outcome(operation["id"])["state"], "succeeded")
        self.assertIn("goes with --devices", self.eimlab("serve", "--inject", status=2).stderr)


main()
