import json
import os
import re
import xml.etree.ElementTree as xml

from harness import SOURCE, Case, main

FIRST, SECOND, THIRD = "8999900000000000014", "8999900000000000022", "8999900000000000030"
SWITCH = [{"queue": {"psmoList": [{"enable": {"iccid": SECOND}}]}, "as": "switch"}, {"wait": "2d"}]


class Run(Case):
    def test_a_false_expectation_exits_1_and_says_where_and_why(self):
        self.write("wrong.json", '{"steps": [\n%s,\n%s,\n{"expect": {"card": {"enabled": "%s"}}}\n]}'
                   % (*map(json.dumps, SWITCH), FIRST))
        shown = self.eimlab("run", "wrong.json", status=1).stdout
        self.assertIn("wrong.json:4: step 3 of 3: card.enabled", shown)
        self.assertRegex(shown, f'expected: "{FIRST}"\n +actual: +"{SECOND}"')
        self.assertIn("LoadEuiccPackage: #1, enableResult ok", shown, "two days of polls pushed out the cause")
        self.assertTrue(shown.endswith("0 passed, 1 failed\n"))

    def test_every_kind_of_expectation_can_fail(self):
        false = [{"expect": expectation} for expectation in (
            {"operation": "switch", "state": "failed"}, {"operation": "switch", "reason": "x"},
            {"operation": "switch", "deliveries": {"atLeast": 2}},
            {"operation": "switch", "result": {"euiccResult": [{"enableResult": "catBusy"}]}},
            {"operation": "switch", "result": {"euiccResult": []}},
            {"operation": "switch", "result": {"euiccResult": {"absent": True}}},
            {"operation": "switch", "result": {"ipaEuiccData": {}}},
            {"operation": "switch", "result": {"ipaEuiccData": {"euiccInfo1": {"absent": True}}}},
            {"card": {"enabled": None}}, {"card": {"profiles": {"contains": {"iccid": "8999900000000000030"}}}},
            {"card": {"profiles": {"atMost": 1}}}, {"modem": {"service": False}}, {"eim": {"polls": 0}},
            {"trace": {"name": "TERMINAL PROFILE"}, "count": 0}, {"trace": {"name": "TCP"}, "count": 0},
            {"trace": {"name": "poll-failed"}}, {"trace": {"name": "REFRESH"}, "count": 0},
            {"trace": {"name": "REFRESH", "from": "eim"}}, {"trace": {"name": "REFRESH", "text": "nothing"}},
            {"trace": {"name": "GetEimPackage", "message": {"eimPackageError": "eidNotFound"}}},
            {"trace": {"name": "REFRESH"}, "since": "later"},
            {"smdp": {"notifications": []}}, {"sequence": [{"name": "REFRESH"}, {"name": "LoadEuiccPackage"}]},
        )] + [{"wait": "1m", "until": {"card": {"results": 1}}},
              {"es10": {"ProfileRollbackRequest": {"refreshFlag": True}}, "response": {"cmdResult": "ok"}},
              {"es10": {"GetEuiccInfo1Request": {}}, "sw": "6985"},
              {"apdu": "00A4000C023F00", "sw": "6A82"}, {"apdu": "00A4000C023F00", "data": "00"}]
        for number, step in enumerate(false):
            self.write(f"{number}.json", {"steps": [SWITCH[0], {"wait": "1m"}, {"wait": "1s", "as": "later"}, step]})
        report = json.loads(self.eimlab("run", ".", "--json", "-", status=1).stdout)
        self.assertEqual([scenario.get("failure", {}).get("step") for scenario in report["scenarios"]],
                         [4] * len(false))

    def test_reports_hold_the_verdicts_and_keep_text_as_text(self):
        name = '<b> & "x" \x1b[2J \uffff'
        self.write("a.json", {"name": "good", "steps": SWITCH})
        self.write("b.json", {"name": name, "steps": [{"expect": {"eim": {"polls": 1}}}]})
        done = self.eimlab("run", "a.json", "b.json", "--junit", "r.xml", "--json", "r.out", "--seed", "5", status=1)
        self.assertNotIn("\x1b", done.stdout)
        suite = xml.parse(self.folder / "r.xml").getroot().find("testsuite")
        self.assertEqual((suite.get("tests"), suite.get("failures")), ("2", "1"))
        good, bad = suite.findall("testcase")
        self.assertIsNone(good.find("failure"))
        self.assertTrue(bad.get("name").startswith('<b> & "x" \\x1B[2J'))
        self.assertEqual(bad.find("failure").get("message"), "step 1: eim.polls: expected 1, actual 0")
        report = json.loads((self.folder / "r.out").read_text())
        self.assertEqual((report["passed"], report["failed"], report["scenarios"][0]["seed"]), (1, 1, 5))
        self.assertEqual(report["scenarios"][0]["operations"][0]["result"], {"euiccResult": [{"enableResult": "ok"}]})

    def test_mistakes_are_named_before_anything_runs(self):
        self.write("good.json", {"steps": SWITCH})
        for scenario, message in (
            ({"step": []}, 'bad.json:2: step: unknown key "step"; did you mean "steps"?'),
            ({"steps": [{"wiat": "1h"}]}, 'bad.json:4: steps[0].wiat: unknown key "wiat"; did you mean "wait"?'),
            ({"steps": [{"wait": "1h", "power": "on"}]}, "cannot stand together"),
            ({"steps": [{"wait": 60}]}, "expected text in quotes"),
            ({"steps": [{"wait": "soon"}]}, "is not a duration"),
            ({"steps": [{"fault": "dns-falure"}]}, 'did you mean "dns-failure"?'),
            ({"steps": [{"fault": "tls-expired", "times": 1}]}, "lasts until it is cleared"),
            ({"steps": [{"queue": {"psmoList": [{"enabel": {}}]}}]}, 'did you mean "enable"?'),
            ({"steps": [{"queue": {"psmoList": SWITCH[0]["queue"]["psmoList"] * 2}}]}, '"force": true'),
            ({"steps": SWITCH + [{"expect": {"operation": "swich", "state": "failed"}}]}, 'did you mean "switch"?'),
            ({"steps": SWITCH + [{"expect": {"operation": "switch"}}]}, "the least is 2"),
            ({"steps": SWITCH + [{"expect": {"operation": "switch", "result": {"euiccResults": []}}}]},
             'did you mean "euiccResult"?'),
            ({"steps": [{"expect": {"card": {"enable": FIRST}}}]}, 'did you mean "enabled"?'),
            ({"steps": [{"expect": {"trace": {"name": "pol-failed"}, "count": 0}}]}, 'did you mean "poll-failed"?'),
            ({"steps": [{"expect": {"trace": {"name": "REFRESH", "layer": "es10"}, "count": 0}}]}, "no event of the"),
            ({"steps": [{"order": {"matchingID": "A"}}]}, 'did you mean "matchingId"?'),
            ({"steps": SWITCH, "device": {"profiles": [{"iccid": "89999"}]}}, "device.profiles[0].iccid"),
            ({"steps": SWITCH, "device": {"profiles": [{"iccid": FIRST}] * 2}}, "profile 2"),
            ('{"steps": [], "steps": []}', "duplicate"),
        ):
            done = self.eimlab("run", "good.json", self.write("bad.json", scenario), status=2)
            self.assertIn(message, done.stderr)
            self.assertEqual(done.stdout, "")

    def test_every_ts48_profile_is_downloaded_and_gets_service(self):
        packages = sorted(self.data("rsp/profiles").glob("*.der"))
        self.assertEqual(len(packages), 6)
        (self.folder / "suite").mkdir()
        for number, package in enumerate(packages):
            trigger = {"profileDownloadData": {"activationCode": "1$smdp.lab.test$TS48"}}
            self.write(f"suite/{number}.json", {
                "device": {"ipa": ["ipae", "ipad"][number % 2],
                           "download": {"route": ["indirect", "direct"][number // 3]}},
                "steps": [
                    {"order": {"matchingId": "TS48", "iccid": THIRD, "imsi": "001010000000003"}, "as": "order",
                     "package": os.path.relpath(package.resolve(), self.folder / "suite")},
                    {"queue": {"profileDownloadTriggerRequest": trigger}},
                    {"queue": {"psmoList": [{"enable": {"iccid": THIRD}}]}}, {"wait": "5m"},
                    {"expect": {"order": "order", "state": "installed", "profileState": "enabled"}},
                    {"expect": {"modem": {"iccid": THIRD, "imsi": "001010000000003", "service": True}}}]})
        self.assertIn("6 passed", self.eimlab("run", "suite").stdout)

    def costs(self, *arguments):
        report = json.loads(self.eimlab("run", *arguments, "--json", "-").stdout)
        return {scenario.get("variant"): scenario["cost"] for scenario in report["scenarios"]}

    def test_a_run_reports_its_cost(self):
        for version, round_trips in (("1.3", 4), ("1.2", 5)):  # DNS, TCP, TLS once or twice, one request
            poll = self.write("poll.json", {"device": {"tls": {"version": version}}, "steps": [{"wait": "1m"}]})
            in_card, in_device = (self.costs(poll, "--ipa", ipa)[None] for ipa in ("ipae", "ipad"))
            self.assertEqual((in_card["roundTrips"], in_device["roundTrips"]), (round_trips, round_trips))
            ladder = self.eimlab("run", poll, "-vvv").stdout
            for key, word in (("bytesSent", "to"), ("bytesReceived", "from")):
                packets = re.findall(rf"(?:TCP|UDP): (\d+) bytes? {word} ", ladder)
                self.assertEqual(in_card[key], sum(map(int, packets)))
                self.assertAlmostEqual(in_device[key], in_card[key], delta=40)
            self.assertGreater(in_card["apdus"], in_device["apdus"])

    def test_the_matrix_runs_every_combination_that_a_scenario_leaves_open(self):
        costs = self.costs(SOURCE / "scenarios/demo.json", "--matrix")
        self.assertEqual(len(costs), 20)
        sent = [costs[f"ipae https {binding} P-256"]["bytesSent"] for binding in ("compact", "asn1", "json")]
        self.assertEqual(sent, sorted(set(sent)))
        self.write("own.json", {"steps": [{"wait": "1s"}], "device": {
            "ipa": "ipad", "binding": "json", "card": {"curves": ["P-256", "brainpoolP256r1"]}}})
        self.assertEqual(list(self.costs("own.json", "--matrix")), ["ipad https json own"])
        self.assertRegex(self.eimlab("run", "own.json", "--matrix").stdout,
                         r"APDUs\npass  ipad https json own +0 +0 +0 +\d")

    def test_a_folder_without_scenarios_is_no_success(self):
        self.assertIn("no .json file", self.eimlab("run", ".", status=2).stderr)
        self.assertIn("No such file", self.eimlab("run", "missing.json", status=2).stderr)

    def test_files_from_windows_and_identifiers_as_printed_are_read(self):
        steps = SWITCH + [{"expect": {"card": {"enabled": "8999 9000 0000 0000 022F"}}}]
        text = json.dumps({"steps": steps}, indent=1).replace("\n", "\r\n")
        self.eimlab("run", self.write("a.json", text.encode("utf-16")), self.write("b.json", text.encode("utf-8-sig")))

    def test_a_fault_that_never_strikes_is_a_finding(self):
        self.write("idle.json", {"steps": [{"fault": "wrong-key"}, {"wait": "1m"}]})
        self.assertIn("fault-never-struck", self.eimlab("run", "idle.json").stdout)


main()
