"""`device`, `card --state` and scenarios against an eIM in another process."""

import json
import subprocess
import urllib.request

from harness import EIMLAB, SOURCE, Case, main

SECOND = "8999900000000000022"
SWITCH = {"psmoList": [{"enable": {"iccid": SECOND}}]}
QUICK = {"firstPoll": "3s", "pollInterval": "1s"}


class Device(Case):
    def serve(self, *options):
        server = subprocess.Popen([EIMLAB, "serve", "--port", "0", "--api-port", "0", "--json", *options],
                                  cwd=self.folder, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        self.addCleanup(server.communicate)
        self.addCleanup(server.terminate)
        self.server = json.loads(server.stdout.readline())
        return ["--eim", self.server["esipa"]]

    def api(self, path, body=None):
        request = urllib.request.Request(self.server["api"] + "/api/v1" + path, body and json.dumps(body).encode(), {
            "Authorization": "Bearer " + self.server["token"], "Content-Type": "application/json"})
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as answer:
            return json.load(answer)

    def test_a_device_is_attached_from_certificates_alone_and_keeps_its_card(self):
        self.eimlab("certs", "init", "pki")
        device = ["device", *self.serve("--certs", "pki"), "--eim-cert", "pki/eim-sign.pem", "--eim-ca", "pki/ci.pem",
                  "--eim-id", "eim.lab.test", "--certs", "pki", "--state", "card", "--ipa", "ipad"]
        identity = json.loads(self.eimlab(*device, "--identity", "--eid", "89049032000000000000000000000260").stdout)
        self.api("/devices", identity)
        operation = self.api(f"/devices/{identity['eid']}/operations", SWITCH)
        self.eimlab(*device, "--polls", "1")
        self.assertEqual(self.api(f"/operations/{operation['id']}")["state"], "succeeded")
        self.assertEqual(json.loads(self.eimlab(*device, "--identity").stdout), {**identity, "counter": 1})
        answers = self.eimlab("card", "--stdio", "--state", "card", stdin="00A4000C022FE2\n00B000000A\n").stdout
        self.assertEqual(answers, "9000\n989909000000000020F29000\n")

    def test_the_configuration_is_read_in_every_form(self):
        eim = self.serve()
        answer = self.api("/eim")
        der = bytes.fromhex(answer["configuration"])
        decoded = self.eimlab("decode", "--json", "--type", "sgp32:EimConfigurationData", stdin=der).stdout
        request = self.eimlab("encode", "--type", "sgp32:AddInitialEimRequest",
                              stdin=json.dumps({"eimConfigurationDataList": [json.loads(decoded)]})).stdout
        for form in (answer, der, der.hex(" ").encode("utf-16"), decoded, request):
            self.eimlab("device", *eim, "--eim-config", self.write("eim", form), "--identity")
        self.assertIn("offset 0", self.eimlab("device", *eim, "--eim-config", self.write("eim", der[:-1]),
                                              status=2).stderr)
        self.assertIn("--eim-config, --eim-cert or --api", self.eimlab("device", *eim, status=2).stderr)
        self.assertIn("over TLS", self.eimlab("device", "--eim", self.server["api"], status=2).stderr)

    def test_a_server_outside_the_anchor_fails_the_poll(self):
        self.eimlab("certs", "init", "other")
        done = self.eimlab("device", *self.serve(), "--eim-cert", "other/eim-sign.pem", "--eim-ca", "other/ci.pem",
                           "--polls", "1", status=1)
        self.assertRegex(done.stderr, "poll-failed: .*issuer")

    def test_scenarios_run_against_an_outside_eim(self):
        outside = [*self.serve(), "--api", self.server["api"], "--token", self.server["token"]]
        self.write("real.json", {"device": QUICK, "steps": [
            {"queue": SWITCH, "as": "switch"}, {"wait": "1h", "until": {"operation": "switch", "state": "succeeded"}},
            {"expect": {"card": {"enabled": SECOND}}}]})
        self.eimlab("run", "real.json", *outside)
        shipped = [SOURCE / "scenarios" / name for name in ("recovery/rollback.json", "profiles/queue-in-order.json")]
        for ipa in ("ipae", "ipad"):
            self.eimlab("run", *shipped, *outside, "--skip-idle", "--ipa", ipa)
        self.assertEqual(len(self.api("/devices")["items"]), 5)
        refused = self.eimlab("run", SOURCE / "scenarios/security/wrong-key.json", *outside, status=2)
        self.assertIn("does not go with --eim", refused.stderr)

    def test_a_second_process_cannot_use_a_stored_card(self):
        with subprocess.Popen([EIMLAB, "card", "--stdio", "--state", "card"], cwd=self.folder, stdin=subprocess.PIPE,
                              stdout=subprocess.PIPE) as first:
            first.stdin.write(b"reset\n")
            first.stdin.flush()
            self.assertTrue(first.stdout.readline().startswith(b"3B"))
            self.assertIn("card", self.eimlab("card", "--stdio", "--state", "card", status=2).stderr)
        self.assertIn("is for a new card", self.eimlab("card", "--stdio", "--state", "card", "--no-eim").stderr)

    def test_a_consumer_card_switches_by_es10c(self):
        script = ["80AA000005A903830107", "00A4040C10A0000005591010FFFFFFFF8900000100",
                  "80E2910014BF3111A00C5A0A989909000000000020F2810100", "00C0000006", "reset", "00A4000C022FE2",
                  "00B000000A"]
        answers = self.eimlab("card", "--stdio", "--consumer", stdin="\n".join(script)).stdout.split()
        self.assertEqual([answers[3], answers[-1]], ["BF31038001009000", "989909000000000020F29000"])


main()
