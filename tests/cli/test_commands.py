import re
import subprocess

from harness import EIMLAB, Case, main

OPEN_ISDR = ["80AA000005A903840101", "0070000001", "01A4040C10A0000005591010FFFFFFFF8900000100"]


class Commands(Case):
    def card(self, lines, *options, status=0):
        done = self.eimlab("card", "--stdio", *options, stdin="".join(line + "\n" for line in lines), status=status)
        return done.stdout.splitlines(), done.stderr

    def test_every_command_has_help_with_an_example(self):
        names = re.findall(r"^  ([a-z]+(?: [a-z]+)?)  +[A-Z]", self.eimlab("--help").stdout, re.M)
        self.assertLessEqual({"demo", "run", "decode", "encode", "card", "certs init"}, set(names))
        for name in names + ["certs"]:
            self.assertRegex(self.eimlab(*name.split(), "--help").stdout, rf"Example:\n .*eimlab {name}")

    def test_bad_usage_exits_2_with_a_hint(self):
        for arguments, hint in ((["dmeo"], 'did you mean "demo"'), (["demo", "--sede", "1"], "did you mean --seed"),
                                (["demo", "--seed", "-1"], "whole number"), (["run"], "PATH... is missing"),
                                (["certs"], '"certs init"'), (["card"], "--stdio"), ([], "usage:"),
                                (["demo", "--certs", "nowhere"], "nowhere")):
            done = self.eimlab(*arguments, status=2)
            self.assertIn(hint, done.stderr)
            self.assertEqual(done.stdout, "")

    def test_the_demo_shows_the_flow_and_more_on_request(self):
        story, fields, apdus = (self.eimlab("demo", *flag).stdout for flag in ([], ["-v"], ["-vv"]))
        self.assertRegex(story, re.compile(".*".join([
            "ATR", "TERMINAL CAPABILITY", "TERMINAL PROFILE", "TIMER EXPIRATION", "DNS Answer", "TLS Handshake",
            "AuthenticateClient", "a bound package", "profile-installed", "order-installed",
            "GetEimPackage: enable 8999900000000000022", "enableResult ok", "REFRESH", "ProvideEimPackageResult",
            "RemoveNotificationFromList", "noEimPackageAvailable", "notification-forwarded", "\npass"]), re.S))
        self.assertNotIn("\x1b", story)
        self.assertEqual(["counterValue: 1" in text for text in (story, fields, apdus)], [False, True, True])
        self.assertEqual(["80AA0000" in text for text in (story, fields, apdus)], [False, False, True])

    def test_a_seed_fixes_every_apdu(self):
        first, again, other = (self.eimlab("demo", "-vv", "--seed", seed).stdout.split("\npass")[0]
                               for seed in (7, 7, 8))
        self.assertEqual(first, again)
        self.assertNotEqual(first, other)

    def test_a_new_pki_runs_the_demo_and_is_never_overwritten(self):
        self.eimlab("certs", "init", "pki")
        before = (self.folder / "pki/ci.key").read_bytes()
        self.eimlab("certs", "init", "pki", status=1)
        self.assertEqual((self.folder / "pki/ci.key").read_bytes(), before)
        self.eimlab("certs", "init", "second", "--ci", "pki/ci.pem", "--ci-key", "pki/ci.key")
        subprocess.run(["openssl", "verify", "-CAfile", "pki/ci.pem", "second/eum.pem"], cwd=self.folder, check=True,
                       capture_output=True)
        self.eimlab("certs", "init", "brainpool", "--curve", "brainpoolP256r1")
        for folder in ("second", "brainpool"):
            self.assertIn("\npass", self.eimlab("demo", "--certs", folder).stdout)

    def test_the_card_speaks_t0_and_only_warns_of_wrong_check_digits(self):
        eid = "89049032123451234512345678901234"
        answers, diagnostics = self.card(["reset", *OPEN_ISDR, "81E2910006BF3E035C015A", "01C0000015"], "--eid", eid)
        self.assertEqual(answers[0][:2], "3B")
        self.assertEqual(answers[1:], ["9000", "019000", "9000", "6115", f"BF3E125A10{eid}9000"])
        self.assertIn("check digits", diagnostics)

    def test_the_card_answers_each_line_before_reading_the_next(self):
        with subprocess.Popen([EIMLAB, "card", "--stdio"], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as card:
            card.stdin.write(b"00 a4 00 0c 02 3f 00\r\n")
            card.stdin.flush()
            self.assertEqual(card.stdout.readline(), b"9000\n")

    def test_the_card_reads_scripts_as_windows_saves_them(self):
        script = "00A4000C022FE2\r\n# the ICCID\r00B000000A\r\n"
        for encoding in ("utf-8-sig", "utf-16"):
            shown = self.eimlab("card", "--stdio", stdin=script.encode(encoding)).stdout
            self.assertEqual(shown, "9000\n989909000000000010F49000\n")

    def test_a_bad_line_is_reported_and_the_card_goes_on(self):
        answers, diagnostics = self.card(["00A4000C022FE2", "nonsense", "00" * 200000, "00B000000A"], status=2)
        self.assertEqual(answers, ["9000", "6F00", "6F00", "989909000000000010F49000"])
        self.assertRegex(diagnostics, "line 2: .*\n.*line 3: longer")

    def test_the_card_takes_profile_files_and_can_start_without_an_eim(self):
        profile = self.write("p.json", {"iccid": "8900012345678901234", "imsi": "001010000000001",
                                        "algorithm": "milenage", "k": "00" * 16, "opc": "11" * 16})
        answers, _ = self.card(["00A4000C022FE2", "00B000000A", *OPEN_ISDR, "81E2910003BF5500", "01C0000005"],
                               "--profile", profile, "--no-eim")
        self.assertEqual([answers[1], answers[-1]], ["980010325476981032F49000", "BF5502A0009000"])
        _, diagnostics = self.card([], "--profile", self.write("q.json", {"icid": "1"}), status=2)
        self.assertIn('q.json:2: icid: unknown key "icid"; did you mean "iccid"?', diagnostics)


main()
