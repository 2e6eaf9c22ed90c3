"""The web console in headless Chromium, and the routes that it stands on."""

import json
import re
import struct
from datetime import datetime

from browser import Browser
from harness import main
from serving import EID, FIRST, LIST, SECOND, ServerCase, until

SCRIPT = "<script>alert(1)</script>"
IMAGE = "<img src=x onerror=alert(2)>"


def simulated(server):
    return [device["eid"] for device in server.get("devices")["items"]]


def enabled(server, eid):
    profiles = server.get(f"devices/{eid}?simulation=true")["simulation"]["profiles"]
    return [profile["iccid"] for profile in profiles if profile["profileState"] == "enabled"]


def advance(server, step):
    server.expect(202, "POST", "/api/v1/clock", {"advance": step})
    until(lambda: not server.get("clock")["pendingMs"], "the clock")


def hurry(server, condition):
    """Skips the seconds that a modem takes to find its network."""
    return until(lambda: condition() or advance(server, "3s"), "the device")


def events(server, query=""):
    return server.get(f"trace/events?limit=1000&{query}")["items"]


class Page(ServerCase):
    def test_a_download_a_switch_and_a_rollback(self):
        server = self.serve("--devices", 21, "--poll-interval", "1h", "--token", "a+b&c%d#e", "-vv")
        eid = simulated(server)[20]
        with Browser() as browser:
            self.sign_in(browser, server)
            self.choose(browser, eid)
            iccid = self.download(browser, server, eid)
            self.switch(browser, server, eid, iccid)
            self.roll_back(browser, server, eid, iccid)
            self.set_a_fault(browser, server)
            self.order_by_code(browser, server, eid)
            self.disable(browser, server, eid, iccid)

            self.assertEqual(browser.evaluate("[document.scripts.length, document.images.length]"), [2, 2])
            self.assertEqual(browser.problems, [])
            for url in browser.requests:
                self.assertRegex(url, f"^{re.escape(server.ready['api'])}/[^#]*$")
                self.assertNotRegex(url, "token|a(\\+|%2B)b")
            with self.assertRaisesRegex(AssertionError, "TrustedHTML"):
                browser.evaluate(f"document.body.innerHTML = {json.dumps(IMAGE)}")

            self.assertEqual(server.stop(), 0)
            self.assertNotIn(server.token, server.log)
            browser.find("#gone", "does not answer")

    def sign_in(self, browser, server):
        browser.open(server.ready["api"])
        browser.type("#token", "wrong")
        browser.press("Enter")
        browser.find("#sign-in-error", "not this server's token")
        self.assertRegex(browser.problems.pop(), "401")
        browser.open(server.ready["console"])
        browser.find("#profiles .row", FIRST)
        self.assertEqual(browser.evaluate("location.href"), server.ready["api"] + "/")
        browser.requests[:] = [url for url in browser.requests if url != server.ready["console"]]

    def choose(self, browser, eid):
        self.assertEqual(len(browser.texts(".device .eid")), 20)
        browser.click("#next")
        browser.find("#page", "Page 2")
        self.assertEqual(browser.texts(".device .eid"), ["…" + eid[-8:]])
        browser.type("#search", "777")
        browser.find("#devices", "No EID has these digits")
        browser.type("#search", eid[-6:])
        browser.find(".device", eid[-8:])
        browser.press("ArrowDown", "ArrowDown", "Enter")
        browser.find("h2", eid)

    def poll(self, browser, server, eid, number):
        until(lambda: len(server.get("operations")["items"]) == number, "the operation")
        hurry(server, lambda: server.get(f"devices/{eid}?simulation=true")["simulation"]["service"])
        browser.click("#actions button", "Poll now")

    def download(self, browser, server, eid):
        browser.click("#download")
        browser.type("#order-name", SCRIPT)
        browser.type("#order-provider", IMAGE)
        browser.press("Enter")
        self.poll(browser, server, eid, 1)
        browser.find("#profiles .row", SCRIPT)
        order = until(lambda: server.get("smdp/orders?state=installed")["items"], "the installation")[0]

        browser.click("#orders button", "QR code")
        browser.find("#code", "LPA:" + order["activationCode"])
        self.assertEqual(browser.texts("#code-title"), [SCRIPT])
        browser.press("Escape")

        browser.type(".dg-search", "AuthenticateClient")
        browser.click(".dg-row", "eIM → IPA")
        browser.find(".dg-field-value", SCRIPT)
        browser.press("Escape")
        return order["iccid"]

    def switch(self, browser, server, eid, iccid):
        browser.click(f"#profiles [data-key='{iccid}'] button", "Enable")
        self.poll(browser, server, eid, 2)
        hurry(server, lambda: server.get("operations/2")["state"] == "succeeded")
        self.assertEqual(enabled(server, eid), [iccid])
        self.assertIn("rollbackFlag", server.get("operations/2")["order"]["psmoList"][0]["enable"])
        browser.find("#profiles .current", SCRIPT)
        browser.find("#queue .row", f"Enable {SCRIPT}")
        until(lambda: len(server.get("smdp/notifications")["items"]) == 3, "the notifications")
        self.assertEqual({event.get("eid") for event in events(server, "layers=state,es9")
                          if "smdp" in (event["from"], event["to"])}, {eid})

    def roll_back(self, browser, server, eid, iccid):
        browser.click(f"#profiles [data-key='{SECOND}'] [role=switch]")
        browser.find(f"#profiles [data-key='{SECOND}'] [aria-checked=false]")
        browser.click(f"#profiles [data-key='{SECOND}'] button", "Enable")
        self.poll(browser, server, eid, 3)
        browser.find("#profiles .current", SECOND)
        browser.click("#notices button", "Skip the wait")
        browser.find("#profiles .current", iccid)
        hurry(server, lambda: server.get("operations/3")["state"] == "failed")
        browser.find("#queue .row", "roll")
        browser.type(".dg-search", "rolled-back")
        browser.find(".dg-row", "rolled-back")

        browser.click(f"#profiles [data-key='{SECOND}'] button", "Delete")
        browser.click("#confirm-submit")
        self.poll(browser, server, eid, 4)
        browser.wait("document.querySelectorAll('#profiles .row').length === 2")

    def order_by_code(self, browser, server, eid):
        browser.click("#new-order")
        browser.type("#order-name", "By code")
        browser.press("Enter")
        browser.find("#code-title", "By code")
        browser.click("#code-submit")
        self.poll(browser, server, eid, 5)
        browser.find("#profiles .row", "By code")

    def disable(self, browser, server, eid, iccid):
        for covered in (False, True):
            browser.click("#actions [role=switch]")
            browser.find(f"#actions [aria-checked={json.dumps(covered)}]")
            hurry(server, lambda: server.get(f"devices/{eid}?simulation=true")["simulation"]["service"] == covered)
        browser.click(f"#profiles [data-key='{iccid}'] button", "Disable")
        browser.click("#confirm-submit")
        self.poll(browser, server, eid, 6)
        hurry(server, lambda: not enabled(server, eid))
        browser.wait("!document.querySelector('#profiles .current')")

    def set_a_fault(self, browser, server):
        browser.click("#add-fault")
        browser.type("#fault-parameters [name=status]", "502")
        browser.press("Enter")
        browser.find("#faults", "http-error")
        self.assertEqual(server.get("faults")["items"], [{"fault": "http-error", "status": 502, "strikes": 0}])
        browser.click("#faults button")
        until(lambda: not server.get("faults")["items"], "the fault's end")


class Routes(ServerCase):
    def problem(self, server, status, detail, method, path, body=None):
        self.assertIn(detail, server.expect(status, method, "/api/v1/" + path, body)["detail"])

    def test_the_trace_tells_devices_apart_and_stays_within_its_memory(self):
        server = self.serve("--devices", 3, "--poll-interval", "1h", "--trace-memory", 1)
        first, second, third = simulated(server)
        server.post(f"devices/{first}/operations", LIST)
        self.assertEqual({event["eid"] for event in events(server, f"eid={first}")}, {first})
        hurry(server, lambda: server.get("operations/1")["state"] == "succeeded")
        until(lambda: "poll-finished" in [event["name"] for event in events(server, "layers=state")], "its end")
        story = events(server, f"eid={first}&layers=esipa")
        self.assertEqual([(event["name"], event["from"]) for event in story],
                         [(name, sender) for name in ("GetEimPackage", "ProvideEimPackageResult", "GetEimPackage")
                          for sender in ("ipa", "eim")])
        self.assertEqual(server.get(f"trace/events/{story[-1]['id']}")["detail"]["hex"], "BF4F03020101")
        self.assertEqual([event["eid"] for event in events(server, "layers=state") if "operation" in event["name"]],
                         [first] * 3)
        page = server.get(f"trace/events?eid={first}&layers=esipa&order=desc&limit=4&after={story[0]['id']}")
        rest = events(server, f"eid={first}&layers=esipa&order=desc&after={story[0]['id']}&cursor={page['next']}")
        self.assertEqual(page["items"] + rest, story[:0:-1])

        def poll(eid):
            before = server.get(f"devices/{eid}")["polls"]
            server.expect(204, "POST", f"/api/v1/devices/{eid}/poll")
            until(lambda: server.get(f"devices/{eid}")["polls"] > before, "a poll")

        poll(second)
        advance(server, "1s")
        lost = [event for event in events(server, "layers=esipa") if event["eid"] == second]
        self.assertEqual(len(lost), 2)
        self.assertEqual(events(server, "layers=esipa&idlePolls=false"), story)
        until(lambda: poll(third) or server.call("GET", f"/api/v1/trace/events/{lost[0]['id']}").status == 404, "room")
        kept = server.get("trace")
        self.assertTrue(kept["limit"] * 0.9 < kept["bytes"] <= kept["limit"] == 1 << 20, kept)
        self.assertEqual(events(server, f"eid={first}&layers=esipa"), story)
        self.problem(server, 400, '"wire" is no layer', "GET", "trace/events?layers=esipa,wire")

        capture, kinds = server.call("GET", "/api/v1/trace/capture").body, set()
        self.assertNotIn(server.token.encode(), capture)
        while capture:
            kind, size = struct.unpack_from("<II", capture)
            kinds.add(kind)
            capture = capture[size:]
        self.assertEqual(kinds, {0x0A0D0D0A, 1, 6, 10})  # section, interface, packets, secrets

    def test_the_clock_moves_only_where_that_does_no_harm(self):
        server = self.serve("--devices", 1)
        eid = simulated(server)[0]
        coverage = f"devices/{eid}/coverage"
        self.problem(server, 422, "no profile", "PUT", coverage, {"coverage": False, "iccid": "8999900000000000030"})
        self.problem(server, 422, "true or false", "PUT", coverage, {"coverage": "no"})
        server.expect(200, "PUT", "/api/v1/" + coverage, {"coverage": False})
        server.post(f"devices/{eid}/operations", {**LIST, "expiresIn": "20h"})
        before = server.get("clock")["now"]
        with server.connect() as waiting:
            waiting.sendall(b"GET /healthz HTTP/1.1\r\n")
            advance(server, "1d")
            waiting.sendall(b"Host: localhost\r\n\r\n")
            self.assertEqual(waiting.recv(12), b"HTTP/1.1 200")
        passed = [datetime.fromisoformat(time[:-1]) for time in (before, server.get("clock")["now"])]
        self.assertEqual(((passed[1] - passed[0]).days, server.get("clock")["aheadMs"]), (1, 86400000))
        self.assertEqual(server.get("operations/1")["state"], "failed")
        server.expect(200, "PUT", "/api/v1/" + coverage, {"coverage": True})
        server.post(f"devices/{eid}/operations", LIST)
        hurry(server, lambda: server.get("operations/2")["state"] == "succeeded")
        for step in ("25h", "0s", "soon", 60):
            self.problem(server, 422, "advance: ", "POST", "clock", {"advance": step})

        ipad = self.attach(server, 1)
        self.problem(server, 409, f"{EID} is not simulated", "POST", "clock", {"advance": "1s"})
        self.problem(server, 404, "simulates no such device", "POST", f"devices/{EID}/poll")
        self.assertFalse(ipad.poll(server))
        self.assertEqual([event["from"] for event in events(server, f"eid={EID}&layers=esipa")], ["ipa", "eim"])
        listed = server.get("trace/events?limit=1")["latest"]
        until(lambda: server.get("trace/events?limit=1&idlePolls=false")["latest"] >= listed, "it to settle")
        self.assertEqual(events(server, f"eid={EID}&layers=esipa&idlePolls=false"), [])

        stored = self.serve("--state", "lab")
        self.problem(stored, 409, "--state", "POST", "clock", {"advance": "1s"})
        self.assertEqual(stored.get("clock")["aheadMs"], 0)
        self.assertIn("certificates", self.serve("--trust", "lab/pki/ci.pem").get("clock")["fixedBecause"])


main()
