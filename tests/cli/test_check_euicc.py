"""`check euicc`: its self-test, and our own card as a stranger behind --card-command."""

import json
import shlex

from harness import EIMLAB, Case, main

READ_ONLY = {"U069", "U090", "U095", "U096", "U099"}
# They need --card-expendable, or a card of another kind.
HARMFUL = {"U040", "U047", "U053", "U067", "U081", "U082", "U083", "U084", "U087", "U088", "U097"}
OPEN_ES10 = "80AA000005A903840101\n00A4040C10A0000005591010FFFFFFFF8900000100\n"
# Profiles with their states and fallback attribute, addresses, eIMs, notifications and results.
QUESTIONS = ["BF2D075C055A9F709F26", "BF3C00", "BF5500", "BF2800", "BF2B04A0028200"]


def card(*options):
    return shlex.join([EIMLAB, "card", "--stdio", *options])


class Check(Case):
    def check(self, *options, status=0):
        self.done = self.eimlab("check", "euicc", "--json", "report.json", *options, status=status)
        self.report = json.loads((self.folder / "report.json").read_text())
        self.cases = {case["id"]: case for case in self.report["cases"]}

    def with_verdict(self, verdict):
        return {name for name, case in self.cases.items() if case["verdict"] == verdict}

    def look(self, *options):
        """The answers of the card in the folder "state"."""
        lines = "".join(f"80E29100{len(question) // 2:02X}{question}\n" + "00C0000000\n" for question in QUESTIONS)
        stored = ["card", "--stdio", "--state", "state", *options]
        announced = self.eimlab(*stored, stdin=OPEN_ES10 + lines).stdout.split()[2::2]
        lines = "".join(f"80E29100{len(question) // 2:02X}{question}\n00C00000{sw[2:]}\n"
                        for question, sw in zip(QUESTIONS, announced))
        answers = self.eimlab(*stored, stdin=OPEN_ES10 + lines).stdout.split()[3::2]
        self.assertEqual([answer[:4] for answer in answers], [question[:4] for question in QUESTIONS])
        return answers

    def test_our_card_passes_and_each_case_catches_its_misbehaviour(self):
        self.check("--self-test")
        self.assertEqual(sorted(self.with_verdict("pass")), [f"U{number:03}" for number in range(1, 100)])
        self.assertEqual([name for name, case in self.cases.items() if case["proof"] != "proven"], [])

    def test_without_the_flag_a_card_is_only_read(self):
        self.check("--card-command", "tee sent | " + card())
        self.assertEqual(self.with_verdict("pass"), READ_ONLY)
        self.assertIn("--allow-changes", self.cases["U001"]["reason"])
        sent = [line for line in (self.folder / "sent").read_text().split() if line != "reset"]
        self.assertEqual({line[2:4] for line in sent}, {"70", "A4", "AA", "C0", "E2"})
        self.assertEqual({line[10:14] for line in sent if line[2:4] == "E2"}, {"BF22", "BF2D", "BF3E", "BF55", "BF56"})

    def test_a_card_is_left_as_it_was_found(self):
        self.write("card.json", {"profiles": [{}, {"fallbackAttribute": True}]})
        before = self.look("--device", "card.json")
        self.check("--card-command", card("--state", "state"), "--allow-changes", "--except", "U003,U094")
        self.assertEqual(self.with_verdict("skipped"), HARMFUL | {"U035", "U051"})
        self.assertEqual(self.report["passed"], 97 - len(HARMFUL) - 2)
        self.assertEqual([note for case in self.cases.values() for note in case["notes"] if "undone" in note], [])
        self.assertIn("U038  switches profiles, and deletes one", self.done.stderr)
        self.assertRegex(self.done.stderr, r"counter for eIM eim.lab.test is now \d+")
        self.assertEqual(self.look(), before)
        # A later run finds the counter, which has moved.
        self.check("--card-command", card("--state", "state"), "--allow-changes", "--case", "U001")

    def test_a_card_without_an_eim_gets_one_and_loses_it_again(self):
        before = self.look("--no-eim")
        self.check("--card-command", card("--state", "state"), "--allow-changes", "--case", "U030,U053,U055,U067")
        self.assertEqual(self.report["passed"], 4)
        self.assertEqual(self.look(), before)

    def test_a_strangers_card_needs_its_eims_key_and_keeps_its_profiles(self):
        self.eimlab("certs", "init", "theirs")
        before = self.look("--certs", "theirs")
        theirs = ["--card-command", card("--state", "state"), "--allow-changes"]
        self.check(*theirs, "--case", "U030", status=1)
        self.assertIn("--card-eim-key", self.cases["U030"]["reason"])
        theirs += ["--card-eim", "eim.lab.test", "--card-eim-key", "theirs/eim-sign.key", "--card-eim-counter", "500"]
        self.check(*theirs, "--case", "U026,U030,U038")
        self.assertEqual(self.with_verdict("pass"), {"U030"})
        self.assertIn("does not trust the lab's CI", self.cases["U026"]["reason"])
        self.assertIn("--card-expendable", self.cases["U038"]["reason"])
        self.assertRegex(self.done.stderr, r"is now 5\d\d")
        self.assertEqual(self.look(), before)
        self.check(*theirs, "--case", "U038", "--card-expendable")
        self.assertNotEqual(self.look()[0], before[0])

    def test_a_fresh_card_is_launched_for_each_case_and_may_be_harmed(self):
        self.check("--card-command", "echo >> launches; " + card(), "--card-fresh", "--allow-changes",
                   "--case", ",".join(HARMFUL))
        self.assertEqual(self.with_verdict("pass"), HARMFUL - {"U040"})
        self.assertIn("RAT", self.cases["U040"]["reason"])
        self.assertEqual((self.folder / "launches").read_text(), "\n" * len(HARMFUL))

    def test_cards_with_other_habits_pass(self):
        habits = {"capabilityNeedsChannel": True, "resetAfterSwitch": True, "fallbackSupported": False,
                  "ecallSupported": False, "isdrAid": "A0000005591010FFFFFFFF8900000177"}
        self.check("--card-command", card("--device", self.write("card.json", {"card": habits})), "--allow-changes",
                   "--card-isdr", habits["isdrAid"], "--case", "U025-U031,U051,U070,U074,U077,U085,U086,U095")
        self.assertEqual(self.with_verdict("skipped"), {"U074", "U077", "U086"})
        self.assertEqual(self.report["passed"], 11)

    def test_what_is_inferred_or_has_one_source_does_not_fail_a_card(self):
        package = {"by": "euicc", "function": "LoadEuiccPackage", "fault": "edit-message", "sign": True}

        def entry(pattern):
            data = {"euiccResult": {"contains": pattern}}
            return {"euiccPackageResultSigned": {"euiccPackageResultDataSigned": data}}

        first_token_0 = {**package, "part": "response", "times": 1, "set": {"..associationToken": 0},
                         "when": entry({"addEimResult": {"associationToken": {"not": {"absent": True}}}})}
        refuses_whole = {**package, "part": "request", "set": {"..counterValue": 0}, "when": {
            "euiccPackageSigned": {"euiccPackage": {"psmoList": [{"enable": {}}, {"enable": {}}]}}}}
        call = {"by": "euicc", "fault": "swallow-message", "part": "request"}
        no_grant = {**call, "function": "ImmediateEnable",
                    "answer": {"immediateEnableResult": "immediateEnableNotAvailable"}}
        spares_enabled = {**call, "function": "EuiccMemoryReset", "answer": {"resetResult": "nothingToDelete"},
                          "when": {"resetOptions": ["deleteOperationalProfiles"]}}
        self.write("card.json", {"profiles": [{}]})
        for name, fault, verdict in (("U002", first_token_0, "pass"), ("U055", first_token_0, "warning"),
                                     ("U026", refuses_whole, "warning"), ("U073", no_grant, "warning"),
                                     ("U087", spares_enabled, "warning")):
            with self.subTest(name):
                self.check("--card-command", card("--device", "card.json", "--fault", json.dumps(fault)),
                           "--card-fresh", "--allow-changes", "--case", name)
                self.assertEqual(self.cases[name]["verdict"], verdict)

    def test_a_fallback_to_the_profile_that_was_enabled_is_undone(self):
        self.write("card.json", {"profiles": [{"fallbackAttribute": True}]})
        before = self.look("--device", "card.json")
        self.check("--card-command", card("--state", "state"), "--allow-changes", "--case", "U043,U049,U075")
        self.assertEqual(self.look(), before)

    def test_a_full_card_is_not_a_faulty_one(self):
        self.write("card.json", {"card": {"capacity": {"eims": 1, "profiles": 2}}})
        self.check("--card-command", card("--device", "card.json"), "--allow-changes", "--card-fresh",
                   "--case", "U001,U002,U026,U053,U060")
        self.assertEqual({name for name, case in self.cases.items() if "no room" in (case.get("reason") or "")},
                         {"U002", "U026", "U053", "U060"})

    def test_a_command_that_is_no_card_fails_the_run(self):
        for command, reason in (("true", "--card-command"), ("while read line; do echo hello; done", "that it wrote")):
            self.check("--card-command", command, "--case", "U099", status=1)
            self.assertIn(reason, self.cases["U099"]["reason"])

    def test_options_that_do_not_fit_are_refused(self):
        for options, error in (
                (["--card-fresh"], "--card-fresh goes with"),
                (["--card-command", "true", "--reader", "0"], "not both"),
                (["--card-command", "true", "--card-expendable"], "goes with --allow-changes"),
                (["--card-command", "true", "--card-eim", "x"], "goes with --card-eim-key"),
                (["--card-command", "true", "--card-eim", "x", "--card-eim-key", "none"], "--card-eim-key: "),
                (["--card-command", "true", "--card-isdr", "A0"], "--card-isdr: an AID has 5 to 16 bytes"),
                (["--card-command", "true", "--self-test"], "only the lab's own")):
            self.assertIn(error, self.eimlab("check", "euicc", *options, status=2).stderr)


if __name__ == "__main__":
    main()
