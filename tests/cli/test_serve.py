"""`eimlab serve` as a process: how it starts and stops, its keys and addresses, and the commands of its manual."""

import base64
import json
import os
import re
import shlex
import signal
import socket
import ssl
import stat

from harness import SOURCE, main
from serving import EID, ESIPA_HEADERS, LIST, SECOND, Ipad, Process, ServerCase, eid, find, tlv, until

POLL = tlv("BF4F", tlv("5A", bytes.fromhex(EID)))
NO_PACKAGE = bytes.fromhex("BF4F03020101")


class Serve(ServerCase):
    def curl(self, server, host="127.0.0.1"):
        """Polls, trusting only the ready line's `ca`. `host` is the name to verify, never one to look up."""
        headers = [word for name, value in ESIPA_HEADERS.items() for word in ("-H", f"{name}: {value}")]
        return self.run_tool("curl", "-q", "-sS", "--fail", "--noproxy", "*", *headers, "--data-binary", "@-",
                             "--cacert", self.write("ca.pem", server.ready["ca"]),
                             "--connect-to", f"::{server.esipa.netloc}",
                             f"https://{host}:{server.esipa.port}/gsma/rsp2/asn1", stdin=POLL)

    def issue(self, name, issuer=None, extension="basicConstraints=critical,CA:TRUE"):
        """Makes NAME.pem and NAME.key with openssl, and returns the certificate as DER."""
        self.run_tool("openssl", "req", "-x509", "-config", self.write("empty.cnf", ""), "-newkey", "ec", "-pkeyopt",
                      "ec_paramgen_curve:P-256", "-noenc", "-subj", f"/CN={name}", "-addext", extension,
                      "-keyout", f"{name}.key", "-out", f"{name}.pem",
                      *(["-CA", f"{issuer}.pem", "-CAkey", f"{issuer}.key"] if issuer else []))
        return ssl.PEM_cert_to_DER_cert((self.folder / f"{name}.pem").read_text())

    def test_the_ready_line_is_all_that_curl_needs(self):
        server = self.serve("-v")
        self.assertEqual(list(server.ready), ["esipa", "api", "token", "ca", "smdp", "smds", "coap", "console"])
        self.assertRegex(server.ready["esipa"], r"^https://127\.0\.0\.1:\d+$")
        self.assertRegex(server.ready["api"], r"^http://127\.0\.0\.1:\d+$")
        self.assertEqual(self.curl(server).hex().upper(), "BF4F03020102")
        self.run_tool("curl", "-q", "-sS", "--fail", "--noproxy", "*", "-H", f"Authorization: Bearer {server.token}",
                      "-d", json.dumps({"eid": EID}), server.ready["api"] + "/api/v1/devices")
        self.assertEqual(self.curl(server, "localhost"), NO_PACKAGE)
        self.assertEqual((server.stop(signal.SIGINT), server.rest), (0, ""))
        self.assertRegex(server.log, r"(?m)^\d{4}-\S+Z eim > ipa: GetEimPackage: noEimPackageAvailable$")
        self.assertEqual([path.name for path in self.folder.iterdir()], ["ca.pem"])

    def test_curl_polls_in_json(self):
        server = self.serve()

        def call(function, body):
            return json.loads(self.run_tool(
                "curl", "-q", "-sS", "--fail", "--noproxy", "*", "-H", "Content-Type: application/json;charset=UTF-8",
                "--cacert", self.write("ca.pem", server.ready["ca"]), "-d", json.dumps(body),
                f"{server.ready['esipa']}/gsma/rsp2/esipa/{function}"))

        server.post("devices", {"eid": EID})
        status = {"subjectCode": "8.1.1", "reasonCode": "3.7", "message": "noEimPackageAvailable"}
        self.assertEqual(call("getEimPackage", {"eidValue": EID}), {
            "header": {"functionExecutionStatus": {"status": "Failed", "statusCodeData": status}},
            "eimPackageError": 1})
        operation = server.post(f"devices/{EID}/operations", {"ipaEuiccDataRequest": {"tagList": "81"}})
        request = base64.b64decode(call("getEimPackage", {"eidValue": EID})["ipaEuiccDataRequest"])
        self.assertEqual(find(request, "BF52", "5C"), b"\x81")
        data = tlv("BF52", tlv("A0", tlv("81", b"smdp.example") + tlv("87", find(request, "BF52", "83"))))
        self.assertEqual(
            call("provideEimPackageResult", {"eidValue": EID, "eimPackageResult": base64.b64encode(data).decode()}),
            {"header": {"functionExecutionStatus": {"status": "Executed-Success"}}})
        self.assertEqual(server.outcome(operation["id"])["state"], "succeeded")

    def test_the_log_has_changes_and_findings_and_cannot_be_steered(self):
        server = self.serve()
        ipad = self.attach(server, 1)
        server.post(f"devices/{EID}/operations", LIST)
        ipad.poll(server)
        with server.tls.wrap_socket(socket.create_connection(("127.0.0.1", server.esipa.port)),
                                    server_hostname="localhost") as client:
            client.sendall(b"POST /gsma/rsp2/asn1 HTTP/1.1\r\nHost: localhost\r\nUser-Agent: \x1b[2J\r\n\r\n")
            client.recv(100)
        server.stop()
        self.assertRegex(server.log,
                         r"(?s)operation.queued.*operation.succeeded.* eim: finding about the IPA: .*\\x1B\[2J")
        self.assertNotIn("GetEimPackage", server.log)

    def test_keys_and_token_are_random_unless_kept(self):
        first, other = self.serve("--state", "lab"), self.serve()
        for key in ("token", "ca"):
            self.assertNotEqual(first.ready[key], other.ready[key])
        signing_key = first.get("eim")["decoded"]["eimPublicKeyData"]
        self.assertNotEqual(other.get("eim")["decoded"]["eimPublicKeyData"], signing_key)
        first.stop()
        again = self.serve("--state", "lab", port=first.esipa.port)
        self.assertEqual(*([server.ready[key] for key in ("esipa", "token", "ca")] for server in (again, first)))
        self.assertEqual(again.get("eim")["decoded"]["eimPublicKeyData"], signing_key)
        secrets = [self.folder / "lab/token", self.folder / "lab/pki/ci.key", *self.folder.glob("lab/pki/*.key")]
        self.assertEqual({stat.S_IMODE(path.stat().st_mode) for path in secrets}, {0o600})
        again.stop()
        for options, token in (([], "inherited"), (["--token", "given"], "given")):
            server = self.serve("--state", "lab", *options, env={**os.environ, "EIMLAB_TOKEN": "inherited"})
            self.assertEqual(server.token, token)
            self.eimlab("devices", "list", "--state", "lab")
            server.expect(401, "GET", "/api/v1", Authorization=f"Bearer {first.token}")
            server.stop()

    def test_with_certs_only_the_named_cis_are_trusted(self):
        for name in ("pki", "other"):
            self.eimlab("certs", "init", name)
        server = self.serve("--certs", "pki", "--trust", "other/ci.pem")
        self.assertEqual(server.ready["ca"], (self.folder / "pki/ci.pem").read_text())
        self.assertIn("ciPKUnknown", server.expect(422, "POST", "/api/v1/devices",
                                                   Ipad(self, server, 1).registration)["detail"])
        for name in ("pki", "other"):
            self.eimlab("devices", "add", EID, "--euicc-cert", f"{name}/euicc.pem", "--eum-cert",
                        self.write("eum.der", ssl.PEM_cert_to_DER_cert((self.folder / name / "eum.pem").read_text())),
                        *server.flags)
            self.assertTrue(server.get(f"devices/{EID}")["certificatesValidated"])
            self.eimlab("devices", "remove", EID, *server.flags)

    def test_the_users_own_keys_serve_and_sign(self):
        root, middle = self.issue("root"), self.issue("middle", "root")
        self.issue("tls", "middle", "subjectAltName=DNS:eim.example")
        signer = self.issue("signer")
        self.write("chain.pem", "".join((self.folder / name).read_text() for name in ("tls.pem", "middle.pem")))
        own = ["--tls-cert", "chain.pem", "--tls-key", "tls.key", "--public-name", "eim.example"]
        server = self.serve(*own, "--tls-anchor", "root.pem", "--signing-key", "signer.key", "--signing-cert",
                            "signer.pem", "--public-port", 443, "--devices", 1)
        configuration = bytes.fromhex(server.get("eim")["configuration"])
        self.assertEqual([find(configuration, "30", *path) for path in (["81"], ["A5", "A1"], ["A6", "A1"])],
                         [b"eim.example", find(signer, "30"), find(root, "30")])
        server.post("devices", {"eid": EID})
        self.assertEqual(self.curl(server, "eim.example"), NO_PACKAGE)
        operation = server.post(f"devices/{server.all('devices')[1]['eid']}/operations", LIST)
        self.assertEqual(server.outcome(operation["id"])["state"], "succeeded")
        self.assertNotIn("warning", server.log)

        anchor = self.serve(*own).get("eim")["decoded"]["trustedPublicKeyDataTls"]
        self.assertEqual(anchor, {"trustedCertificateTls": middle.hex().upper()})
        anchor = self.serve(*own, "--tls-anchor-key").get("eim")["decoded"]["trustedPublicKeyDataTls"]
        key = self.run_tool("openssl", "pkey", "-in", "tls.key", "-pubout", "-outform", "DER")
        self.assertEqual(anchor, {"trustedEimPkTls": key.hex().upper()})
        for options, cause in ((own[:4], "name mismatch"), (own + ["--tls-anchor", "signer.pem"], "unknown issuer")):
            server = self.serve(*options)
            server.stop()
            self.assertRegex(server.log, "warning: cards that dial .* will refuse it: .*" + cause)

    def test_a_public_name_gets_into_the_certificate(self):
        server = self.serve("--public-name", "eim.example", "--listen", "127.0.0.2")
        self.assertEqual(server.get("eim")["decoded"]["eimFqdn"], f"eim.example:{server.esipa.port}")
        server.post("devices", {"eid": EID})
        for host in ("eim.example", "127.0.0.2", "localhost", "127.0.0.1"):
            self.assertEqual(self.curl(server, host), NO_PACKAGE)

    def test_ipv6(self):
        try:
            socket.create_server(("::1", 0), family=socket.AF_INET6).close()
        except OSError:
            self.skipTest("this machine has no IPv6 loopback")
        server = self.serve("--listen", "::1", "--api-listen", "[::1]")
        self.assertEqual((server.esipa.hostname, server.api.hostname), ("::1", "::1"))
        self.assertEqual(server.get("eim")["decoded"]["eimFqdn"], server.esipa.netloc)
        self.eimlab("devices", "add", EID, *server.flags)
        self.assertEqual(server.send(POLL).body, NO_PACKAGE)

    def test_what_cannot_start_says_why(self):
        with socket.create_server(("127.0.0.1", 0)) as taken:
            port = taken.getsockname()[1]
            for ports, who in (((port, 0), "ESipa"), ((0, port), "the API")):
                done = self.eimlab("serve", "--port", ports[0], "--api-port", ports[1], status=2)
                self.assertRegex(done.stderr, f"{who}.*127.0.0.1:{port}.* in use")
        self.issue("one")
        self.issue("two")
        self.run_tool("openssl", "genpkey", "-algorithm", "RSA", "-pkeyopt", "rsa_keygen_bits:1024", "-out", "rsa.key")
        self.write("cut.pem", (self.folder / "one.pem").read_text() + (self.folder / "two.pem").read_text()[:200])
        for options, cause in (
                (["--listen", "eim.example"], "--listen"), (["--listen", "127.0.0.1:1"], "different ports"),
                (["--public-name", "eim.example:443"], "--public-port"), (["--api-host", "a b"], "host name"),
                (["--poll-interval", "10ms"], "at least 1s"), (["--token", "two words"], "without spaces"),
                (["--eim-id", "x" * 129], "eimId"), (["--state", "one.pem"], "one.pem"), (["--trust", "no"], "no: "),
                (["--tls-cert", "one.pem"], "go together"), (["--signing-cert", "one.pem"], "needs --signing-key"),
                (["--tls-cert", "one.pem", "--tls-key", "two.key"], "does not belong"),
                (["--tls-cert", "one.pem", "--tls-key", "rsa.key"], "rsa.key.*RSA"),
                (["--tls-cert", "cut.pem", "--tls-key", "one.key"], "cut.pem: certificate 2"),
                (["--signing-cert", "one.pem", "--signing-key", "two.key"], "one.pem and two.key")):
            self.assertRegex(self.refusal(*options), cause)

    def test_the_commands_of_the_welcome_work(self):
        self.eimlab("certs", "init", "pki")
        for options in (["--devices", 2, "--state", "my 'lab'"], ["--certs", "pki"]):
            server = Process(self, "serve", "--port", 0, "--api-port", 0, *options)
            lines = [server.read_line()]
            while not re.search("--wait|--polls", lines[-1]):
                lines.append(server.process.stdout.readline())
                self.assertTrue(lines[-1])
            script = "set -e\n" + "".join(lines).partition("terminal:\n")[2]
            kept = "--state" in options
            self.assertIn("succeeded", self.shell(script + ("" if kept else "eimlab operations list")))
            self.assertEqual("TOKEN" in script, not kept)

    def test_simulated_devices_are_distinct_and_valid(self):
        devices = self.serve("--devices", 101).all("devices")
        self.assertEqual([device["eid"] for device in devices], [eid(10 ** 21 + number) for number in range(1, 102)])
        self.assertTrue(all(device["certificatesValidated"] for device in devices))

    def test_the_manual_switches_a_profile_between_two_processes(self):
        section = (SOURCE / "docs/server.md").read_text().split("\n## ")[1]
        start, attach, switch = (block.splitlines() for block in re.findall(r"```sh\n(.*?)```", section, re.S))
        server = self.serve(*shlex.split(*start)[2:])
        attach = [line.replace("https://127.0.0.1:8443", server.ready["esipa"]) for line in attach]
        self.assertTrue(all(server.ready["esipa"] in line or "://" not in line for line in attach))
        for line in attach[:-1]:
            self.shell(line)
        device = Process(self, *shlex.split(attach[-1])[1:])
        self.assertRegex("".join(map(self.shell, switch)), rf"(?s)succeeded.*enableResult ok.*{SECOND} +enabled")
        until(lambda: "REFRESH" in device.log, "the device's side of it")
        self.assertEqual(device.stop(), 0)

    def test_the_manual_names_every_option(self):
        manual = (SOURCE / "docs/server.md").read_text()
        for option in re.findall(r"^  (-\S+)", self.eimlab("serve", "--help").stdout, re.M):
            self.assertRegex(manual, f"`{option}[ `]")


main()
