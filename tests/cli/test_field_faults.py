"""The faults of card and modem, and the mistakes from the field, where a scenario file alone cannot show them."""

import json
import ssl
import subprocess

from harness import main
from serving import ServerCase, children, tlv

READ = {"psmoList": [{"getRAT": {}}]}
DOWNLOAD = {"profileDownloadTriggerRequest": {"profileDownloadData": {"activationCode": "1$smdp.lab.test$A"}}}


def trace(count=None, **event):
    return {"expect": {"trace": event, **({} if count is None else {"count": count})}}


class FieldFaults(ServerCase):
    def play(self, steps, *options, status=0, **scenario):
        return self.eimlab("run", self.write("s.json", {**scenario, "steps": steps}), *options, status=status)

    def eum_for_other_cards(self):
        """The content of the EUM's certificate, issued again by openssl with another IIN in its name constraints."""
        self.eimlab("certs", "init", "pki")
        (_, content, _), = children(ssl.PEM_cert_to_DER_cert((self.folder / "pki/eum.pem").read_text()))
        (_, fields, _), (_, _, algorithm), _ = children(content)
        before, _, after = fields.rpartition(b"89049032")
        signed = tlv("30", before, b"89049033", after)
        signature = subprocess.run(["openssl", "dgst", "-sha256", "-sign", "pki/ci.key"], input=signed,
                                   cwd=self.folder, check=True, capture_output=True).stdout
        return (signed + algorithm + tlv("03", b"\0", signature)).hex()

    def test_servers_that_ignore_name_constraints_take_a_card_that_they_otherwise_refuse(self):
        change = {"fault": "edit-message", "by": "euicc", "part": "response",
                  "set": {"..eumCertificate": {"_raw": self.eum_for_other_cards()}}}
        poll = [{"poll": "now"}, {"wait": "1m"}]
        self.play([
            {**change, "function": "GetCerts"}, {**change, "function": "AuthenticateServer"},
            {"queue": READ}, *poll, trace(name="certificates-refused", text="do not permit"),
            {"fault": "eim-ignores-name-constraints"},
            {"queue": READ, "as": "read"}, *poll, {"expect": {"operation": "read", "state": "succeeded"}},
            {"order": {"matchingId": "A"}},
            {"queue": DOWNLOAD}, *poll, trace(name="bad-certificate", text="do not permit", **{"from": "smdp"}),
            {"fault": "smdp-ignores-name-constraints"},
            {"queue": DOWNLOAD}, *poll, trace(name="profile-installed"),
        ], "--certs", "pki", device={"download": {"route": "direct"}})

    def test_an_expectation_on_bytes_fails_without_them(self):
        steps = [{"wait": "1m"}, trace(name="GetEimPackage", bytes="BF4F03020101")]
        self.play(steps)
        self.play([steps[0], trace(name="GetEimPackage", bytes="BF4F03020102")], status=1)

    def test_bad_parameters_are_named(self):
        for fault, message in [
            ({"fault": "power-cut", "on": "STORE DAT"}, 'did you mean "STORE DATA"'),
            ({"fault": "bearer-drop", "on": ""}, '"on"'),
            ({"fault": "refused-refresh", "result": "00"}, "expected a failure"),
            ({"fault": "refused-command", "result": ""}, "expected a failure"),
            ({"fault": "tiny-buffer", "size": 0}, "from 1 to 65535"),
            ({"fault": "no-service", "times": 1}, "lasts until it is cleared"),
            ({"fault": "ipa-wrong-admin-protocol", "value": "a\r\nB: c"}, "visible ASCII"),
        ]:
            self.assertIn(message, self.play([fault], status=2).stderr)

    def test_a_card_alone_commits_its_own_faults_and_refuses_a_modem_s(self):
        card = ["card", "--stdio", "--fault"]
        declare = "80AA000005A903840101\n"
        answers = self.eimlab(*card, "euicc-capability-needs-channel", stdin=declare + "0070000001\n" + declare)
        self.assertEqual(answers.stdout.split(), ["6985", "019000", "9000"])
        for fault in ("power-cut", "ipa-skips-reset"):
            self.assertIn("modem", self.eimlab(*card, fault, status=2).stderr)

    def test_a_served_device_loses_power_and_comes_back(self):
        server = self.serve("--devices", "1", "--poll-interval", "1s",
                            "--fault", "power-cut:on=LoadEuiccPackage,after=true,times=1,duration=1s")
        device = "devices/" + server.all("devices")[0]["eid"]
        operation = server.post(device + "/operations", READ)
        self.assertEqual(server.outcome(operation["id"])["state"], "succeeded")
        self.assertEqual([fault["strikes"] for fault in server.get(device + "/faults")["items"]], [1])

    def test_an_attached_device_has_a_faulty_modem_and_outlives_a_power_cut(self):
        self.eimlab("certs", "init", "pki")
        server = self.serve("--certs", "pki")
        device = ["device", "--eim", server.esipa.geturl(), "--eim-config", self.write("eim", server.get("eim")),
                  "--certs", "pki", "--device", self.write("quick.json", {"firstPoll": "3s"})]
        server.post("devices", json.loads(self.eimlab(*device, "--identity").stdout))
        ladder = self.eimlab(*device, "--polls", "1", "-vv", "--fault", "tiny-buffer:size=100",
                             "--fault", "power-cut:on=FETCH,times=1,duration=1s").stderr
        self.assertRegex(ladder, "(?s)power-off.*power-on.*buffer 100.*poll-finished")


main()
