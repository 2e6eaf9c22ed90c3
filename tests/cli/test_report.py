"""--html on run, check and sweep: the file's data, and the page in a browser."""

import base64
import json
import os
import re
import zlib
from unittest import mock

from browser import Browser
from harness import Case, main

FIRST, SECOND = "8999900000000000014", "8999900000000000022"
SCRIPT = "</script><script>alert(1)</script><img src=x onerror=alert(2)>"
LIST = {"queue": {"psmoList": [{"listProfileInfo": {}}]}, "as": "list"}
DEVICE = {"firstPoll": "5s", "eim": {"certificates": True}}
SELECTED = ".dg-row[aria-selected=true]"


def unpack(text):
    return json.loads(zlib.decompress(base64.b64decode(text)))


def fields(tree):
    for field in tree:
        yield field
        yield from fields(field.get("children", []))


class Report:
    def __init__(self, html):
        self.data = json.loads(re.search(r'id="data">(.*?)</script>', html)[1])
        self.cases = self.data["cases"]
        self.messages = [{**summary, **detail} for blocks in zip(self.data["summaries"], self.data["details"])
                         for summary, detail in zip(*map(unpack, blocks))]

    def events(self, index):
        return [self.messages[number] for number in unpack(self.cases[index]["events"])[1::2]]


class Reports(Case):
    def report(self, *arguments, status=0):
        self.eimlab(*arguments, "--html", "r.html", status=status)
        return Report((self.folder / "r.html").read_text())

    def test_the_page_explains_a_failure_and_keeps_text_as_text(self):
        self.write("a.json", {"name": "Quiet", "device": DEVICE, "steps": [{"wait": "10s"}]})
        self.write("b.json", {
            "name": SCRIPT, "device": {**DEVICE, "profiles": [{"iccid": FIRST, "profileName": SCRIPT}]},
            "steps": [{"fault": "edit-message", "by": "ipa", "function": "ProvideEimPackageResult", "part": "request",
                       "flip": ["..euiccSignEPR"], "times": 1},
                      LIST, {"wait": "10s"}, {"expect": {"card": {"enabled": SECOND}}}]})
        self.report("run", "a.json", "b.json", status=1)
        url = (self.folder / "r.html").as_uri()
        with Browser() as browser:
            browser.open(url)
            browser.find(SELECTED, "failed")
            self.assertIn(SCRIPT, browser.texts("h2")[0])
            self.assertEqual(browser.texts(".sides pre"), [f'"{SECOND}"', f'"{FIRST}"'])
            self.assertEqual(browser.texts(".dg-party"), ["eUICC", "IPA", "Modem", "DNS", "eIM"])

            browser.click(".dg-next")
            browser.find(SELECTED, "⚠ bad-signatureProvideEimPackageResult")
            browser.click(".dg-field", "profileName")
            self.assertEqual(browser.texts(".dg-field[aria-selected] .dg-field-value"), [f'"{SCRIPT}"'])
            self.assertEqual(bytes.fromhex(browser.texts(".dg-bytes mark")[0]),
                             bytes([0x92, len(SCRIPT)]) + SCRIPT.encode())
            browser.press("ArrowLeft")
            self.assertEqual(browser.texts(".dg-field[aria-selected] .dg-field-name"), ["[0]"])

            browser.press("Escape", "Home")
            self.assertEqual(browser.evaluate("document.activeElement.className"), "dg-scroller")
            browser.click(".dg-row", "power-on")
            self.assertEqual(browser.texts(".dg-row.dg-apdu"), [])
            browser.press("ArrowRight")
            self.assertNotEqual(browser.texts(".dg-row.dg-apdu"), [])
            browser.press("ArrowLeft")
            self.assertEqual(browser.texts(".dg-row.dg-apdu"), [])
            for layer in "transport", "bip", "apdu":
                browser.click(f".dg-chip.dg-{layer}")
            shown, total = map(int, re.findall(r"\d+", browser.texts(".dg-count")[0]))
            self.assertEqual(shown, total)
            self.assertLess(len(browser.texts(".dg-row")), total / 2)

            browser.click(".tally.pass")
            self.assertEqual(browser.texts(".case:not([hidden]) .case-text"), ["Quiet"])
            browser.type(".filter input", "no such case")
            browser.find(".cases .dg-empty")
            self.assertEqual(browser.evaluate("[document.scripts.length, document.images.length]"), [2, 0])
            self.assertEqual((browser.problems, browser.requests), ([], [url]))
            self.assertIsNone(browser.evaluate(
                "document.body.append(Object.assign(document.createElement('script'), {text: 'ran = 1'})), window.ran"))

    def test_messages_are_shared_and_fields_lie_on_their_bytes(self):
        self.write("s.json", {"device": DEVICE, "steps": [LIST, {"wait": "10s"}]})
        report = self.report("run", "s.json", "s.json")
        self.assertLess(len(report.messages), len(report.events(0)))
        self.assertEqual(report.events(0), report.events(1))
        found = {}
        for message in report.messages:
            self.assertEqual((len(message["hex"]), message["notes"]), (2 * message["size"], []))
            for field in fields(message["tree"]):
                self.assertLessEqual(field["offset"] + field["length"], message["size"])
                place = message["hex"][2 * field["offset"]:][:2 * field["length"]]
                found.setdefault((message["name"], field["name"]), (place, field.get("value")))
        self.assertEqual(found["ProvideEimPackageResult", "iccid"], ("5A0A989909000000000010F4", FIRST))
        self.assertEqual(found["TERMINAL PROFILE", "INS"], ("10", "10, TERMINAL PROFILE"))
        self.assertEqual(found["OPEN CHANNEL", "device identities"], ("82028182", "from 81 to 82"))
        self.assertEqual(bytes.fromhex(found["POST", "Host"][0]).decode(), "Host: " + found["POST", "Host"][1])

    def test_no_token_and_no_tls_secret_is_in_it(self):
        token = "a-token-that-must-stay-private"
        self.write("s.json", {"name": f"About {token}", "steps": [LIST, {"wait": "1m", "note": token}], "device": {
            **DEVICE, "profiles": [{"iccid": FIRST, "profileName": token}]}})
        with mock.patch.dict(os.environ, EIMLAB_TOKEN=token):
            report = self.report("run", "s.json", "--keylog", "keys")
        everything = json.dumps([report.data, report.messages]).lower()
        secrets = [line.split()[2] for line in (self.folder / "keys").read_text().splitlines() if line[0] != "#"]
        self.assertTrue(secrets)
        for secret in token, token.encode().hex(), *secrets:
            self.assertNotIn(secret.lower(), everything)
        self.assertEqual(report.cases[0]["title"], "About " + "*" * len(token))

    def test_a_check_marks_the_message_that_failed(self):
        done = self.eimlab("check", "euicc", "--case", "U011", "--misbehave", "--html", "-", "--json", "r.json",
                           status=1)
        self.assertTrue(done.stdout.startswith("<!DOCTYPE html>"))
        report = Report(done.stdout)
        [result], [case] = json.loads((self.folder / "r.json").read_text())["cases"], report.cases
        for key in "id", "verdict", "expected", "actual":
            self.assertEqual(case[key], result[key])
        self.assertEqual(report.events(0)[case["failed"][0]]["hex"], result["message"])

    def test_a_check_of_an_eim_shows_its_http(self):
        events = self.report("check", "eim", "--case", "E052").events(0)
        request, reply = [bytes.fromhex(event["hex"]) for event in events if event["layer"] == "http"][:2]
        self.assertTrue(request.startswith(b"POST /gsma/rsp2/asn1 HTTP/1.1\r\n"), request)
        self.assertTrue(reply.startswith(b"HTTP/1.1 200 OK\r\n"), reply)

    def test_a_sweep_shows_the_calm_run_and_each_violation(self):
        blind = {"fault": "swallow-message", "by": "ipa", "function": "RetrieveNotificationsList",
                 "bytes": "BF2B02A200",
                 "when": {"searchCriteria": {"euiccPackageResults": {"not": {"absent": True}}}}}
        self.write("s.json", {"device": DEVICE, "steps": [blind, LIST, {"wait": "10s"}]})
        report = self.report("sweep", "s.json", "--ipa", "ipad", "--kind", "power-cut", "--point", "es10",
                             "--settle", "10m", "--stop-after", 1, status=1)
        self.assertEqual([(case["verdict"], case.get("what")) for case in report.cases],
                         [("pass", None), ("fail", "nothing-lost")])
        self.assertEqual([[event["name"] for event in report.events(i)].count("interruption") for i in (0, 1)], [0, 1])
        self.assertNotIn("notes", report.cases[1])

    def test_a_file_that_cannot_be_written_is_an_error(self):
        done = self.eimlab("check", "euicc", "--case", "U011", "--html", "missing/r.html", status=2)
        self.assertIn("--html: missing/r.html", done.stderr)


if __name__ == "__main__":
    main()
