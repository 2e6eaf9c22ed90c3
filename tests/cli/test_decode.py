"""What people paste into `decode`: spellings, small messages, logs, captures and signatures."""

import base64
import json
import struct

from harness import SOURCE, Case, main

NO_PACKAGE = "sgp32:GetEimPackageResponse > eimPackageError: noEimPackageAvailable(1)\n"
EID = "89049032123451234512345678901235"
EID_RESPONSE = "BF3E125A10" + EID
# SetNickname, with a name that would clear the screen and whose end looks like hex.
NICKNAME = bytes.fromhex("BF29255A0A980010325476981032149017") + b"a\x1b[2J" + b"A" * 13 + b"ab cd"
# That message as xxd, hexdump -C, hexdump and od -t x1 print it.
DUMPS = [
    """\
00000000: bf29 255a 0a98 0010 3254 7698 1032 1490  .)%Z....2Tv..2..
00000010: 1761 1b5b 324a 4141 4141 4141 4141 4141  .a.[2JAAAAAAAAAA
00000020: 4141 4161 6220 6364                      AAAab cd
""",
    """\
00000000  bf 29 25 5a 0a 98 00 10  32 54 76 98 10 32 14 90  |.)%Z....2Tv..2..|
00000010  17 61 1b 5b 32 4a 41 41  41 41 41 41 41 41 41 41  |.a.[2JAAAAAAAAAA|
00000020  41 41 41 61 62 20 63 64                           |AAAab cd|
00000028
""",
    """\
0000000 29bf 5a25 980a 1000 5432 9876 3210 9014
0000010 6117 5b1b 4a32 4141 4141 4141 4141 4141
0000020 4141 6141 2062 6463
0000028
""",
    """\
0000000 bf 29 25 5a 0a 98 00 10 32 54 76 98 10 32 14 90
0000020 17 61 1b 5b 32 4a 41 41 41 41 41 41 41 41 41 41
0000040 41 41 41 61 62 20 63 64
0000050
""",
]
OPEN_CHANNEL = "D01C810301400182028182350103390205783C030201BB3E0521C000020A"
P256_SPKI = "3059301306072A8648CE3D020106082A8648CE3D030107034200"
BRAINPOOL_SPKI = "305A301406072A8648CE3D020106092B2403030208010107034200"
GET_EID = [("81E2110003BF3E03", "9000"), ("81E29101035C015A", "6115"), ("81C0000010", EID_RESPONSE[:32] + "6105"),
           ("81C0000005", EID_RESPONSE[32:] + "9000")]


def transcript(pairs):
    return "".join(f"{command} {response}\n" for command, response in pairs)


def lpac(pairs, space=""):
    def data(text):
        return "".join(text[i:i + 2] + space for i in range(0, len(text), 2))
    return "".join(
        f"\x1b[0;32m[DEBUG] [APDU] [TX] CLA: {c[:2]}, INS: {c[2:4]}, P1: {c[4:6]}, P2: {c[6:8]}, Lc: {c[8:10]}, "
        f"Data: {data(c[10:])}\x1b[0m\n[DEBUG] [APDU] [RX] SW1: {r[-4:-2]}, SW2: {r[-2:]}, Data: {data(r[:-4])}\n"
        for c, r in pairs)


def at(pairs, name="CSIM", session=""):
    return "".join(f'[12:00:01] AT+{name}={session}{len(c)},"{c}"\r\r\n+{name}: {len(r)},"{r}"\r\n\r\nOK\r\n'
                   for c, r in pairs)


def ip_packet(pair, version=4, host=1):
    gsmtap = bytes([2, 4, 4]) + bytes(13) + bytes.fromhex("".join(pair))
    udp = struct.pack(">4H", 50000, 4729, 8 + len(gsmtap), 0) + gsmtap
    if version == 6:
        return struct.pack(">IHBB", 6 << 28, len(udp), 17, 64) + bytes(32) + udp
    return struct.pack(">BBHIBBH8B", 0x45, 0, 20 + len(udp), 0, 64, 17, 0, 127, 0, 0, host, 127, 0, 0, 1) + udp


def pcap(link, frames, order="<"):
    return struct.pack(order + "IHHIIII", 0xA1B2C3D4, 2, 4, 0, 0, 65535, link) + b"".join(
        struct.pack(order + "4I", 0, 0, len(frame), len(frame)) + frame for frame in frames)


def pcapng(link, frames, order="<"):
    def block(kind, body):
        size = struct.pack(order + "I", 12 + len(body) + -len(body) % 4)
        return struct.pack(order + "I", kind) + size + body + bytes(-len(body) % 4) + size
    return (block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1))
            + block(1, struct.pack(order + "HHI", link, 0, 0))
            + b"".join(block(6, struct.pack(order + "5I", 0, 0, 0, len(f), len(f)) + f) for f in frames))


def of_kind(result, kind):
    return [entry for entry in result["entries"] if entry["kind"] == kind]


def verdicts(result):
    return {(each["name"], each["verdict"]) for entry in result["entries"] for each in entry.get("signatures", [])}


class Decoding(Case):
    def decode(self, content, *options, status=0):
        return json.loads(self.eimlab("decode", "--json", *options, stdin=content, status=status).stdout)

    def refusal(self, content, *options):
        done = self.eimlab("decode", *options, stdin=content, status=2)
        self.assertEqual(done.stdout, "")
        return done.stderr

    def download(self, name="download-transcript"):
        return json.loads(self.data(f"rsp/{name}.json").read_text())


class Messages(Decoding):
    def test_every_spelling_gives_the_same_message_and_is_named(self):
        for text, form in (("{0xBF, 0x4f,0x3,\n 0x02, 0X01, 0x01};", "hex"), (r"\xbf\x4f\x03\x02\x01\x01", "hex"),
                           ("B F4F-0\r\n3:02\u00a00101", "hex"), ('"v08DAgEB"\n', "base64"),
                           ("x\n-----BEGIN DATA-----\nv08D\nAgEB\n-----END DATA-----\n", "pem")):
            done = self.eimlab("decode", stdin=text)
            self.assertEqual((done.stdout, done.stderr), (NO_PACKAGE, f"eimlab: note: form: der, in {form}\n"))

    def test_dumps_lose_their_offsets_and_characters(self):
        expected = {"iccid": "98001032547698103214", "profileNickname": "a\x1b[2J" + "A" * 13 + "ab cd"}
        for dump in DUMPS:
            self.assertEqual(self.decode(dump), expected, dump)
        rows = DUMPS[0].splitlines()
        self.assertIn("line 2: the dump goes on at offset 00000020", self.refusal(rows[0] + "\n" + rows[2]))
        repeated = "0000  bf 29 1e 5a 0a 98 00 10\n0008  32 54 76 98 10 32 14 90\n0010  10\n0011  41 41\n*\n0021\n"
        self.assertEqual(self.decode(repeated)["profileNickname"], "A" * 16)

    def test_little_endian_words_are_turned_or_refused(self):
        for dump in ("0000000 0091e281 0330bf06 00070180\n0000013\n",  # od -t x4
                     "000000 e281 0091 bf06 0330 0180 0007\n00000b\n",  # od -A x -t x2
                     "00000000: 81e29100 06bf3003 800107             ......0....\n"):  # xxd -g4
            self.assertEqual(self.decode(dump)["value"], {"seqNumber": 7}, dump)
        for dump, verb in (("00000000: 0091e281 0330bf06   070180           ......0....\n", "are"),
                           ("00000000: e281 0091 bf06 0330 0180   07           ......0....\n", "are"),
                           ("00000000:     0090                             ..\n", "may be")):
            self.assertIn(f"line 1: the words {verb} little-endian, as of xxd -e", self.refusal(dump))

    def test_damage_is_refused_with_its_place(self):
        self.assertIn('line 2, column 6: "G" is not a hex digit', self.refusal("BF4F03\n02010G"))
        self.assertIn("line 2: an odd number of hex digits", self.refusal("BF4F03\n02010\n"))
        self.assertIn("line 1, column 5: not a character of base64", self.refusal("v08D!gEB", "--as", "base64"))
        self.assertIn("line 2: the PEM block has no end", self.refusal("\n-----BEGIN X-----\nv08D\n"))
        self.assertIn("line 2, column", self.refusal('{"eidValue":\n}'))
        self.assertIn("as apdu:", self.refusal("81E2910005BF2000"))
        self.assertIn("there are binary, hex", self.refusal("9000", "--as", "hax"))

    def test_apdus_and_responses_show_what_they_carry(self):
        command = self.decode("82E2910006BF3E035C015A")
        self.assertEqual([command[key] for key in ("instruction", "channel", "type", "value")],
                         ["STORE DATA", 2, "sgp22:GetEuiccDataRequest", {"tagList": "5A"}])
        self.assertEqual(self.decode("81E2910006BF3003800100")["value"], {"seqNumber": 0})
        self.assertEqual(self.decode("BF30038001009000")["value"], {"deleteNotificationStatus": "ok"})
        self.assertEqual(self.decode("6a82")["sw"], "6A82")
        self.assertEqual(self.decode("0102039000", "--as", "response")["data"], "010203")
        self.assertIn("192.0.2.10:443", self.decode(OPEN_CHANNEL + "9000")["toolkit"])

    def test_der_that_could_pass_for_an_unknown_envelope_stays_der(self):
        self.assertEqual(self.decode("E0058203020500"), {"svn": "020500"})

    def test_toolkit_pdus_made_elsewhere(self):
        vectors = json.loads(self.data("uicc/toolkit.json").read_text())["vectors"]
        for vector in {vector["kind"]: vector for vector in vectors}.values():
            shown = self.decode(vector["hex"])
            self.assertEqual(shown["kind"], {"proactive command": "proactive-command",
                                             "terminal response": "terminal-response"}.get(vector["kind"], "envelope"))
            self.assertEqual([int(each["tag"], 16) for each in shown["objects"]],
                             [int(each["tag"], 16) & 0x7F for each in vector["tlvs"]])

    def test_an_activation_code_and_a_certificate(self):
        code = self.decode("LPA:1$dp.example.com$AB-12$2.999.10$1\r\n")
        self.assertEqual([code[key] for key in ("smdpAddress", "matchingId", "smdpOid", "confirmationCode")],
                         ["dp.example.com", "AB-12", "2.999.10", "required"])
        certificate = self.decode(self.data("rsp/sgp26/CERT_CI_ECDSA_NIST.der").read_bytes())
        self.assertEqual((certificate["role"], certificate["keyId"]),
                         ("CI", "F54172BDF98A95D65CBEB88A38A1C11D800A85C3"))

    def test_json_bodies_are_told_apart(self):
        self.assertEqual(self.decode(json.dumps({"eidValue": EID})), {"eidValue": EID})
        failure = {"header": {"functionExecutionStatus": {"status": "Failed", "statusCodeData": {
            "subjectCode": "8.2.6", "reasonCode": "3.8", "message": "no\x1b[2J\nAT+CSIM=4"}}}}
        self.assertIn("message: no\\x1B[2J\\x0AAT+CSIM=4\n", self.eimlab("decode", stdin=json.dumps(failure)).stdout)
        download = self.download()
        step = next(step for step in download["steps"] if step["function"] == "initiateAuthentication")
        done = self.eimlab("decode", "--verify", stdin=json.dumps(step["response"], indent=1))
        self.assertIn("form: es9", done.stderr)
        self.assertIn(download["server_challenge"], done.stdout)
        self.assertIn("signature serverSignature1 holds", done.stdout)


class Logs(Decoding):
    def test_every_kind_of_log_and_capture_gives_the_same_messages(self):
        packets = [ip_packet(pair) for pair in GET_EID]
        for content, form in (
                (lpac(GET_EID), "lpac"), (lpac(GET_EID, " ").encode("utf-16"), "lpac"),
                (b"\xff\x00" + at(GET_EID).encode(), "at"), (at(GET_EID, "CGLA", "385a7cf,"), "at"),
                (pcap(1, [bytes(12) + b"\x81\0\0\1\x08\0" + packet + bytes(4) for packet in packets], ">"), "capture"),
                (pcap(113, [bytes(14) + b"\x08\0" + packet for packet in packets]), "capture"),
                (pcapng(276, [b"\x86\xdd" + bytes(18) + ip_packet(pair, 6) for pair in GET_EID]), "capture"),
                (pcapng(0, [b"\2\0\0\0" + packet for packet in packets], ">"), "capture")):
            result = self.decode(content)
            self.assertEqual((result["form"], [entry["value"] for entry in result["entries"]]),
                             (form, [{"tagList": "5A"}, {"eidValue": EID}]))

    def test_channels_and_cards_are_joined_apart(self):
        other = [("C3" + command[2:], response) for command, response in GET_EID]
        fetch = ("801200001E", OPEN_CHANNEL + "9000")
        result = self.decode(transcript(pair for both in zip(GET_EID, other) for pair in (*both, fetch)))
        self.assertEqual([(e["on"], e["value"]) for e in of_kind(result, "es10-response")],
                         [("channel 1", {"eidValue": EID}), ("channel 7", {"eidValue": EID})])
        self.assertEqual([e["name"] for e in of_kind(result, "proactive-command")], ["OPEN CHANNEL"] * 4)
        result = self.decode(pcap(101, [ip_packet(pair, host=host) for pair in GET_EID for host in (1, 2)]))
        self.assertEqual([(e["packet"], e.get("card")) for e in of_kind(result, "es10-response")], [(7, None), (8, 2)])

    def test_a_broken_chain_is_named_with_its_line(self):
        first, last, part, rest = GET_EID
        result = self.decode(transcript([
            first, first, last, part, rest, first, ("81E29102035C015A", "6A86"), first, last, part,
            ("81F2000C00", "9000"), (first[0], "6985"), first, ("0070800100", "9000"), first]))
        self.assertEqual([(e["line"], e["summary"][8:]) for e in of_kind(result, "broken")], [
            (2, "the STORE DATA chain from line 1 has no last block: a new one starts"),
            (7, "STORE DATA block 2 comes where block 1 should"),
            (11, "the response to line 9 stops after 16 bytes with 6105: another command comes before GET RESPONSE"),
            (12, "the STORE DATA chain from line 12 has no last block: the card ended it"),
            (14, "the STORE DATA chain from line 13 has no last block: the channel is closed"),
            (15, "the STORE DATA chain from line 15 has no last block: the log ends")])

    def test_damage_is_an_error_after_what_could_be_read(self):
        capture = pcap(101, [ip_packet(pair) for pair in GET_EID * 2])
        for content, place in ((at(GET_EID) + 'AT+CSIM=12,"81C0"\n', "line 17: the length says 12"),
                               (lpac(GET_EID + [("81E2910003BF20", "9000")]), "line 9: "),
                               (capture[:-3], "packet 8: offset ")):
            done = self.eimlab("decode", stdin=content, status=2)
            self.assertIn("error: " + place, done.stderr)
            self.assertIn(EID, done.stdout)

    def test_text_in_a_log_cannot_steer_the_terminal(self):
        log = at([(f"81E29100{len(NICKNAME):02X}{NICKNAME.hex()}", "9000"), ("00B0000001", "009000")])
        log += 'AT+CSIM=10,"00B0000001"\n+CME ERROR: \x1b]0;x\x07\n[HTTP] [TX] URL: a\x07\u202eb, Data: <\x9b\n'
        shown = self.eimlab("decode", stdin=log).stdout
        self.assertEqual(shown.count("\\x1B"), 2)
        self.assertRegex(shown, r"\A[ -~\n]+\Z")

    def test_a_capture_and_a_phone_trace_made_elsewhere(self):
        result = self.decode(self.data("uicc/bip-session.pcap").read_bytes())
        self.assertLessEqual({"OPEN CHANNEL", "SEND DATA", "RECEIVE DATA", "CLOSE CHANNEL"},
                             {entry["name"] for entry in of_kind(result, "proactive-command")})
        steps = [s for s in json.loads(self.data("uicc/trace-phone-usim-isim.json").read_text())["steps"] if "sw" in s]
        result = self.decode(pcap(101, [ip_packet((s["command"], s.get("response", ""), s["sw"])) for s in steps]))
        self.assertEqual((result["broken"], result["entries"][0]["response"]), (0, steps[1]["response"].upper()))
        self.assertEqual(len(result["entries"]), sum(step["name"] != "GET RESPONSE" for step in steps))


class Signatures(Decoding):
    def test_a_download_made_elsewhere_is_joined_and_its_six_signatures_hold(self):
        download = self.download()
        result = self.decode("\n".join(download["apdus_on_channel_1"]))
        steps = [step for step in download["steps"] if step["interface"] == "ES10"]
        for kind in ("request", "response"):
            self.assertEqual("".join(entry.get("data", "") for entry in of_kind(result, "es10-" + kind)),
                             "".join(step[kind] for step in steps))
        self.assertEqual(verdicts(result), {(each["name"], "holds") for each in download["signatures"]})

    def test_a_changed_byte_or_another_cards_certificate_fails(self):
        download = self.download()
        log = "\n".join(download["apdus_on_channel_1"])
        result = self.decode(log.replace("6D61686C7A656974", "6D61686C7A656975"), status=1)
        self.assertEqual({name for name, verdict in verdicts(result) if verdict != "holds"}, {"smdpSign"})
        other = self.data("rsp/" + self.download("download-transcript-brainpool")["certificates"]["euicc"])
        result = self.decode(log, "--cert", other, status=1)
        self.assertEqual({name for name, verdict in verdicts(result) if verdict != "holds"},
                         {"euiccSignature1", "euiccSignature2", "euiccSignPIR"})

    def test_a_given_ci_vouches_for_the_certificates_in_a_log(self):
        download = self.download()
        log = "\n".join(download["apdus_on_channel_1"])
        issued = {"serverCertificate", "smdpCertificate", "eumCertificate"}
        found = verdicts(self.decode(log, "--cert", self.data("rsp/" + download["certificates"]["ci"])))
        self.assertLessEqual({(name, "holds") for name in issued | {"euiccCertificate"}}, found)
        other = self.data("rsp/" + self.download("download-transcript-brainpool")["certificates"]["ci"])
        found = verdicts(self.decode(log, "--cert", other, status=1))
        self.assertEqual({name for name, verdict in found if verdict != "holds"}, issued)

    def test_the_http_log_of_lpac_alone_has_the_same_signatures(self):
        download = self.download("download-transcript-brainpool")
        log = "".join(f"[DEBUG] [HTTP] [TX] url: https://dp.test{step['path']}, data: {json.dumps(step['request'])}\n"
                      f"[DEBUG] [HTTP] [RX] rcode: {step['http_status']}, data: "
                      f"{json.dumps(step['response'], indent=1) if step.get('response') else ''}\n"
                      for step in download["steps"] if step["interface"] == "ES9+")
        self.assertEqual(verdicts(self.decode(log)), {(each["name"], "holds") for each in download["signatures"]})

    def test_packages_signed_elsewhere_get_their_verdicts(self):
        vectors = json.loads(self.data("wire/signed-packages.json").read_text())["vectors"]
        kinds = {(v["kind"], v["verdict"], v["curve"]): v for v in vectors}
        for vector in [*kinds.values(), next(v for v in vectors if v["name"] == "request-wrong-token")]:
            spki = bytes.fromhex((P256_SPKI if vector["curve"] == "P-256" else BRAINPOOL_SPKI) + vector["publicKey"])
            key = f"-----BEGIN PUBLIC KEY-----\n{base64.b64encode(spki).decode()}\n-----END PUBLIC KEY-----\n"
            valid = vector["verdict"] == "valid"
            done = self.eimlab("decode", vector["message"], "--cert", self.write("key.pem", key),
                               "--token", vector["associationToken"], status=0 if valid else 1)
            self.assertIn(f"signature {vector['kind']} {'holds' if valid else 'is BAD'} with key.pem", done.stdout)
        self.assertNotIn("signature eimSignature", self.eimlab("decode", vector["message"]).stdout)

    def test_the_labs_own_capture_carries_the_eims_key_and_token(self):
        self.eimlab("run", SOURCE / "scenarios/security/wrong-token.json", "--ipa", "ipad", "--pcap", "run.pcapng")
        result = self.decode((self.folder / "run.pcapng").read_bytes(), status=1)
        self.assertEqual((result["broken"], result["signatures"]["bad"], result["signatures"]["unchecked"]), (0, 1, 0))
        self.assertLessEqual({("eimSignature", "bad"), ("eimSignature", "holds"), ("euiccSignEPR", "holds")},
                             verdicts(result))


main()
