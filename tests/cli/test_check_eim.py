"""eimlab check eim: on the lab's own eIM, on one in another process, and its adapters."""

import json
import shlex
import socket
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from typing import Any, Callable

from harness import SOURCE, Case, main
from serving import Server

Json = Any
ENABLE_B = {"psmoList": [{"enable": {"iccid": "8999900000000000022"}}]}

# An adapter in the form of a command, for eimlab's own API. It cannot see profiles.
COMMAND = """
import json, os, sys, urllib.request
ask = json.load(sys.stdin)
def call(path, body=None):
    request = urllib.request.Request(os.environ["EIMLAB_API"] + "/api/v1/" + path, body and json.dumps(body).encode(),
                                     {"Authorization": "Bearer " + os.environ["EIMLAB_TOKEN"]})
    return json.load(urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request))
reply = {"unsupported": "not written yet"}
if ask["action"] == "register":
    call("devices", {key: ask[key] for key in ("eid", "counter", "associationToken")})
    reply = {}
elif ask["action"] == "order":
    reply = {"id": call(f"devices/{ask['eid']}/operations", ask["order"])["id"]}
elif ask["action"] == "operation":
    state = call(f"operations/{ask['operation']['id']}")["state"]
    reply = {"state": state if state in ("succeeded", "failed") else "pending"}
print(json.dumps(reply))
"""


def three_free_ports() -> int:
    while True:
        with socket.socket() as first, socket.socket() as second, socket.socket() as third:
            first.bind(("127.0.0.1", 0))
            port = first.getsockname()[1]
            try:
                second.bind(("127.0.0.1", port + 1))
                third.bind(("127.0.0.1", port + 2))
                return port
            except (OSError, OverflowError):
                continue


class Mock(HTTPServer):
    """Somebody's operator API. It keeps each request, and `answer` gives the status, body and headers."""

    def __init__(self, case: Case, answer: Callable[[str, str, Json], tuple[int, Json, dict[str, str]]]) -> None:
        seen: list[tuple[str, str, Json, dict[str, str]]] = []

        class Handler(BaseHTTPRequestHandler):
            def serve(self) -> None:
                content = self.rfile.read(int(self.headers.get("Content-Length", 0)))
                body = json.loads(content) if content else None
                seen.append((self.command, self.path, body, dict(self.headers)))
                status, reply, headers = answer(self.command, self.path, body)
                self.send_response(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(json.dumps(reply).encode())

            do_GET = do_POST = do_PUT = do_DELETE = serve

            def log_message(self, *_: object) -> None:
                pass

        super().__init__(("127.0.0.1", 0), Handler)
        self.seen = seen
        self.url = f"http://127.0.0.1:{self.server_port}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()
        case.addCleanup(self.server_close)
        case.addCleanup(self.shutdown)


class Checking(Case):
    def check(self, *options: object, status: int = 0, stdin: str = "") -> dict[str, Json]:
        self.done = self.eimlab("check", "eim", "--json", "report.json", *options, status=status, stdin=stdin)
        return {case["id"]: case for case in json.loads((self.folder / "report.json").read_text())["cases"]}

    def verdicts(self, cases: dict[str, Json], verdict: str) -> list[str]:
        return [name for name, case in cases.items() if case["verdict"] == verdict]

    def serve(self, *options: object) -> list[str]:
        """Returns the options with which a card knows that eIM, and no adapter."""
        self.server = Server(self, *options)
        self.write("ca.pem", self.server.ready["ca"])
        self.write("eim.json", self.server.get("eim?requestToken=true"))
        return ["--eim", self.server.ready["esipa"], "--eim-config", "eim.json"]


class OwnEim(Checking):
    def test_every_case_passes_and_catches_its_misbehaviour(self) -> None:
        cases = self.check("--self-test")
        self.assertEqual(self.verdicts(cases, "pass"), [f"E{number:03}" for number in range(1, 57)])
        self.assertEqual([name for name, case in cases.items() if case["proof"] != "proven"], [])
        self.assertEqual([name for name, case in cases.items() if case.get("notes")], ["E023"])

    def test_after_the_other_suites(self) -> None:
        self.assertIn("3 passed", self.eimlab("check", "--case", "U001,I008,E031").stdout)


class OutsideEim(Checking):
    def test_through_its_api(self) -> None:
        port = three_free_ports()
        eim = self.serve(*(word for place in range(3) for word in ("--reach", f"127.0.0.1:{port + place}")),
                         "--trust", self.lab_ci())
        cases = self.check(*eim[:2], *self.server.flags, "--certs", "pki", "--eim-patience", "30s",
                           "--smdp-listen", f"127.0.0.1:{port}", "--smdp-host", "127.0.0.1",
                           "--eim-coap-port", self.server.ready["coap"].rsplit(":", 1)[1].split("/")[0],
                           "--case", "E001,E017,E019,E021,E023,E026,E032,E046,E050,E055,E056")
        self.assertEqual(self.verdicts(cases, "pass"), list(cases))
        self.assertEqual([name for name, case in cases.items() if case.get("notes")], ["E023"])

    def lab_ci(self) -> str:
        self.eimlab("certs", "init", "pki")
        return "pki/ci.pem"

    def test_from_its_url_and_anchor_alone(self) -> None:
        cases = self.check(*self.serve()[:2], "--eim-ca", "ca.pem")
        self.assertEqual(self.verdicts(cases, "pass"), ["E020", "E031", "E038", "E041", "E050", "E052", "E053", "E054"])
        self.assertEqual(len(self.verdicts(cases, "skipped")), 48)
        self.assertIn("give --adapter", cases["E003"]["reason"])

    def test_one_that_cannot_reach_the_lab_is_skipped(self) -> None:
        cases = self.check(*self.serve(), *self.server.flags, "--case", "E001,E003")
        self.assertEqual(self.verdicts(cases, "skipped"), ["E001"])
        self.assertIn("did not call the lab's server", cases["E001"]["reason"])

    def test_what_has_one_source_only_warns(self) -> None:
        deaf = {"fault": "swallow-message", "by": "eim", "layer": "esipa", "function": "ProvideEimPackageResult",
                "when": {"eimPackageResult": {"euiccPackageResult": {"euiccPackageResultSigned": {
                    "euiccPackageResultDataSigned": {"euiccResult": {"contains": {"rollbackResult": "ok"}}}}}}},
                "answer": {"provideEimPackageResultError": "undefinedError"}}
        cases = self.check(*self.serve("--fault", json.dumps(deaf)), *self.server.flags, "--case", "E034")
        self.assertEqual(cases["E034"]["verdict"], "warning")

    def test_a_wrong_anchor_fails_the_run(self) -> None:
        cases = self.check(*self.serve()[:2], "--eim-ca", self.lab_ci(), "--case", "E054", status=1)
        self.assertIn("no TLS connection", cases["E054"]["reason"])

    def test_through_a_command(self) -> None:
        eim = [*self.serve(), *self.server.flags, "--eim-patience", "30s"]
        self.write("adapter.py", COMMAND)
        cases = self.check(*eim, "--adapter", f"{shlex.quote(sys.executable)} adapter.py", "--case", "E003,E034,E055")
        self.assertEqual(self.verdicts(cases, "pass"), ["E003", "E034"])
        self.assertIn("not seen: the eIM's record of profile", cases["E034"]["notes"][0])
        self.assertIn("not written yet", cases["E055"]["reason"])
        for command, cause in (("exit 3", "status 3"), ("echo nonsense", "output:1"), ("echo []", "with []"),
                               ("./onomondo", "the built-in adapters are")):
            self.assertIn(cause, self.check(*eim, "--adapter", command, "--case", "E003", status=1)["E003"]["reason"])

    def test_through_a_person(self) -> None:
        cases = self.check(*self.serve(), "--prompt", "--case", "E003,E004,E005", stdin="d\n?\nX\nd\nr\n", status=1)
        self.assertIn(f"order: {json.dumps(ENABLE_B)}", self.done.stderr)
        self.assertIn('cannot do "order" for enable', cases["E003"]["reason"])
        self.assertIn("refuses the order disable", cases["E004"]["reason"])
        self.assertIn("standard input has ended", cases["E005"]["reason"])


class Templates(Checking):
    def test_openiotrsp(self) -> None:
        orders = {
            ("POST", "profiles/989909000000000020f2/enable"): ENABLE_B,
            ("DELETE", "profiles/989909000000000020f2"): {"psmoList": [{"delete": ENABLE_B["psmoList"][0]["enable"]}]},
            ("POST", "euicc-data/fetch"): {"ipaEuiccDataRequest": {"tagList": "83"}},
        }
        eim = self.serve()

        def answer(method: str, path: str, body: Json) -> tuple[int, Json, dict[str, str]]:
            _, _, kind, name, *rest = path.split("/")
            if kind == "operations":
                done = self.server.get(f"operations/{name}")["state"] == "succeeded"
                return 200, {"operation": {"id": int(name), "status": "done" if done else "in-flight"}}, {}
            if rest == ["eims", "initial-association"]:
                self.server.post("devices", {"eid": name, "counter": body["counterValue"],
                                             "associationToken": body["associationToken"]})
                return 200, {"eid": name}, {}
            placed = self.server.post(f"devices/{name}/operations", orders[method, "/".join(rest)])
            return 202, {"operations": [{"id": placed["id"], "status": "pending"}]}, {}

        mock = Mock(self, answer)
        cases = self.check(*eim, "--adapter", "openiotrsp", "--api", mock.url, "--case", "E003,E005,E006,E017")
        self.assertEqual(self.verdicts(cases, "pass"), ["E003", "E005", "E017"])
        self.assertIn("disable+delete: it has no template", cases["E006"]["reason"])
        bodies = [body for _, _, body, _ in mock.seen]
        self.assertIn({"rollback": False}, bodies)
        self.assertIn({"tagListHex": "83"}, bodies)

    def test_onomondo(self) -> None:
        eim = self.serve()

        def answer(method: str, path: str, body: Json) -> tuple[int, Json, dict[str, str]]:
            if path == "/euicc/create":
                given = {key: value for item in body["order"]["euicc"] for key, value in item.items()}
                self.server.post("devices", {"eid": body["eidValue"], "counter": given["counterValue"],
                                             "associationToken": given["associationToken"]})
            elif path == "/psmo/create":
                self.server.post(f"devices/{body['eidValue']}/operations", ENABLE_B)
            else:
                outcome = {"enableResult" if "psmo" in path else "euiccUpdateResult": "ok"}
                return 200, {"status": "done", "outcome": [outcome]}, {}
            return 303, None, {"Location": path.replace("create", "lookup/8a90-1bd9")}

        mock = Mock(self, answer)
        options = [*eim, "--adapter", "onomondo-eim", "--api", mock.url, "--case", "E003"]
        self.assertEqual(self.check(*options)["E003"]["verdict"], "pass")
        self.assertEqual([(method, path) for method, path, _, _ in mock.seen],
                         [("POST", "/euicc/create"), ("GET", "/euicc/lookup/8a90-1bd9"),
                          ("POST", "/psmo/create"), ("GET", "/psmo/lookup/8a90-1bd9")])
        # Its parser takes the members in this order only.
        self.assertEqual(json.dumps(mock.seen[2][2]["order"]),
                         '{"psmo": [{"enable": {"iccid": "989909000000000020f2", "rollback": false}}]}')

    def test_values_are_escaped_for_their_place(self) -> None:
        eim = [*self.serve(), "--case", "E019", "--adapter", "mine.json"]
        mock = Mock(self, lambda *_: (500, "broken", {}))
        self.write("mine.json", {"register": {"path": "/a/{token}?q={token}", "headers": {"X-Key": "<{token}>"},
                                              "body": {"text": "{{{token}}", "n": "{counter}", "gone": "{iccid}"}}})
        token = 'a/../b "c"&d=é#'
        cases = self.check(*eim, "--api", mock.url, "--token", token, status=1)
        self.assertIn('/a/{token}?q={token} was answered 500 "broken"', cases["E019"]["reason"])
        quoted = "a%2F..%2Fb%20%22c%22%26d%3D%C3%A9%23"
        method, path, body, headers = mock.seen.pop()
        self.assertEqual((method, path, body), ("POST", f"/a/{quoted}?q={quoted}", {"text": "{" + token + "}", "n": 0}))
        self.assertEqual(headers["X-Key"].encode("latin-1").decode(), f"<{token}>")
        for token, cause in (("a\r\nX-Other: b", "cannot stand in a header"), ("..", "cannot stand in a URL")):
            self.assertIn(cause, self.check(*eim, "--api", mock.url, "--token", token, status=1)["E019"]["reason"])
        self.assertEqual(mock.seen, [])

    def test_a_token_that_is_quoted_back_stays_out_of_reports(self) -> None:
        token = "s3cret" * 50
        eim = [*self.serve(), "--case", "E019", "--token", token]
        self.write("mine.json", {"register": {"path": "/"}})
        for adapter in (["mine.json", "--api", Mock(self, lambda *_: (401, f"{token} has expired", {})).url],
                        ["""printf '{"error": "%s has expired"}' "$EIMLAB_TOKEN\""""]):
            case = self.check(*eim, "--adapter", *adapter, status=1)["E019"]
            self.assertIn("(the token) has expired", case["reason"])
            self.assertNotIn("s3cret", json.dumps(case) + self.done.stdout + self.done.stderr)
        gateway = Mock(self, lambda *_: (401, {"detail": f"{token} has expired"}, {}))
        self.assertEqual(self.eimlab("devices", "list", "--token", token, "--api", gateway.url, status=1).stderr,
                         "eimlab: error: (the token) has expired\n")

    def test_a_wrong_file_or_option_is_named(self) -> None:
        url = Mock(self, lambda *_: (500, None, {})).url
        eim = ["--eim", url.replace("http", "https")]
        for content, cause in (
            ({"regster": {}}, 'mine.json:2: regster: unknown key; did you mean "register"?'),
            ({"orders": {"enabel": {}}}, 'did you mean "enable"?'),
            ({"register": {"path": "http://elsewhere.invalid/"}}, 'it needs a "path" that starts with /'),
            ({"register": {"path": "/{eidd}"}}, "did you mean {eid}?"),
            ({"register": {"path": "/{eid"}}, "starts no place"),
            ({"register": {"path": "/", "body": ["{eid|hex}"]}}, 'register.body[0]: unknown filter "hex"'),
            ({"headers": {"A: b": "c"}}, "a header has a plain name"),
            ({"operation": {"path": "/", "reply": [{"when": {}}]}}, 'it needs "give"'),
        ):
            self.write("mine.json", content)
            done = self.eimlab("check", "eim", *eim, "--adapter", "mine.json", "--api", url, status=2)
            self.assertIn(cause, done.stderr)
        for options, cause in (
            (["--adapter", "eimlab"], "--adapter goes with --eim"),
            (eim, "TLS anchor"),
            ([*eim, "--adapter", SOURCE / "adapters" / "openiotrsp.json"], "needs --api"),
            ([*eim, "--prompt", "--api", url], "--prompt takes the place"),
            ([*eim, "--smdp-listen", "127.0.0.1:65535"], "two more ports"),
            ([*eim, "--eim-patience", "soon"], "--eim-patience"),
        ):
            self.assertIn(cause, self.eimlab("check", "eim", *options, status=2).stderr)


main()
