"""`check ipa`: the lab's two IPAs, the self-test, and IPAs in another process."""

import json
import os
import shlex
import socket

from harness import EIMLAB, Case, main
from small_ipa import SmallIpa
from virtual_reader import PORT, Pcscd, isolate

NO_PCSCD = isolate()
BRISK = ["--ipa-quiet", "500ms", "--ipa-patience", "30s"]


class CheckIpa(Case):
    def check(self, *options, status=0):
        report = json.loads(self.eimlab("check", "ipa", "--json", "-", *options, status=status).stdout)
        return {case["id"]: case for case in report["cases"]}

    def verdicts(self, cases):
        return {name: case["verdict"] for name, case in cases.items()}

    def test_the_ipad_passes_and_each_case_catches_its_misbehaviour(self):
        cases = self.check("--self-test")
        self.assertEqual({name: (case["verdict"], case["proof"]) for name, case in cases.items()},
                         {f"I{number:03}": ("pass", "proven") for number in range(1, 46)})

    def test_the_ipae_passes_all_that_is_not_about_apdus(self):
        verdicts = self.verdicts(self.check("--ipa", "ipae"))
        self.assertEqual({name: verdict for name, verdict in verdicts.items() if verdict != "pass"},
                         {"I001": "skipped", "I016": "skipped"})

    def test_the_ipad_in_another_process_through_pcscd(self):
        if NO_PCSCD:
            self.skipTest(NO_PCSCD)
        Pcscd(self)
        trigger = (f'{shlex.quote(EIMLAB)} device --reader 0 --ipa ipad --polls 1 --eim "https://${{EIMLAB_EIM:?}}" '
                   f'--reach "${{EIMLAB_SMDP:?}}" --device {self.write("device.json", {"firstPoll": "1s"})}')
        cases = self.check("--vpcd", f"127.0.0.1:{PORT}", "--trigger", trigger, "--case", "I001,I025,I031", *BRISK)
        self.assertEqual(self.verdicts(cases), {"I001": "pass", "I025": "pass", "I031": "skipped"})
        self.assertEqual(cases["I031"]["reason"], "the IPA does not claim eimCtxParams1Generation")

    def test_a_running_ipa_is_signalled_called_and_switched(self):
        cases = self.check(*SmallIpa(self).options, "--case", "I035,I037,I043", *BRISK)
        self.assertEqual(self.verdicts(cases), {"I035": "pass", "I037": "pass", "I043": "skipped"})

    def test_an_ipa_that_ignores_the_servers_name_fails(self):
        ipa = SmallIpa(self, verifies=False)
        waits = ["--ipa-quiet", "500ms", "--ipa-patience", "3s"]
        case = self.check(*ipa.options, "--case", "I040", *waits, status=1)["I040"]
        self.assertEqual((case["verdict"], case["actual"]), ("fail", "GetEimPackage came"))
        self.assertIn("for another name", case["reason"])

    def test_no_reader_fails_the_run_and_leaves_no_file(self):
        os.environ["TMPDIR"] = str(self.folder)
        self.addCleanup(os.environ.pop, "TMPDIR")
        with socket.socket() as closed:
            closed.bind(("127.0.0.1", 0))
            cases = self.check("--vpcd", f"127.0.0.1:{closed.getsockname()[1]}", "--case", "I003", status=1)
        self.assertIn("is pcscd running", cases["I003"]["reason"])
        self.assertEqual(list(self.folder.iterdir()), [])

    def test_bad_options_are_named(self):
        with socket.socket() as closed:
            closed.bind(("127.0.0.1", 0))
            vpcd = ["--vpcd", f"127.0.0.1:{closed.getsockname()[1]}"]
            for options, words in ((["--ipa", "lpa"], "--ipa takes ipae or ipad"),
                                   (["--trigger", "true"], "needs --vpcd"),
                                   ([*vpcd, "--ipa", "ipad"], "does not go with --vpcd"),
                                   ([*vpcd, "--ipa-patience", "soon"], "--ipa-patience"),
                                   ([*vpcd, "--ipa-quiet", "1m"], "longer than --ipa-patience"),
                                   ([*vpcd, "--port", "65533"], "--port"),
                                   ([*vpcd, "--listen", "127.0.0.1:1"], "give the port with --port"),
                                   ([*vpcd, "--ipa-host", "it's"], "--ipa-host takes a host name"),
                                   ([*vpcd, "--ipa-inject", "127.0.0.1"], "needs a port")):
                self.assertIn(words, self.eimlab("check", "ipa", *options, status=2).stderr)


main()
