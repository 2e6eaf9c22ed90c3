"""`eimlab faults`, and faults in `card`, `device` and `serve`. scenarios/faults shows their effects."""

import json
import re
import socket
import ssl

from harness import SOURCE, Case, main
from serving import BROKEN, EID, LIST, PATIENCE, Ipad, Server, find, tlv, until

POLL = tlv("BF4F", tlv("5A", bytes.fromhex(EID)))
NOT_FOUND = bytes.fromhex("BF4F03020102")
OPEN_ISDR = "reset\n80AA000005A903840101\n00A4040010A0000005591010FFFFFFFF8900000100\n"
GET_EID = "BF3E035C015A"


def edit(function, part="response", by="euicc", **more):
    return {"fault": "edit-message", "by": by, "function": function, "part": part, **more}


class Catalogue(Case):
    def test_every_fault_is_listed_and_can_be_set(self):
        faults = json.loads(self.eimlab("faults", "--json").stdout)
        names = [fault["name"] for fault in faults]
        self.assertEqual(len(names), len(set(names)))
        self.assertEqual([line.split()[0] for line in self.eimlab("faults").stdout.splitlines()[1:]], names)
        rows = re.findall(r"^\| Fault \| Effect \|\n(?:\|.*\n)+", (SOURCE / "docs/faults.md").read_text(), re.M)
        described = re.findall(r"`([a-z-]+)`", " ".join(re.findall(r"^\|[^|]*", "".join(rows), re.M)))
        self.assertIn("edit-message", described)
        self.assertEqual(set(described) - set(names), set())
        manuals = (SOURCE / "docs/faults.md").read_text() + (SOURCE / "docs/field-faults.md").read_text()
        self.assertEqual([name for name in names if f"`{name}`" not in manuals], [])
        steps = [step for fault in faults if not any(each["required"] for each in fault["parameters"])
                 for step in ({"fault": fault["name"]}, {"clear": fault["name"]})]
        self.eimlab("run", self.write("all.json", {"steps": steps}))
        self.assertRegex(self.eimlab("faults", "http-error").stdout, r"status +number .*\(default 503\)")
        self.assertIn('did you mean "http-error"', self.eimlab("faults", "http-eror", status=2).stderr)

    def test_a_wrong_fault_is_refused_with_its_cause(self):
        package = {"function": "LoadEuiccPackage", "part": "request"}
        for spec, cause in (
            ("http-error:status=200", '"status": expected a whole number from 400 to 599'),
            ("http-error:statsu=500", 'did you mean "status"?'),
            ("http-error:status", 'expected KEY=VALUE at "status"'),
            ("http-error:times=1,times=2", '"times" is given twice'),
            ("tls-alert:alert=unknown_c", '"unknown_ca"'),
            ("delay-stream:delay=5", '"delay"'),
            ("raw-message:by=euicc,part=request,sw=9000", "only a card's response"),
            ("swallow-message:by=euicc,function=GetRAT,answer={\"rta\":[]}", 'did you mean "rat"?'),
            ("edit-message:by=euicc", 'needs "function"'),
            (edit("GetEId", flip=[""]), 'did you mean "GetEID"?'),
            (edit("GetEID", by="eim", flip=[""]), "the eim has no GetEID"),
            (edit("HandleNotification", by="eim", flip=[""]), "has no response"),
            (edit("GetEID"), "it changes nothing"),
            (edit(**package, flip=["eimSignatur"]), 'did you mean "eimSignature"?'),
            (edit(**package, flip=["counterValue"]), 'did you mean "..counterValue"?'),
            (edit(**package, flip=["..psmoList.enable"]), "it is a list"),
            (edit(**package, flip=["..psmoList[x]"]), "offset 10"),
            (edit(**package, set={"..counterValue": "many"}), "expected a whole number"),
            (edit(**package, add={"..eimId": "x"}), "this is no list"),
            ("@" + self.write("f.json", '[\n{"fault": "bad-mac"},\n{"fault": "bad-mak"}]'), "f.json:3"),
            ("bad-mac", "it acts at the lab's SM-DP+, and there is none here"),
        ):
            with self.subTest(spec):
                spec = spec if isinstance(spec, str) else json.dumps(spec)
                self.assertIn(cause, self.eimlab("card", "--stdio", "--fault", spec, status=2).stderr)


class Card(Case):
    def answer(self, request, *faults):
        """The response with its status word."""
        options = [word for fault in faults for word in
                   ("--fault", fault if isinstance(fault, str) else json.dumps(fault))]
        commands = f"{OPEN_ISDR}80E29100{len(request) // 2:02X}{request}\n"
        status = self.eimlab("card", "--stdio", *options, stdin=commands).stdout.split()[-1]
        if not status.startswith("61"):
            return status
        return self.eimlab("card", "--stdio", *options, stdin=f"{commands}00C00000{status[2:]}\n").stdout.split()[-1]

    def test_edits_give_exactly_these_bytes(self):
        for faults, expected in (
            ([], f"BF3E125A10{EID}9000"),
            ([edit("GetEID", remove=["eidValue"])], "BF3E009000"),
            ([edit("GetEID", flip=["..eidValue"])], f"BF3E125A10{EID[:-1]}29000"),
            ([edit("GetEID", set={"eidValue": "01"}), edit("GetEID", add={"": {"_raw": "9F7F0100"}})],
             "BF3E075A01019F7F01009000"),
            ([edit("GetEID", remove=["eidValue"], when={"eidValue": "00"})], f"BF3E125A10{EID}9000"),
            ([edit("GetEID", remove=["eidValue"], request={"tagList": "5A"})], "BF3E009000"),
            (['edit-message:by=euicc,function=GetEID,part=request,remove=["tagList"],times=1'], "6A80"),
            (["raw-message:by=euicc,part=response,sw=6985"], "6985"),
            (["swallow-message:by=euicc,bytes=0102"], "01029000"),
        ):
            with self.subTest(faults):
                self.assertEqual(self.answer(GET_EID, *faults), expected)

    def test_members_keep_the_schemas_order_and_lists_are_indexed(self):
        def states(**changes):
            return self.answer("BF2D045C029F70", edit("GetProfilesInfo", **changes))
        on, off = "E3049F700101", "E3049F700100"
        self.assertEqual(states(remove=["profileInfoListOk[-1]"]), f"BF2D08A006{on}9000")
        self.assertEqual(states(set={"profileInfoListOk[*].profileState": "disabled"}), f"BF2D0EA00C{off}{off}9000")
        self.assertEqual(states(set={"..isdpAid": "AB"}), f"BF2D11A00FE3074F01AB9F700101{off}9000")
        self.assertEqual(states(set={"profileInfoListError": 127}), "BF2D0381017F9000")


class Serve(Case):
    def test_an_outside_client_meets_the_network_faults(self):
        server = Server(self, "--fault", "http-error:status=502,times=1")
        self.assertEqual([server.send(POLL).status for _ in range(2)], [502, 200])
        for fault, symptom in (
            ({"fault": "tls-expired"}, "has expired"), ({"fault": "tls-not-yet-valid"}, "not yet valid"),
            ({"fault": "tls-wrong-name"}, "mismatch"), ({"fault": "tls-untrusted"}, "verify failed"),
            ({"fault": "tls-alert", "alert": "unknown_ca"}, "unknown ca"), ({"fault": "reset-stream"}, "reset"),
            ({"fault": "truncate-stream"}, "EOF"), ({"fault": "repeat-stream"}, "SSL"),
            ({"fault": "drop-response"}, "closed|EOF"),
        ):
            with self.subTest(fault):
                server.post("faults", fault)
                self.assertRaisesRegex(BROKEN, symptom, server.send, POLL)
                self.assertGreater(server.get("faults")["items"][-1]["strikes"], 0)
                server.expect(204, "DELETE", f"/api/v1/faults?fault={fault['fault']}")
                self.assertEqual(server.send(POLL).body, NOT_FOUND)
        server.post("faults", {"fault": "fragment-stream", "size": 50, "direction": "both"})
        server.post("faults", {"fault": "delay-stream", "delay": "10ms"})
        self.assertEqual(server.send(POLL).body, NOT_FOUND)
        self.assertTrue(all(item["strikes"] for item in server.get("faults")["items"]))

    def test_an_alert_has_the_bytes_of_the_standard(self):
        server = Server(self, "--fault", "tls-alert:alert=49")
        with socket.create_connection((server.esipa.hostname, server.esipa.port), PATIENCE) as plain:
            plain.sendall(bytes.fromhex("160303000401000000"))
            self.assertEqual(plain.makefile("rb").read().hex(), "15030300020231")
        with socket.socket(type=socket.SOCK_DGRAM) as plain:
            plain.settimeout(PATIENCE)
            host, port = server.ready["coap"].removeprefix("coaps://").split(":")
            plain.sendto(bytes.fromhex("16FEFD0000000000000007000101"), (host, int(port)))
            self.assertEqual(plain.recv(100).hex(), "15fefd000000000000000700020231")
        self.assertRaises(ssl.SSLError, server.send, POLL)

    def test_a_package_is_changed_and_signed_again_with_the_servers_key(self):
        fault = edit("GetEimPackage", by="eim", set={"..counterValue": 77}, sign=True)
        server = Server(self, "--fault", "@" + self.write("fault.json", fault))
        ipad = Ipad(self, server, 1)
        identity = json.loads(self.eimlab("device", "--eim", server.ready["esipa"], *server.flags, "--identity").stdout)
        server.post(f"devices/{identity['eid']}/operations", LIST)
        self.assertEqual(identity["eid"], ipad.eid)
        package = find(server.send(POLL).body, "BF4F")
        self.assertEqual(find(ipad.es10(package), "BF51", "A0", "30", "81"), bytes([77]))

    def test_simulated_devices_take_faults_at_the_start_and_by_eid(self):
        server = Server(self, "--devices", 2, "--poll-interval", "1s", "--fault", "dns-failure:at=smds.lab.test",
                        "--fault", "swallow-message:by=euicc,function=GetRAT")
        first, second = (f"devices/{device['eid']}" for device in server.all("devices"))
        server.post(f"{first}/faults", edit(
            "LoadEuiccPackage", set={"..listProfileInfoResult.profileInfoListError": "undefinedError"}, sign=True))
        self.assertEqual([len(server.get(f"{path}/faults")["items"]) for path in (first, second)], [2, 1])
        lied, honest = (server.post(f"{path}/operations", LIST)["id"] for path in (first, second))
        self.assertEqual(server.outcome(lied)["result"],
                         {"euiccResult": [{"listProfileInfoResult": {"profileInfoListError": "undefinedError"}}]})
        self.assertEqual(server.outcome(honest)["state"], "succeeded")

    def test_what_cannot_act_is_refused_and_changes_nothing(self):
        server = Server(self, "--no-smdp", "--no-coap")
        for fault, cause in (
            ({"fault": "bad-mac"}, "SM-DP+"), ({"fault": "lose-datagram"}, "CoAP"),
            ({"fault": "dns-failure"}, "only simulated devices"), ({"fault": "replay", "at": "x"}, "no server x"),
            (edit("GetEID", flip=[""]), "simulated card"), ({"times": 1}, '"fault"'),
        ):
            self.assertIn(cause, server.expect(422, "POST", "/api/v1/faults", fault)["detail"])
        server.post("faults", {"fault": "tls-expired"})
        server.expect(422, "POST", "/api/v1/faults", {"fault": "tls-not-yet-valid"})
        self.assertEqual(server.get("faults")["items"], [{"fault": "tls-expired", "strikes": 1}])
        server.expect(404, "DELETE", "/api/v1/faults?fault=replay")
        server.expect(404, "GET", f"/api/v1/devices/{EID}/faults")
        server.post("faults", {"fault": "replay"})
        server.expect(204, "DELETE", "/api/v1/faults")
        until(lambda: "replay was set, but had no chance" in server.log, "the finding")


class Device(Case):
    def test_network_faults_act_on_the_devices_side(self):
        server = Server(self)
        device = ["device", "--eim", server.ready["esipa"], *server.flags, "--polls", 1,
                  "--device", self.write("device.json", {"firstPoll": "2100ms"})]
        self.assertRegex(self.eimlab(*device, "--fault", "tls-alert:alert=bad_certificate", status=1).stderr,
                         "poll-failed: .*bad_certificate")
        self.assertIn("fault: fragment-stream",
                      self.eimlab(*device, "--ipa", "ipad", "--fault", "fragment-stream:direction=both").stderr)
        for fault, cause in (("tls-expired", "only a server of the lab"), ("wrong-key", "an eIM of the lab")):
            self.assertIn(cause, self.eimlab(*device, "--fault", fault, status=2).stderr)


main()
