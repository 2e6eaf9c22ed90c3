"""`eimlab sweep`, interruptions in scenarios, and the invariants."""

import json
import shlex
from xml.etree import ElementTree

from harness import SOURCE, Case, main

SHIPPED = SOURCE / "scenarios/sweep"
FIRST, SECOND, THIRD = "8999900000000000014", "8999900000000000022", "8999900000000000030"
DEVICE = {"firstPoll": "5s", "eim": {"certificates": True}}
SWITCH = {"queue": {"psmoList": [{"enable": {"iccid": SECOND}}]}, "as": "switch"}
LIST = {"queue": {"psmoList": [{"listProfileInfo": {}}]}, "as": "list"}
MINUTE = {"wait": "1m"}
# It reports a result straight from LoadEuiccPackage, so only an interruption shows that it never finds one later.
BLIND_IPA = {"fault": "swallow-message", "by": "ipa", "function": "RetrieveNotificationsList",
             "when": {"searchCriteria": {"euiccPackageResults": {"not": {"absent": True}}}}, "bytes": "BF2B02A200"}


def count(name, times):
    return {"expect": {"trace": {"name": name}, "count": times}}


class Sweeping(Case):
    def sweep(self, *arguments, status=0):
        return json.loads(self.eimlab("sweep", *arguments, "--json", "-", status=status).stdout)["sweeps"]

    def play(self, steps, status=0, **members):
        scenario = self.write("s.json", {"device": DEVICE, "steps": steps, **members})
        return json.loads(self.eimlab("run", scenario, "--json", "-", status=status).stdout)["scenarios"][0]

    def test_a_sample_of_the_shipped_sweeps_is_clean(self):
        files = sorted(SHIPPED.glob("*.json"))
        self.assertEqual(len(files), 5)
        for ipa, every in (("ipae", 150), ("ipad", 100)):
            for sweep in self.sweep(*files, "--ipa", ipa, "--every", every, "--random", 1):
                self.assertEqual((sweep["verdict"], sweep["runs"]), ("passed", sweep["planned"]))
                self.assertGreater(sweep["runs"], 2)
        self.assertEqual(list(self.folder.iterdir()), [])

    def test_every_point_is_struck_and_jobs_change_nothing(self):
        scenario = self.write("s.json", {"device": DEVICE, "steps": [LIST, {"wait": "10s"}]})
        options = ("--point", "exchange", "--kind", "eim-restart", "--random", 2)
        reports = [self.sweep(scenario, *options, "--jobs", jobs)[0] for jobs in (1, 3)]
        for report in reports:
            del report["seconds"]
        self.assertEqual(reports[0], reports[1])
        self.assertEqual(reports[0]["points"]["exchange"], 3)
        self.assertEqual(reports[0]["runsByKind"], {"eim-restart": 6, "random": 2})
        self.assertEqual(reports[0]["missed"], 0)

    def test_a_violation_is_saved_as_a_scenario_that_repeats_it(self):
        scenario = self.write("blind ipa.json", {"device": DEVICE, "steps": [BLIND_IPA, LIST, {"wait": "10s"}]})
        done = self.eimlab("sweep", scenario, "--ipa", "ipad", "--seed", 7, "--kind", "power-cut", "--point", "es10",
                           "--settle", "10m", "--stop-after", 1, "--json", "r.json", "--junit", "r.xml", status=1)
        [violation] = json.loads((self.folder / "r.json").read_text())["sweeps"][0]["violations"]
        self.assertEqual(violation["what"], "nothing-lost")
        self.assertRegex(violation["strikes"][0], r"^power-cut after es10 \d+ \(LoadEuiccPackage\)$")
        self.assertIn(violation["command"], done.stdout)
        self.assertIn(" runs, 0 violations", done.stderr)
        failure = ElementTree.parse(self.folder / "r.xml").find(".//failure")
        self.assertEqual(failure.get("message"), "nothing-lost: " + violation["strikes"][0])
        again = json.loads(self.eimlab(*shlex.split(violation["command"])[1:], "--json", "-", status=1).stdout)
        repeated = again["scenarios"][0]["failure"]
        self.assertEqual([repeated[key] for key in ("what", "actual", "messages")],
                         [violation[key] for key in ("what", "actual", "messages")])

    def test_a_scenario_that_fails_by_itself_is_not_swept(self):
        failing = self.write("a.json", {"steps": [{"expect": {"card": {"enabled": SECOND}}}]})
        stuck = self.write("b.json", {"steps": [{"coverage": False}, LIST]})
        first, second = self.sweep(failing, stuck, "--settle", "1m", status=1)
        self.assertEqual((first["runs"], first["failure"]["what"]), (0, "card.enabled"))
        self.assertEqual((second["runs"], second["violations"][0]["interruptions"]), (0, []))

    def test_bad_usage(self):
        for option, value, message in (
            ("--kind", "flood", 'takes power-cut, bearer-loss or eim-restart, not "flood"'),
            ("--jobs", 0, "--jobs takes a number from 1"),
            ("--outage", "soon", '--outage: "soon" is not a duration'),
            ("--every", 0, "these options leave no point to interrupt"),
        ):
            self.assertIn(message, self.eimlab("sweep", SHIPPED / "switch.json", option, value, status=2).stderr)
        for interruption, message in (
            ({"interrupt": "power-cut", "number": 3}, '"number" needs "before" or "after"'),
            ({"interrupt": "power-cut", "before": "apdu", "after": "apdu"}, "not both"),
            ({"interrupt": "power-cut", "before": "packet"}, 'write "after"'),
            ({"interrupt": "eim-restart", "for": "1s"}, 'takes no "for"'),
            ({"interrupt": "eim-restart", "at": "smdp.lab.test"}, 'there is no eIM "smdp.lab.test"'),
        ):
            for scenario in ({"steps": [interruption]}, {"interruptions": [interruption], "steps": [MINUTE]}):
                self.assertIn(message, self.eimlab("run", self.write("s.json", scenario), status=2).stderr)

    def test_a_power_cut_comes_before_or_after_the_card_acts(self):
        fetched = {"wait": "1m", "until": {"trace": {"name": "operation-delivered"}}}
        # An IPAd needs one STORE DATA for this package, and its channel is open.
        for ipa, point in (("ipae", "es10"), ("ipad", "apdu")):
            for when, ran in (("before", 0), ("after", 1)):
                self.play([LIST, fetched, {"interrupt": "power-cut", when: point, "for": "1h"}, MINUTE,
                           {"expect": {"card": {"results": ran, "counter": ran}}},
                           {"expect": {"operation": "list", "state": "delivered"}},
                           {"wait": "2h", "until": {"invariants": "all"}}, count("package-executed", 1)],
                          device={**DEVICE, "ipa": ipa})

    def test_a_restart_keeps_what_is_committed_and_nothing_else(self):
        self.play([LIST, MINUTE, {"expect": {"eim": {"polls": 2}}}, {"interrupt": "eim-restart"},
                   {"expect": {"operation": "list", "state": "succeeded"}},
                   {"expect": {"eim": {"polls": {"atMost": 1}, "counter": 1}}}, count("eim-restarted", 1)])
        for when, deliveries in (("before", 1), ("after", 2)):
            self.play([LIST, {"interrupt": "eim-restart", when: "exchange"}, {"wait": "5m"}, count("poll-failed", 1),
                       {"expect": {"operation": "list", "state": "succeeded", "deliveries": deliveries}}])

    def test_an_interruption_that_never_strikes_is_a_finding(self):
        report = self.play([{"interrupt": "bearer-loss", "after": "packet", "number": 999}, MINUTE])
        self.assertEqual([finding["name"] for finding in report["findings"]], ["fault-never-struck"])

    def violate(self, invariant, actual, fault, steps, **members):
        """The steps keep the invariant, and with the fault they do not."""
        judged = [*steps, {"expect": {"invariants": invariant}}]
        self.play(judged, **members)
        failure = self.play([fault, *judged], status=1, **members)["failure"]
        self.assertEqual((failure["step"], failure["what"]), (len(judged) + 1, invariant))
        self.assertIn(actual, failure["actual"])

    def test_card_whole_can_fail(self):
        self.violate("card-whole", "is still marked", {"fault": "refused-refresh"}, [SWITCH, MINUTE])

    def test_ran_once_can_fail(self):
        rewind = [{"deleteEim": {"eimId": "eim.lab.test"}}, {"addEim": {"configurationOf": "eim.lab.test"}}]
        self.violate("ran-once", "has results 1 and 2", {"fault": "replay", "times": 1},
                     [{"queue": {"ecoList": rewind}}, MINUTE])

    def test_nothing_lost_can_fail(self):
        self.violate("nothing-lost", "no record of notification 2, and nobody has it",
                     {"fault": "ipa-drops-notifications"}, [SWITCH, MINUTE])
        acknowledge = {"fault": "swallow-message", "by": "eim", "function": "ProvideEimPackageResult",
                       "answer": {"eimAcknowledgements": [1]}}
        self.violate("nothing-lost", "result 1 (counter 1), which is gone from the card", acknowledge, [LIST, MINUTE])

    def test_agreement_can_fail(self):
        device = {**DEVICE, "profiles": [{"iccid": iccid} for iccid in (FIRST, SECOND, THIRD)]}
        wrong_profile = {"fault": "edit-message", "by": "euicc", "function": "LoadEuiccPackage", "part": "request",
                         "set": {"..iccid": THIRD}, "sign": True}
        self.violate("agreement", f"{SECOND} is disabled, and eim.lab.test has it as enabled", wrong_profile,
                     [SWITCH, MINUTE], device=device)
        download = json.loads((SHIPPED / "download-indirect.json").read_text())
        self.violate("agreement", "the card has installed 8999900000000000105, and its order is downloaded",
                     {"fault": "eim-drops-notifications"}, download["steps"][:4])


main()
