"""The commands that call a running server."""

import json
import os
import signal
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, HTTPServer
from unittest import mock

from harness import main
from serving import EID, FIRST, LIST, SECOND, ServerCase, eid, until

THIRD = "8999900000000000030"


class Verbs(ServerCase):
    def verb(self, *arguments, **more):
        return self.eimlab(*arguments, "--state", "lab", **more)

    def waited(self, server, ipad, *arguments, status=0):
        """Runs the command with --wait while the device polls."""
        with ThreadPoolExecutor(1) as pool:
            job = pool.submit(self.verb, *arguments, "--wait", "--timeout", "60s", status=status)
            until(lambda: job.done() or ipad.poll(server), "a package")
            ipad.reset()
            return job.result()

    def stand_in(self, status, body, **headers):
        """Another kind of server. Returns its address, and the paths that it is asked for."""
        paths = []

        class Handler(BaseHTTPRequestHandler):
            def do_GET(self):
                paths.append(self.path)
                self.send_response_only(status)
                for name, value in headers.items():
                    self.send_header(name, value)
                self.end_headers()
                self.wfile.write(body.encode())

        server = HTTPServer(("127.0.0.1", 0), Handler)
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        self.addCleanup(server.server_close)
        self.addCleanup(server.shutdown)
        return f"http://127.0.0.1:{server.server_port}", paths

    def test_profiles_are_changed_and_listed(self):
        server = self.serve("--state", "lab")
        ipad = self.attach(server, 1)
        self.assertEqual(self.waited(server, ipad, "profiles", "enable", EID, SECOND, "--rollback").stdout,
                         f"Operation 1 succeeded: enable {SECOND} with rollback\nenableResult ok\n")
        self.assertRegex(self.waited(server, ipad, "profiles", "list", EID).stdout,
                         rf"\nICCID {{16}}STATE.*\n{FIRST}  disabled .*\n{SECOND}  enabled ")
        self.assertRegex(self.verb("devices", "list").stdout, rf"^EID {{31}}ENABLED PROFILE.*\n{EID}  {SECOND}  yes")
        self.assertIn("deleteResult ok", self.waited(server, ipad, "profiles", "delete", EID, FIRST).stdout)
        done = self.waited(server, ipad, "profiles", "disable", EID, SECOND, "--json")
        self.assertEqual(json.loads(done.stdout)["result"], {"euiccResult": [{"disableResult": "ok"}]})
        self.assertRegex(self.verb("devices", "show", EID).stdout, rf"(?s)\ncounter +4\n.*STATE[^\n]*\n{SECOND}  disab")

        done = self.waited(server, ipad, "profiles", "enable", EID, THIRD, status=1)
        self.assertRegex(done.stderr, "operation 5 failed: .*iccidOrAidNotFound")
        self.assertRegex(self.verb("operations", "list", "--only", "failed").stdout, rf"^ID.*\n5 .* enable {THIRD}\n$")
        self.assertRegex(self.verb("operations", "show", 5).stdout, r"\ncounterValue +5\n")
        self.verb("operations", "show", 5, "--wait", status=1)

    def test_any_order_is_queued_followed_and_cancelled(self):
        server = self.serve("--state", "lab")
        self.assertEqual(self.verb("devices", "add", EID[:4] + " " + EID[4:], "--counter", 9, "--association-token",
                                   3).stdout, f"Registered {EID}.\n")
        self.assertEqual([server.get(f"devices/{EID}")[key] for key in ("counter", "associationToken")], [9, 3])
        twice = json.dumps({"psmoList": [{"enable": {"iccid": FIRST}}] * 2})
        self.assertIn("only one enable", self.verb("operations", "queue", EID, twice, status=2).stderr)
        self.verb("operations", "queue", EID, twice, "--force")
        self.verb("operations", "queue", EID, self.write("order.json", LIST), "--expires-in", "1h")
        self.assertIn("expiresAt", server.get("operations/2"))
        done = self.verb("operations", "queue", EID, "-", "--timeout", "100ms", stdin=json.dumps(LIST), status=1)
        self.assertIn("operation 3 is not over yet", done.stderr)
        self.assertIn("Operation 3 cancelled", self.verb("operations", "cancel", 3).stdout)
        self.assertIn("was cancelled", self.verb("operations", "show", 3, "--wait", status=1).stderr)
        listed = json.loads(self.verb("operations", "list", "--eid", EID, "--json").stdout)["items"]
        self.assertEqual([(item["id"], item["state"]) for item in listed],
                         [(3, "cancelled"), (2, "queued"), (1, "queued")])

    def test_long_lists_are_cut_or_gathered(self):
        self.serve("--state", "lab")
        eids = [eid(number) for number in range(1, 1006)]
        self.verb("devices", "import", "-", stdin="\n".join(eids))
        lines = self.verb("devices", "list").stdout.splitlines()
        self.assertEqual((len(lines), lines[-1]), (102, "There are more; --all shows them."))
        for options, wanted in ((["--all"], eids), (["--limit", 1002], eids[:1002]), (["--prefix", EID], [EID])):
            listed = json.loads(self.verb("devices", "list", "--json", *options).stdout)
            self.assertEqual([device["eid"] for device in listed["items"]], wanted)

    def test_a_card_takes_the_exported_apdus(self):
        server = self.serve("--state", "lab")
        answer = server.get("eim?counter=5&requestToken=true")
        export = ["eim", "export", "--counter", 5, "--request-token"]
        self.assertEqual(self.verb(*export).stdout, answer["configuration"] + "\n")
        self.assertEqual(json.loads(self.verb(*export, "--json").stdout), answer)
        script = self.verb(*export, "--apdus").stdout
        self.assertEqual("".join(line[10:] for line in script.splitlines() if line.startswith("80E2")),
                         answer["addInitialEimRequest"])
        answers = self.eimlab("card", "--stdio", "--no-eim", stdin=script + "00C0000008\n").stdout.split()
        self.assertEqual((set(answers[:-2]), answers[-2:]), ({"9000"}, ["6108", "BF5705A0038401019000"]))

    def test_the_server_is_found_by_folder_option_or_environment(self):
        server = self.serve("--state", "lab")
        proxy, asked = self.stand_in(502, "")
        with mock.patch.dict(os.environ, EIMLAB_API=server.ready["api"] + "/", EIMLAB_TOKEN=server.token,
                             http_proxy=proxy, no_proxy="", NO_PROXY=""):
            self.eimlab("devices", "add", EID)
            self.assertIn("token is not", self.eimlab("devices", "list", "--token", "stale", status=1).stderr)
        with mock.patch.dict(os.environ, EIMLAB_API=proxy, EIMLAB_TOKEN="stale"):
            self.verb("devices", "show", EID)
            self.eimlab("devices", "show", EID, *server.flags)
        self.assertEqual(asked, [])
        self.assertIn("which server", self.eimlab("devices", "list", status=2).stderr)
        self.assertIn("needs its token", self.eimlab("devices", "list", *server.flags[:2], status=2).stderr)
        server.stop(signal.SIGKILL)
        self.assertIn("no server is running on lab", self.verb("devices", "list", status=1).stderr)

    def test_mistakes_are_named(self):
        server = self.serve("--state", "lab")
        for status, cause, *arguments in (
                (1, EID, "devices", "show", EID), (2, "not an EID", "devices", "remove", "../operations"),
                (2, "an ICCID has", "profiles", "enable", EID, "89"), (2, "a number", "operations", "cancel", "1/x"),
                (2, "card.json", "devices", "add", "card.json"), (2, "the order:1:", "operations", "queue", EID, "{"),
                (2, "an object", "devices", "add", self.write("list.json", [])),
                (2, "JSON object", "operations", "queue", EID, "list.json"),
                (2, "expiresIn", "profiles", "list", EID, "--expires-in", "soon"),
                (2, '"queued&limit=1"', "operations", "list", "--only", "queued&limit=1")):
            self.assertIn(cause, self.verb(*arguments, status=status).stderr)
        for flags, cause in ((["--api", server.api.netloc], "http://HOST:PORT"), (["--token", "a\r\nb"], "token")):
            self.assertIn(cause, self.verb("devices", "list", *flags, status=2).stderr)

    def test_another_servers_answers_stay_text_and_are_not_followed(self):
        url, _ = self.stand_in(200, json.dumps({"items": [{"eid": "\x1b[2J\n", "polls": {"\x07": ["\u202e"]}}]}))
        table = self.eimlab("devices", "list", "--api", url, "--token", "t").stdout
        self.assertRegex(table, r"^[ -~]*\n\\x1B\[2J\\x0A .*\\x07 \\xE2[ -~]*\n$")
        url, paths = self.stand_in(307, "<html>", Location="/elsewhere")
        self.assertIn("status 307", self.eimlab("devices", "list", "--api", url, "--token", "t", status=1).stderr)
        self.assertEqual(len(paths), 1)


main()
