"""Profile downloads from `eimlab serve`: its SM-DP+ and SM-DS, the eIM's relay, and the commands for them."""

import http.client
import json
import re
import select
import shlex
import shutil
import signal
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from urllib.parse import urlsplit

from harness import SOURCE, main
from serving import EID, PATIENCE, Process, Server, ServerCase, eid, exchange, until

SIMULATED = [eid(10 ** 21 + number) for number in range(1, 5)]
# InitiateAuthentication with any challenge, and an EUICCInfo1 of version 2.2.0 whose CI nobody has.
INITIATE = {"euiccChallenge": "AAECAwQFBgcICQoLDA0ODw==", "euiccInfo1": "vyAPggMCAgCpAwQBAaoDBAEB"}


def order(server: Server, number: int) -> dict[str, Any]:
    return server.get(f"smdp/orders/{number}")


def metric(server: Server, name: str) -> int:
    text = server.call("GET", "/metrics").body.decode()
    return int(re.findall(rf"(?m)^eimlab_{re.escape(name)} (\d+)$", text)[0])


def trigger(server: Server, device: str, code: str) -> int:
    body = {"profileDownloadTriggerRequest": {"profileDownloadData": {"activationCode": code}}}
    return server.post(f"devices/{device}/operations", body)["id"]


def initiate(server: Server, site: str, address: str) -> str:
    """Calls that server with only `ca` as trust, verifying the host of `address`. Returns the refusal's subject."""
    url = urlsplit(server.ready[site])
    connection = http.client.HTTPConnection(url.hostname, url.port)
    connection.sock = server.tls.wrap_socket(socket.create_connection((url.hostname, url.port), PATIENCE),
                                             server_hostname=address.partition(":")[0])
    reply = exchange(connection, "POST", "/gsma/rsp2/es9plus/initiateAuthentication",
                     json.dumps({**INITIATE, "smdpAddress": address}),
                     {"Content-Type": "application/json", "X-Admin-Protocol": "gsma/rsp/v2.2.0"})
    return reply.json["header"]["functionExecutionStatus"]["statusCodeData"]["subjectCode"]


@contextmanager
def neighbours() -> Iterator[tuple[int, int]]:
    """A free port, and the next one, which is taken meanwhile."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as taken:
            port = taken.getsockname()[1]
            try:
                socket.create_server(("127.0.0.1", port - 1)).close()
            except OSError:
                continue
            yield port - 1, port
            return


class Download(ServerCase):
    def test_the_manual_downloads_and_enables_both_ways(self) -> None:
        blocks = re.findall(r"```sh\n(.*?)```", (SOURCE / "docs/server.md").read_text().replace("\\\n", ""), re.S)
        server = self.serve(*shlex.split(blocks[0])[2:])
        ports = {"8443": server.esipa.port, "8444": urlsplit(server.ready["smdp"]).port}
        attach, _, indirect, direct = (re.sub(r"(?<=:)\d{4}\b", lambda port: str(ports[port[0]]), block)
                                       for block in blocks[1:5])
        *prepare, switch_on = attach.splitlines()
        self.shell("set -e\n" + "\n".join(prepare))
        Process(self, *shlex.split(switch_on.replace("interval 2s", "interval 1s"))[1:])

        self.shell("set -e\n" + direct)
        self.assertEqual(order(server, 1)["profileState"], "enabled")
        self.assertEqual(metric(server, 'esipa_requests_total{function="GetBoundProfilePackage"}'), 0)

        self.assertRegex(self.shell("set -e\n" + indirect), rf"(?s)succeeded.*successResult.*enableResult ok.*{EID}")
        until(lambda: order(server, 2).get("profileState") == "enabled", "the notification")
        self.assertEqual(metric(server, 'esipa_requests_total{function="GetBoundProfilePackage"}'), 1)
        # The built-in profile names smdp.lab.test.
        until(lambda: metric(server, 'forwarding{state="forwarded"}') == 3, "install, disable and enable")
        self.assertRegex(self.eimlab("notifications", "list", *server.flags).stdout, r"smdp\.lab\.test +forwarded")

    def test_every_way_to_name_a_download_works_on_both_routes(self) -> None:
        servers = [self.serve("--devices", 4, "--poll-interval", "1s", *route) for route in ([], ["--direct"])]
        for server in servers:
            code = self.eimlab("orders", "add", "--confirmation-code", "1234", *server.flags).stdout.strip()
            self.assertRegex(code, rf"^1\${re.escape(urlsplit(server.ready['smdp']).netloc)}\$[A-Z0-9-]+\$.*\$1$")
            for device, way in zip(SIMULATED, ([f"LPA:{code}", "--confirmation-code", "1234"], ["--default-smdp"],
                                               ["--smds"], [])):
                self.eimlab("profiles", "download", device, *way, *server.flags)
        for server, relayed in zip(servers, (4, 0)):
            # On the direct route only the device could know the code.
            failures = 0 if relayed else 1
            states = [server.outcome(number)["state"] for number in range(1, 5)]
            self.assertEqual(states, ["failed"] * failures + ["succeeded"] * (4 - failures), server.log)
            until(lambda: metric(server, 'smdp_orders{state="installed"}') == 4 - failures, "the results")
            self.assertEqual([item["eid"] for item in server.all("smdp/orders")[failures:]], SIMULATED[failures:])
            self.assertEqual(metric(server, 'esipa_requests_total{function="GetBoundProfilePackage"}'), relayed)
            self.assertEqual(metric(server, 'smds_requests_total{function="AuthenticateClient"}'), 1)
            self.assertEqual(server.all("smds/events"), [])

    def test_strict_parties_download_over_es9_in_asn1_and_refuse_a_deviation(self) -> None:
        self.eimlab("certs", "init", "pki")
        flags = ("--strict", "--es9-binding", "asn1", "--certs", "pki")
        server = self.serve("--devices", 1, "--poll-interval", "1s", *flags)
        description = self.write("direct.json", {"download": {"route": "direct"}})
        device = Process(self, "device", "--eim", server.ready["esipa"], *server.flags, "--device", description,
                         "--reach", urlsplit(server.ready["smdp"]).netloc, "--poll-interval", "1s", *flags)
        device.read_line()
        until(lambda: server.call("GET", f"/api/v1/devices/{EID}").status == 200, "the registration")
        address = urlsplit(server.ready["smdp"]).netloc
        # Only in ASN.1 is the SM-DP+'s own message lost.
        relayed, _ = (server.outcome(trigger(server, card, f"1${address}$NONE")) for card in (SIMULATED[0], EID))
        self.assertRegex(relayed["reason"], "8.2.6/3.8: the matching ID is refused$")
        until(lambda: "download-failed" in device.log, "the outcome")
        self.assertRegex(device.log, "8.2.6/3.8: the matching ID is refused\\n")
        reply = server.send(b"")
        self.assertEqual(reply.status, 400)
        self.assertIn(b"strict mode refuses empty-request", reply.body)
        self.assertIn("json or asn1", self.refusal("--es9-binding", "xml"))

    def test_a_ts48_profile_from_a_folder_is_installed(self) -> None:
        source = self.data("rsp/profiles")
        shutil.copytree(source, self.folder / "packages", copy_function=shutil.copyfile)
        (self.folder / "packages").chmod(0o700)
        self.write("packages/as hex (2).TXT", (source / "TS48v1A_SAIP2.1.der").read_bytes().hex(" ") + "\r\n")
        server = self.serve("--profiles", "packages", "--devices", 1)
        sizes = {item["name"]: item["size"] for item in server.all("smdp/profiles") if item["name"] != "built-in"}
        self.assertEqual(sizes, {"as-hex-2": (source / "TS48v1A_SAIP2.1.der").stat().st_size,
                                 **{path.stem: path.stat().st_size for path in source.glob("*.der")}})
        until(lambda: "expected.json is not a profile package" in server.log, "a word on it")
        as_json = {"package": (source / "TS48v1A_SAIP2.1.der").read_bytes().hex()}
        self.assertEqual(server.expect(201, "PUT", "/api/v1/smdp/profiles/json", as_json)["size"], sizes["as-hex-2"])
        done = self.eimlab("profiles", "download", SIMULATED[0], "--package", "TS48v4_SAIP2.3_NoBERTLV", "--wait",
                           "--json", *server.flags)
        operation = json.loads(done.stdout)
        self.assertEqual(operation["serverAddress"], urlsplit(server.ready["smdp"]).netloc)
        self.assertIn({"iccid": operation["smdpOrder"]["iccid"], "profileState": "disabled"},
                      server.get(f"devices/{SIMULATED[0]}")["profiles"])

    def test_waiting_follows_the_order_that_was_placed(self) -> None:
        server = self.serve("--devices", 4, "--poll-interval", "1s")
        mismatch = {"personalise": False, "iccid": "8999900000000000105"}
        owned = {"profileOwner": {"mccMnc": "130062", "gid1": "0102030405060708090A", "gid2": ""}}
        cases = [("--smds", mismatch, [], 0, ["error", "installed"]),
                 ("--smds", owned, ["--as-is", "--iccid", "8999900000000000113"], 1, ["installed", "error"]),
                 ("--default-smdp", owned, [], 0, ["installed", "installed"]),
                 ("--default-smdp", mismatch, [], 0, ["error", "installed"])]
        for device, (way, older, flags, status, states) in zip(SIMULATED, cases):
            found_by = {"smds": True} if way == "--smds" else {"matchingId": ""}
            server.post("smdp/orders", {"eid": device, **found_by, **older})
            self.eimlab("profiles", "download", device, way, *flags, "--wait", *server.flags, status=status)
            self.assertEqual([item["state"] for item in server.all("smdp/orders")[-2:]], states)

    def test_an_order_and_its_trigger_outlive_a_kill(self) -> None:
        first = self.serve("--state", "lab")
        self.eimlab("packages", "add", self.write("own.json", {"imsi": "001010000000077"}), "--state", "lab")
        self.eimlab("devices", "add", EID, "--state", "lab")
        self.eimlab("profiles", "download", EID, "--package", "own", "--confirmation-code", "é 1", "--state", "lab")
        placed = first.get("smdp/orders/1?keys=true")
        first.stop(signal.SIGKILL)
        server = self.serve("--state", "lab", "--smdp-port", urlsplit(first.ready["smdp"]).port)
        self.assertEqual(server.get("smdp/orders/1?keys=true"), placed)
        self.eimlab("device", "--eim", server.ready["esipa"], "--polls", 1, "--ipa", "ipad", *server.flags)
        self.assertEqual(server.outcome(1)["state"], "succeeded")
        until(lambda: order(server, 1)["state"] == "installed", "the result")

    def test_only_named_servers_are_called_and_only_if_trusted(self) -> None:
        other, stranger = self.serve("--smdp-address", "smdp.example"), self.serve()
        with socket.create_server(("127.0.0.1", 0)) as unnamed:
            server = self.serve("--devices", 4, "--poll-interval", "1s", "--trust", self.write("ci", other.ready["ca"]),
                                "--reach", f"smdp.example={urlsplit(other.ready['smdp']).netloc}",
                                "--reach", urlsplit(stranger.ready["smdp"]).netloc)
            codes = [f"1${host}:{unnamed.getsockname()[1]}$ID" for host in ("127.0.0.1", "localhost")]
            codes += [peer.post("smdp/orders", {})["activationCode"] for peer in (stranger, other)]
            numbers = [trigger(server, *pair) for pair in zip(SIMULATED, codes)]
            reasons = [server.outcome(number)["reason"] for number in numbers]
            self.assertEqual(select.select([unnamed], [], [], 0)[0], [])
        for reason, cause in zip(reasons, ("a server that you named", "a server that you named", "unknown issuer")):
            self.assertIn(cause, reason)
        initiations = 'smdp_requests_total{function="InitiateAuthentication"}'
        self.assertEqual((metric(stranger, initiations), metric(other, initiations)), (0, 1))

    def test_the_servers_answer_to_their_names_under_the_ready_lines_ca(self) -> None:
        self.eimlab("certs", "init", "own")
        server = self.serve("--public-name", "lab.example", "--listen", "127.0.0.2", "--smds-address", "ds.example",
                            "--tls-cert", "own/eim-tls.pem", "--tls-key", "own/eim-tls.key")
        port = urlsplit(server.ready["smdp"]).port
        self.assertEqual(server.get("smdp"), {"smdpAddress": f"lab.example:{port}", "smdsAddress": "ds.example"})
        for address in ("smdp.lab.test", *(f"{host}:{port}" for host in ("lab.example", "127.0.0.2", "localhost"))):
            self.assertEqual(initiate(server, "smdp", address), "8.8.2", address)
        self.assertEqual(initiate(server, "smdp", "lab.example:1"), "8.8.1")
        for address in ("ds.example", "smds.lab.test"):
            self.assertEqual(initiate(server, "smds", address), "8.9.2", address)

    def test_the_servers_can_be_switched_off_or_moved(self) -> None:
        alone, no_smds = self.serve("--no-smdp"), self.serve("--no-smds")
        self.assertEqual([[key for key in server.ready if "smd" in key] for server in (alone, no_smds)], [[], ["smdp"]])
        self.assertIn("without an SM-DP+", self.eimlab("orders", "add", *alone.flags, status=1).stderr)
        self.assertIn("without an SM-DS", no_smds.expect(404, "GET", "/api/v1/smds/events")["detail"])
        alone.expect(200, "GET", "/metrics")
        with neighbours() as (port, taken):
            moved = self.serve("--no-smds", port=port)
        self.assertNotEqual(urlsplit(moved.ready["smdp"]).port, taken)
        until(lambda: re.search(rf"warning: the SM-DP\+ takes a free port.*:{taken}\b", moved.log), "a warning")
        self.assertRegex(self.refusal("--smds-port", alone.esipa.port), f"SM-DS.*:{alone.esipa.port}.* in use")

    def test_bad_packages_and_options_stop_the_start(self) -> None:
        (self.folder / "packages").mkdir()
        for content, cause in ((b"\xa0\x20\x80", "offset"), ("A0 0", "hex"), ("", "package")):
            self.write("packages/bad one", content)
            self.assertRegex(self.refusal("--profiles", "packages"), f"packages/bad one: .*{cause}")
        for options, cause in ((["--profiles", "none"], "none: No such"), (["--no-smdp", "--profiles", "."], "off"),
                               (["--no-smds", "--smds-port", 1], "off"), (["--direct"], "--devices"),
                               (["--smdp-address", "a/b"], "HOST:PORT"), (["--reach", "a:0=127.0.0.1:1"], "--reach"),
                               (["--reach", "a=127.0.0.1:65536"], "--reach")):
            self.assertIn(cause, self.refusal(*options))

    def test_the_verbs_for_packages_and_orders(self) -> None:
        server = self.serve()

        def run(*words: str, status: int = 0) -> str:
            done = self.eimlab(*words, *server.flags, status=status)
            return done.stderr if status else done.stdout

        run("packages", "add", self.write("x.json", {"algorithm": "xor"}), "--name", "test")
        self.assertRegex(run("packages", "list"), r"(?s)built-in .* milenage.*\ntest +2\.3 ")
        code = run("orders", "add", json.dumps({"k": "11" * 16}), "--package", "test", "--matching-id", "A-1", "--hold")
        self.assertEqual(code, f"1${urlsplit(server.ready['smdp']).netloc}$A-1\n")
        self.assertEqual(["11" * 16 in run("orders", "show", "1", *keys) for keys in ([], ["--keys"])], [False, True])
        self.assertIn(code.strip(), run("orders", "list", "--only", "available"))
        self.assertIn("Order 1 released", run("orders", "release", "1"))
        self.assertIn("order 1", run("packages", "remove", "test", status=1))
        self.assertIn("Order 1 cancelled", run("orders", "cancel", "1"))
        run("packages", "remove", "test")
        for status, cause, *words in (
                (2, "is not one", "packages", "remove", "../orders"), (1, EID, "profiles", "download", EID),
                (2, "belongs in the order", "packages", "add", self.write("y.json", {"fallbackAllowed": True})),
                (2, "only one", "profiles", "download", EID, code, "--smds"),
                (2, "--no-order goes with", "profiles", "download", EID, "--no-order"),
                (2, "none is placed", "profiles", "download", EID, code, "--as-is")):
            self.assertIn(cause, run(*words, status=status))
        self.assertEqual(len(server.all("smdp/orders")), 1)


main()
