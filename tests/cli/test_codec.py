import json

from harness import Case, main


class Codec(Case):
    def test_every_real_capture_decodes_and_encodes(self):
        for line in self.data("wire/real-captures.jsonl").read_text().splitlines():
            capture = json.loads(line)
            name = f"{capture['module']}:{capture['type']}"
            shown = self.eimlab("decode", "--type", name, "--json", stdin=capture["der"]).stdout
            self.assertEqual(json.loads(shown), capture["value"])
            again = self.eimlab("encode", "--type", name, stdin=shown).stdout
            self.assertEqual(again == capture["der"] + "\n", capture["reencodes"])

    def test_a_whole_profile_package_decodes_and_encodes(self):
        package = self.data("rsp/profiles/TS48v7_SAIP2.3_BERTLV_SUCI.der")
        shown = self.eimlab("decode", "--json", package).stdout
        self.assertEqual([list(json.loads(shown)[i]) for i in (0, -1)], [["header"], ["end"]])
        again = self.eimlab("encode", "--type", "saip:ProfileElement", stdin=shown).stdout
        self.assertEqual(bytes.fromhex(again), package.read_bytes())

    def test_input_comes_as_words_hex_files_der_files_or_standard_input(self):
        expected = "sgp32:GetEimPackageResponse > eimPackageError: noEimPackageAvailable(1)\n"
        der = bytes.fromhex("BF4F03020101")
        for arguments in (["bf", "4f", "03020101"], [self.write("a.der", der)],
                          [self.write("a.txt", "BF4F 03\r\n020101\r\n".encode("utf-16"))], [], ["-"]):
            self.assertEqual(self.eimlab("decode", *arguments, stdin=der).stdout, expected)

    def test_another_type_that_fits_is_named(self):
        self.assertIn("also fits --type sgp22:NotificationSent", self.eimlab("decode", "BF3003800101").stderr)

    def test_a_message_of_v1_0_is_named(self):
        self.assertIn("SGP.32 v1.0 form of ImmediateEnableRequest", self.eimlab("decode", "BF5A00", status=2).stderr)
        self.assertIn("SGP.32 v1.0 form of IpaEuiccDataResponse", self.eimlab("decode", "BF5203810101").stderr)
        self.assertNotIn("v1.0", self.eimlab("decode", "BF5003020101").stderr)

    def test_damaged_input_names_the_offset_and_prints_nothing(self):
        deep = b""
        for _ in range(5000):
            deep = b"\xa0\x82" + len(deep).to_bytes(2, "big") + deep
        deep = b"\xbf\x4f\x82" + len(deep).to_bytes(2, "big") + deep
        for damaged, offset in ((bytes.fromhex("BF4F030201"), 0), (bytes.fromhex("BF4F030201019000"), 6),
                                (bytes.fromhex("BF4F03020501"), 3), (deep, 133), (b"", 0)):
            for typed in ([], ["--type", "sgp32:GetEimPackageResponse"]):
                done = self.eimlab("decode", *typed, stdin=damaged, status=2)
                self.assertIn(f"offset {offset}:", done.stderr)
                self.assertEqual(done.stdout, "")

    def test_mistakes_get_a_suggestion_or_a_place(self):
        encode = ("encode", "--type", "sgp22:NotificationSentRequest")
        self.assertIn('did you mean "seqNumber"', self.eimlab(*encode, stdin='{"seqNumbre": 1}', status=2).stderr)
        self.assertIn("standard input:2:", self.eimlab(*encode, stdin='{\n"seqNumber": }', status=2).stderr)
        self.assertIn("at offset", self.eimlab(*encode, stdin="[" * 100000, status=2).stderr)
        self.assertIn("did you mean sgp32:Psmo?", self.eimlab("decode", "--type", "Psmo", "A600", status=2).stderr)
        self.assertIn("neither a file nor hex", self.eimlab("decode", "missing.der", status=2).stderr)


main()
