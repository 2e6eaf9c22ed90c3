"""eimlab profile, and the files that --profile takes."""

import json

from harness import Case, main

TS48 = "rsp/profiles/TS48v7_SAIP2.3_BERTLV_SUCI.der"
ICCID = "8999900000000000014"
KEY = "C0FFEE" + "00" * 13
READ_ICCID = "00B082000A\n"


class Profile(Case):
    def report(self, *arguments, status=0):
        return json.loads(self.eimlab("profile", "--json", *arguments, status=status).stdout)

    def package(self, name="package.der", **description):
        self.eimlab("profile", "-", "--write", name, stdin=json.dumps({"iccid": ICCID, **description}))
        return (self.folder / name).read_bytes()

    def test_a_gsma_profile_is_shown(self):
        text = self.eimlab("profile", self.data(TS48)).stdout
        self.assertRegex(text, r"3F00/7FD0/6FAD +ef-ad +transparent +4 +03 +6F06#7 +always\n")
        self.assertRegex(text, r"3F00/7F10/6F3B +linear_fixed +5 x 28 +2F06#13 +01 +link to 3F00/7FD0/6F3B\n")
        self.assertRegex(text, r"A00000055910100002 +B00140 +02 +A0000000871002FF49FF0589\n")
        self.assertTrue(text.endswith("\nThe profile installs.\n"))
        report = self.report(self.data(TS48), "--content")
        self.assertEqual((report["iccid"], report["version"], len(report["files"])),
                         ("89000123456789012341", "2.3", 259))
        self.assertEqual({file["path"]: file.get("content") for file in report["files"]}["3F00/2F05"], "656EFFFFFFFF")

    def test_a_device_gets_service_from_each_gsma_profile(self):
        for package in self.data("rsp/profiles").glob("*.der"):
            self.write(f"{package.stem}.json", {
                "name": package.stem, "device": {"profiles": [{"package": str(package.resolve())}]},
                "steps": [{"queue": {"psmoList": [{"listProfileInfo": {}}]}, "as": "list"}, {"wait": "5m"},
                          {"expect": {"operation": "list", "state": "succeeded"}},
                          {"expect": {"card": {"enabled": "89000123456789012341"}}}]})
        self.assertIn("6 passed, 0 failed", self.eimlab("run", ".").stdout)

    def test_secrets_are_shown_only_on_request(self):
        name = self.write("a.json", {"algorithm": "xor", "k": KEY, "pin1": "4711",
                                     "connectivity": {"apn": "iot", "login": "me", "password": "sesame"}})
        for options in [], ["--json"]:
            hidden = self.eimlab("profile", name, *options).stdout
            shown = self.eimlab("profile", name, "--secrets", *options).stdout
            for secret in KEY, "34373131FFFFFFFF", "sesame":
                self.assertNotIn(secret, hidden)
                self.assertIn(secret, shown)
            self.assertIn("usim-test-algorithm", hidden)
        self.assertNotIn("000102030405", self.eimlab("profile", self.data(TS48)).stdout)

    def test_a_written_package_is_private_and_comes_back_in_any_form(self):
        package = self.package(opc=KEY)
        self.assertEqual((self.folder / "package.der").stat().st_mode & 0o077, 0)
        forms = {"der.json": package, "hex": package.hex(" "),
                 "wide": ("\r\n" + package.hex().upper()).encode("utf-16")}
        for name, content in forms.items():
            self.assertEqual(self.report(self.write(name, content), "--secrets")["authentication"][0]["opc"], KEY)
            answer = self.eimlab("card", "--stdio", "--profile", name, stdin=READ_ICCID).stdout
            self.assertEqual(answer, "989909000000000010F49000\n")

    def test_a_package_is_found_from_the_file_that_names_it(self):
        (self.folder / "sub").mkdir()
        self.package("sub/p.der")
        profile = {"package": "p.der", "profileName": "Mine"}
        script = "00A4040C10A0000005591010FFFFFFFF8900000100\n80E2910006BF2D035C0192\n00C000000D\n"
        for option, content in ("--profile", profile), ("--device", {"profiles": [profile]}):
            name = self.write("sub/named.json", content)
            self.assertIn(b"Mine".hex().upper(),
                          self.eimlab("card", "--stdio", "--consumer", option, name, stdin=script).stdout)

    def test_what_would_not_install_is_named(self):
        package = self.package()
        report = self.report(self.write("cut", package[:100]), status=1)
        self.assertEqual((report["installs"], report["status"]), (False, "invalid-request-format"))
        self.assertRegex(report["message"], r"^element 1 \(mf\), offset \d+: the package stops after")
        self.assertIn("does not install: not-enough-memory: element 1 (mf)",
                      self.eimlab("profile", "package.der", "--memory", "500", status=1).stdout)
        self.assertIn("element 1 (mf)", self.eimlab("card", "--stdio", "--profile", "cut", status=2).stderr)
        self.write("empty", "")
        self.assertIn("without an end", self.report(self.write("e.json", {"package": "empty"}), status=1)["message"])

    def test_text_in_a_package_cannot_steer_the_terminal(self):
        hostile = self.package().replace(b"eimlab", b"\x1b[2J\n!", 1)
        self.assertIn(r"Type        \x1B[2J\x0A!", self.eimlab("profile", self.write("p", hostile)).stdout)

    def test_unreadable_input_is_bad_usage(self):
        self.package()
        cases = [("A0 1x", "not a profile package in DER or hex"), ("{", "not valid JSON"),
                 ({"package": "none.der"}, "none.der"), ({"pin1": "abcd"}, "pin1 must have 4 to 8 digits"),
                 ({"package": "package.der", "k": KEY}, "a package has its own")]
        for content, complaint in cases:
            self.assertIn(complaint, self.eimlab("profile", self.write("bad", content), status=2).stderr)


main()
