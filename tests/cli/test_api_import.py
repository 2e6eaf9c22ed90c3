"""CSV files as people and spreadsheets write them, through `eimlab devices import` and its route."""

from harness import main
from serving import ServerCase, eid

A, B, C = eid(1), eid(2), eid(3)
SPACED = " ".join(A[at:at + 4] for at in range(0, 32, 4))
PLAIN = f"eid,counter\n{A},5\n{B},0\n"


class Import(ServerCase):
    def setUp(self):
        super().setUp()
        self.server = self.serve()

    def send(self, content):
        return self.server.call("POST", "/api/v1/devices/import", content, Content_Type="text/csv")

    def take_devices(self):
        devices = self.server.all("devices")
        for device in devices:
            self.server.expect(204, "DELETE", f"/api/v1/devices/{device['eid']}")
        return [(device["eid"], device["counter"]) for device in devices]

    def test_every_spelling_gives_the_same_devices(self):
        for content in (
                PLAIN, PLAIN.rstrip(), PLAIN.replace("\n", "\r\n"), PLAIN.replace("\n", "\r"),
                PLAIN.replace(",", ";"), PLAIN.replace(",", "\t"), PLAIN.replace(",", " , "), PLAIN.replace("5", "5.0"),
                PLAIN.encode("utf-8-sig"), PLAIN.encode("utf-16"), PLAIN.encode("utf-16-be"),
                f"Counter Value;EID\n5;{A}\n;{B}\n", f'"eid","counter"\n"{A}","5"\n"{B}",""\n',
                f"\n\n,,\neid,counter,,\n\n{A},5,,\n , \n{B}\n,,\n",
                f'"Batch 7" from March, unsorted\nsep=;\n{PLAIN.replace(",", ";")}',
                PLAIN.replace(A, SPACED), PLAIN.replace(A, SPACED.replace(" ", "\u00a0")),
                f"eid,counter\n'{A},5\n=\"{B}\",0\n",
                f'note;eid;counter;country\n"a ""b"";\nc, d";{A};5;DE\nK\xf6ln;{B};0;\n'.encode("cp1252")):
            self.assertEqual(self.send(content).json.get("imported"), 2, content)
            self.assertEqual(self.take_devices(), [(A, 5), (B, 0)], content)

    def test_a_bare_list_needs_no_header(self):
        self.assertEqual(self.send(f"{SPACED}\n\n{B}").status, 201)
        self.assertEqual(self.take_devices(), [(A, 0), (B, 0)])

    def test_a_fault_is_located_and_nothing_is_imported(self):
        self.server.post("devices", {"eid": C})
        for content, status, detail in (
                (PLAIN + "8.9E+31,1\n", 422, "line 4, column 1 (eid): a spreadsheet has turned the EID into"),
                (f"EID\n{A}\n8,9049E+31\n", 422, "line 3, column 1 (eid): a spreadsheet has turned"),
                (PLAIN + "89049032123456700000000000000000,1\n", 422, "line 4, column 1 (eid): a spreadsheet has rou"),
                (f'note,eid,counter\r\n"two\r\nlines",{A},x\r\n', 422, "line 3, column 3 (counter): expected a whole"),
                (f"eid;counter\n{A};1.234\n", 422, "line 2, column 2 (counter)"),
                (f"eid,counter\n{A},1,234\n", 422, "line 2, column 3: the header has only 2 columns"),
                (PLAIN + ",3\n", 422, "line 4, column 1 (eid): the EID is missing"),
                (PLAIN + SPACED, 422, f"line 4, column 1 (eid): EID {A} is in line 2 too"),
                (PLAIN + f"\n{C},0\n", 409, f"line 5, column 1 (eid): EID {C} is registered already"),
                (PLAIN + '"89', 422, "line 4, column 1: the quote is never closed"),
                (PLAIN + '"89"04', 422, "line 4, column 1: text follows the closing quote"),
                (PLAIN + "8\0", 422, "line 4, column 1: a zero byte"),
                (PLAIN + "x," * 300, 422, "line 4: more than 256 columns"),
                (PLAIN.replace("counter", "conter"), 422, 'column 2: unknown heading "conter"; did you mean "counter"'),
                (PLAIN.replace("counter", "EID"), 422, 'line 1, column 2: "eid" is column 1 already'),
                (PLAIN.replace("eid", "serial"), 422, 'line 1: several columns, but no header names one of them "eid"'),
                (PLAIN.replace("\n", ""), 422, "--data-binary"), ("eid\n", 422, "lists no device"),
                (PLAIN.encode("utf-16")[:-1], 422, "ends inside a character"), (b"PK\3\4\0", 422, "workbook")):
            reply = self.send(content)
            self.assertEqual(reply.status, status, content)
            self.assertIn(detail, reply.json["detail"])
        self.assertEqual(self.take_devices(), [(C, 0)])

    def test_a_file_cut_anywhere_is_refused_or_read_as_far_as_it_goes(self):
        whole = f'title\r\n"eid";note\r\n"{A}";"a""\r\nb"\r\n'
        for end in range(1, len(whole)):
            status = self.send(whole[:end]).status
            self.assertIn((status, self.take_devices()), ((422, []), (201, [(A, 0)])), whole[:end])

    def test_the_command_names_the_file_and_what_it_ignored(self):
        done = self.eimlab("devices", "import", self.write("bad.csv", PLAIN + "89\n"), *self.server.flags, status=2)
        self.assertIn("bad.csv: line 4, column 1 (eid)", done.stderr)
        done = self.eimlab("devices", "import", "-", *self.server.flags, stdin=f"eid,\x1b[2Jsite\n{A},x\n")
        self.assertEqual(done.stdout, "Registered 1 device.\nColumns ignored: \\x1B[2Jsite\n")
        self.assertEqual(done.stderr, "")
        done = self.eimlab("devices", "import", "-", *self.server.flags, stdin=f"{B}\n{B[:-2]}00\n{C[:-2]}00")
        self.assertIn("line 2: the EID's check digits are wrong (2 in all)", done.stderr)
        self.assertIn("check digits", self.eimlab("devices", "add", A[:-2] + "00", *self.server.flags).stderr)


main()
