"""The operator API: its calls, its guards, and its agreement with schemas/openapi.json."""

import base64
import http.client
import json
import re

import jsonschema
from harness import SOURCE, main
from serving import EID, FIRST, LIST, SECOND, Ipad, Server, ServerCase, eid, find, until

OPENAPI = json.loads((SOURCE / "schemas/openapi.json").read_text())
DEVICES = "/api/v1/devices"
QUEUE = f"{DEVICES}/{EID}/operations"
ORDERS = "/api/v1/smdp/orders"
EVENTS = "/api/v1/smds/events"


def resolve(node):
    if "$ref" not in node:
        return node
    _, _, kind, name = node["$ref"].split("/")
    return OPENAPI["components"][kind][name]


def validate(value, schema):
    jsonschema.Draft202012Validator({"allOf": [schema], "components": OPENAPI["components"]}).validate(value)


def operations():
    return {(method.upper(), path): operation for path, item in OPENAPI["paths"].items()
            for method, operation in item.items() if method != "parameters"}


def pem(der_hex):
    return f"-----BEGIN CERTIFICATE-----\n{base64.encodebytes(bytes.fromhex(der_hex)).decode()}" \
           "-----END CERTIFICATE-----\n"


class CheckedServer(Server):
    """Holds every response, and every JSON body that is accepted, against the OpenAPI document."""

    def __init__(self, *arguments):
        super().__init__(*arguments)
        self.succeeded = set()

    def call(self, method, path, body=None, **headers):
        reply = super().call(method, path, body, **headers)
        bare = path.partition("?")[0]
        template = next((known for known in OPENAPI["paths"] if re.fullmatch(re.sub("{.*?}", "[^/]+", known), bare)), 0)
        operation = operations().get((method, template))
        if reply.status >= 400:
            assert reply.headers["Content-Type"] == "application/problem+json", reply
            assert reply.json["status"] == reply.status
            validate(reply.json, {"$ref": "#/components/schemas/Problem"})
        if not operation:
            return reply
        content = resolve(operation["responses"][str(reply.status)]).get("content")
        assert bool(content) == bool(reply.body)
        if content:
            schema = content[reply.headers["Content-Type"].partition(";")[0]]["schema"]
            validate(reply.json or reply.body.decode("latin-1"), schema)
        if reply.status < 300:
            self.succeeded.add((method, template))
            if isinstance(body, dict):
                validate(body, operation["requestBody"]["content"]["application/json"]["schema"])
        return reply


class Api(ServerCase):
    def start(self, *options):
        self.server = CheckedServer(self, *options)
        return self.server

    def problem(self, status, detail, method, path, body=None, **headers):
        self.assertIn(detail, self.server.expect(status, method, path, body, **headers)["detail"])

    def test_the_document_and_the_routes_agree_both_ways(self):
        server = self.start()
        documented = {}
        for key, operation in operations().items():
            body = operation.get("requestBody", {}).get("content", {}).get("application/json")
            documented[key] = {"query": {resolve(item)["name"] for item in operation.get("parameters", [])},
                               "members": set(resolve(body["schema"])["properties"] if body else []),
                               "needsToken": operation.get("security") != []}
        self.assertEqual(documented, {
            (route["method"], route["path"]): {"query": set(route["query"]), "members": set(route["members"]),
                                               "needsToken": route["needsToken"]}
            for route in server.expect(200, "GET", "/api/v1")["routes"]})
        self.assertEqual(server.get("openapi.json"), OPENAPI)
        for schema in OPENAPI["components"]["schemas"].values():
            jsonschema.Draft202012Validator.check_schema(schema)
        manual = re.findall(r"^\| `([A-Z]+) (/\S*)`", (SOURCE / "docs/api.md").read_text(), re.M)
        self.assertEqual(set(manual), set(documented))

    def test_every_route_answers_as_documented(self):
        server = self.start("--devices", 1, "--poll-interval", "1s")
        simulated = server.get("devices")["items"][0]["eid"]
        switch = server.post(f"devices/{simulated}/operations", {"psmoList": [{"enable": {"iccid": SECOND}}]})
        self.assertEqual(server.outcome(switch["id"])["result"], {"euiccResult": [{"enableResult": "ok"}]})
        events = until(lambda: len(items := server.get(f"notifications?eid={simulated}")["items"]) == 2 and items,
                       "two notifications")
        self.assertEqual([(item["iccid"], item["profileManagementOperation"]) for item in events],
                         [(FIRST, ["notificationDisable"]), (SECOND, ["notificationEnable"])])
        self.assertRegex(self.eimlab("notifications", "list", "--eid", simulated, *server.flags).stdout,
                         rf"^RECEIVED.*\n.*{simulated} .*notificationEnable +{SECOND}.*\n.*Disable +{FIRST}")
        self.assertIn({"iccid": SECOND, "profileState": "enabled"}, server.get(f"devices/{simulated}")["profiles"])

        created = server.call("POST", DEVICES, {"eid": EID, "counter": 7})
        self.assertEqual(server.expect(200, "GET", created.headers["Location"])["counter"], 7)
        created = server.call("POST", QUEUE, LIST)
        self.assertEqual(server.expect(200, "GET", created.headers["Location"])["order"], LIST)
        self.assertEqual(server.expect(200, "POST", created.headers["Location"] + "/cancel")["state"], "cancelled")
        self.problem(409, "succeeded", "POST", f"/api/v1/operations/{switch['id']}/cancel")
        self.assertEqual(server.get("operations?state=cancelled"), server.get(f"devices/{EID}/operations"))
        server.expect(200, "PUT", f"{DEVICES}/{EID}/injection", {"address": server.esipa.netloc, "path": "/in"})
        server.expect(204, "DELETE", f"{DEVICES}/{EID}/injection")
        server.expect(204, "DELETE", f"{DEVICES}/{EID}")
        self.problem(404, "", "GET", created.headers["Location"])

        for path, fault in (("/api/v1/faults", {"fault": "bad-mac"}),
                            (f"{DEVICES}/{simulated}/faults",
                             {"fault": "swallow-message", "by": "euicc", "function": "GetRAT"})):
            self.assertEqual(server.expect(201, "POST", path, fault), {"items": [{**fault, "strikes": 0}]})
            server.expect(204, "DELETE", path)
            self.assertEqual(server.expect(200, "GET", path), {"items": []})

        covered = server.expect(200, "PUT", f"{DEVICES}/{simulated}/coverage", {"coverage": False, "iccid": FIRST})
        self.assertEqual([profile["coverage"] for profile in covered["profiles"]], [False, True])
        found = server.get(f"devices?search={simulated[-9:]}&simulation=true")["items"]
        self.assertEqual([device["simulation"] for device in found], [covered])
        server.expect(204, "POST", f"{DEVICES}/{simulated}/poll")
        self.assertEqual(server.expect(202, "POST", "/api/v1/clock", {"advance": "1s"})["pendingMs"], 1000)
        for path in ("clock", "faults/catalogue", "trace", "trace/capture",
                     f"trace/events/{server.get('trace/events?layers=esipa')['items'][0]['id']}"):
            server.get(path)
        for path in ("/", "/console/console.js"):
            policy = server.call("GET", path, Authorization=None).headers["Content-Security-Policy"]
            self.assertRegex(policy, "^default-src 'none'; script-src 'self'; (?!.*unsafe)")

        server.expect(201, "POST", f"{DEVICES}/import", f"eid\n{EID}\n", Content_Type="text/csv")
        for path in ("/healthz", "/metrics", "/api/v1", "/api/v1/openapi.json", "/api/v1/eim"):
            server.expect(200, "GET", path)
        self.assertEqual(server.succeeded, {key for key in operations() if "/smd" not in key[1]})

    def test_every_route_of_the_smdp_and_smds_answers_as_documented(self):
        server = self.start("--devices", 1, "--poll-interval", "1s")
        simulated = server.get("devices")["items"][0]["eid"]
        own = "/api/v1/smdp/profiles/own"
        for status, imsi in ((201, "001010000000007"), (200, "001010000000008")):
            self.assertEqual(server.expect(status, "PUT", own, {"description": {"imsi": imsi}})["imsi"], imsi)
        self.assertEqual(server.all("smdp/profiles", limit=1)[1], server.expect(200, "GET", own))

        placed = server.call("POST", ORDERS, {"profile": "own", "eid": simulated, "smds": True, "released": False,
                                              "confirmationCode": "s3cret", "fallbackAllowed": True, "k": "11" * 16})
        order = placed.headers["Location"]
        self.assertEqual((server.all("smds/events"), "k" in placed.json), ([], False))
        code = server.expect(200, "GET", order + "/qr")
        self.assertEqual((code["text"], code["rows"][2][:8]), ("LPA:" + placed.json["activationCode"], "10111010"))
        self.assertEqual(server.expect(200, "GET", order + "?keys=true")["k"], "11" * 16)
        self.assertEqual(server.expect(200, "POST", order + "/release")["state"], "released")
        self.assertEqual(server.get(f"smds/events?eid={simulated}")["items"][0]["orderId"], placed.json["id"])
        self.problem(409, "open", "DELETE", own)
        trigger = {"profileDownloadData": {"contactSmds": {"smdsAddress": server.get("smdp")["smdsAddress"]}}}
        queued = server.post(f"devices/{simulated}/operations",
                             {"profileDownloadTriggerRequest": trigger, "confirmationCode": "s3cret"})
        operation = server.outcome(queued["id"])
        self.assertEqual((operation["state"], len(operation["transactionId"])), ("succeeded", 32))
        self.assertNotIn("s3cret", json.dumps([placed.json, operation]) + server.log)
        until(lambda: [item["forwarding"]["state"] for item in server.all("notifications")] == ["forwarded"], "that")
        self.assertEqual(server.all("smdp/notifications")[0]["iccid"], placed.json["iccid"])
        self.assertEqual(server.get("smdp/orders?state=installed")["items"], [server.expect(200, "GET", order)])
        self.problem(409, "installed", "POST", order + "/cancel")
        server.expect(200, "POST", server.call("POST", ORDERS, {}).headers["Location"] + "/cancel")
        server.expect(204, "DELETE", own)

        event = {"eid": EID, "eventId": "E-1", "rspServerAddress": "smdp.example"}
        location = server.call("POST", EVENTS, event).headers["Location"]
        self.assertLessEqual(event.items(), server.expect(200, "GET", location).items())
        self.problem(409, "", "POST", EVENTS, event)
        server.expect(204, "DELETE", location)
        self.assertEqual({key for key in operations() if "/smd" in key[1]} - server.succeeded, set())

    def test_bad_packages_orders_and_events_are_told_why(self):
        server = self.start()
        own = "/api/v1/smdp/profiles/own"
        for status, detail, method, path, body in (
                (422, "offset", "PUT", own, b"\xa0\x7f\x80"), (422, "package: not a", "PUT", own, {"package": "A0x"}),
                (422, "either", "PUT", own, {"package": "A000", "description": {}}), (400, "JSON", "PUT", own, "{"),
                (422, "not part of a package", "PUT", own, {"description": {"package": "file.der"}}),
                (422, "imsi", "PUT", own, {"description": {"imsi": "1"}}), (404, "own", "GET", own, None),
                (422, "name", "PUT", own + "%20x", {"description": {}}),
                (404, "own", "POST", ORDERS, {"profile": "own"}),
                (422, "at most 524288", "PUT", own, b"\xa0" * (512 * 1024 + 1)),
                (422, 'did you mean "matchingId"', "POST", ORDERS, {"matchingID": "A"}),
                (422, "needs an eid", "POST", ORDERS, {"smds": True}), (400, "keys", "GET", ORDERS + "/1?keys=1", None),
                (422, "eventId", "POST", EVENTS, {"eid": EID}), (404, "7", "DELETE", EVENTS + "/7", None)):
            self.problem(status, detail, method, path, body)
        self.assertEqual([len(server.all(path)) for path in ("smdp/profiles", "smdp/orders", "smds/events")], [1, 0, 0])

    def test_the_configuration_is_what_a_card_takes(self):
        server = self.start("--eim-id", "eim.example", "--public-name", "esipa.example", "--public-port", 4443)
        answer = server.get("eim?counter=300&requestToken=true")
        configuration = bytes.fromhex(answer["configuration"])
        self.assertEqual([find(configuration, "30", tag) for tag in ("80", "81", "83", "84")],
                         [b"eim.example", b"esipa.example:4443", b"\x01\x2c", b"\xff"])
        self.assertEqual(find(bytes.fromhex(answer["addInitialEimRequest"]), "BF57", "A0"), configuration)
        self.assertEqual((answer["eimId"], answer["decoded"]["counterValue"]), ("eim.example", 300))
        plain = bytes.fromhex(server.get("eim")["configuration"])
        self.assertEqual([find(plain, "30", tag) for tag in ("83", "84", "89")], [b"\x00", None, b""])
        direct = bytes.fromhex(self.eimlab("eim", "export", "--direct", *server.flags).stdout)
        self.assertEqual(find(direct, "30") + b"\x89\x00", find(plain, "30"))

    def test_only_the_health_check_and_the_console_need_no_token(self):
        server = self.start("-vv")
        for method, path in [*operations(), ("GET", "/nothing"), ("PUT", "/healthz")]:
            path = path.format(eid=EID, id=1, name="own")
            reply = server.call(method, path, Authorization=None)
            statuses = {("GET", "/healthz"): 200, ("GET", "/"): 200, ("GET", "/console/own"): 404}
            self.assertEqual(reply.status, statuses.get((method, path), 401), path)
        for wrong in ("Bearer", f"Bearer {server.token[:-1]}", f"Bearer {server.token}0", f"Basic {server.token}",
                      server.token):
            reply = server.call("POST", DEVICES, {"eid": EID}, Authorization=wrong)
            self.assertEqual((reply.status, reply.headers["WWW-Authenticate"][:6]), (401, "Bearer"))
        self.problem(401, "Authorization", "GET", f"{DEVICES}?token={server.token}", Authorization=None)
        for path in (DEVICES, "/console", "/api/v1/smdp/profiles"):
            self.problem(404, "", "GET", f"{path}/{server.token}")
        self.assertEqual(server.expect(200, "GET", DEVICES, Authorization=f"bearer  {server.token}"), {"items": []})
        self.assertEqual(server.stop(), 0)
        self.assertIn(f"GET {DEVICES}: 200", server.log)
        self.assertNotIn(server.token, server.log)

    def test_other_sites_are_refused_even_with_the_token(self):
        server = self.start("--api-host", "lab.example")
        for host in ("evil.example", f"evil.example:{server.api.port}", "localhost.evil.example", "192.0.2.1",
                     "localhost:80@evil.example", "127.0.0.1.evil.example"):
            self.problem(403, "Host", "POST", DEVICES, {"eid": EID}, Host=host)
        self.problem(403, "Host", "GET", "/healthz", Host="evil.example")
        for origin in ("http://evil.example", "null", "http://127.0.0.1:1", server.ready["api"] + ".evil.example"):
            self.problem(403, "Origin", "POST", DEVICES, {"eid": EID}, Origin=origin)
        for host in (server.api.netloc, "LOCALHOST:9", "[::1]:9", "lab.example"):
            self.assertEqual(server.expect(200, "GET", DEVICES, Host=host, Origin=f"http://{host}"), {"items": []})
        for hosts in (b"", b"Host: localhost\r\nHost: evil.example\r\n"):
            with server.connect() as client:
                client.sendall(b"GET /healthz HTTP/1.0\r\n" + hosts + b"\r\n")
                self.assertIn(b" 400 ", client.recv(100))

    def test_bad_requests_are_told_why_and_change_nothing(self):
        server = self.start()
        server.post("devices", {"eid": EID})
        other = eid(2)
        twice = {"psmoList": [{"enable": {"iccid": FIRST}}, {"enable": {"iccid": SECOND}}]}
        for status, detail, path, body in (
                (400, "empty", DEVICES, ""), (400, "body:2:", DEVICES, '{"eid":\n'), (400, "object", DEVICES, []),
                (400, "duplicate", DEVICES, '{"eid": "1", "eid": "2"}'), (400, "not valid JSON", QUEUE, "[" * 5000),
                (400, "not UTF-8", DEVICES, b'{"eid": "\xff"}'), (409, "already", DEVICES, {"eid": EID}),
                (413, "262144", DEVICES, " " * (256 * 1024 + 1)), (422, "EID is missing", DEVICES, {}),
                (422, 'did you mean "counter"', DEVICES, {"eid": other, "conuter": 1}),
                (422, "eid: expected text", DEVICES, {"eid": 89}), (422, "31 digits", DEVICES, {"eid": other[1:]}),
                (422, r"\x1B[2J", DEVICES, {"eid": "\x1b[2J"}),
                (422, "counter: expected", DEVICES, {"eid": other, "counter": -1}),
                (422, "counter: expected", DEVICES, {"eid": other, "counter": 1.5}),
                (422, "eumCertificate: expected PEM", DEVICES, {"eid": other, "eumCertificate": "MIIB"}),
                (404, other, f"{DEVICES}/{other}/operations", LIST), (422, "exactly one", QUEUE, {"force": True}),
                (422, "exactly one", QUEUE, {**LIST, "ecoList": []}), (422, "only one enable", QUEUE, twice),
                (422, 'did you mean "expiresIn"', QUEUE, {**LIST, "expireIn": 5}),
                (422, 'did you mean "enable"', QUEUE, {"psmoList": [{"enabel": {}}]}),
                (422, "force", QUEUE, {**LIST, "force": "yes"}),
                *((422, "expiresIn", QUEUE, {**LIST, "expiresIn": bad}) for bad in (0, -1, 2 ** 62, "0s", "soon", []))):
            self.problem(status, detail, "POST", path, body)
        for status, detail, path in (
                (404, "did you mean /api/v1/devices", "device"), (404, "not an EID", "devices/x"),
                (404, "not an id", "operations/0"), (404, "not an id", "operations/" + "9" * 20),
                (404, "7", "operations/7"), (400, 'did you mean "limit"', "devices?limt=1"),
                (400, "1 to 1000", "devices?limit=1001"), (400, "twice", "devices?limit=1&limit=2"),
                (400, "cursor", "operations?cursor=x"), (400, "digits", "devices?prefix=%25"),
                (400, 'did you mean "queued"', "operations?state=queud"), (400, "eid:", "notifications?eid=1"),
                (400, "counter:", "eim?counter=-1")):
            self.problem(status, detail, "GET", "/api/v1/" + path)
        self.problem(415, "application/json", "POST", DEVICES, {"eid": other}, Content_Type="text/xml")
        self.problem(415, "text/csv", "POST", f"{DEVICES}/import", other)
        self.assertEqual(server.call("PUT", DEVICES).headers["Allow"], "GET, HEAD, POST")
        self.assertEqual(server.call("HEAD", DEVICES)[::2], (200, b""))
        self.assertEqual((len(server.all("devices")), server.all("operations")), (1, []))
        server.post(f"devices/{EID}/operations", {**twice, "force": True})

    def test_what_curl_and_scripts_send_is_taken(self):
        server = self.start()
        for number, kind in enumerate((None, "application/x-www-form-urlencoded", "Application/JSON; charset=utf-8")):
            server.expect(201, "POST", DEVICES + "/", json.dumps({"eid": eid(number), "counter": None}),
                          Content_Type=kind)

    def test_certificates_are_checked_in_either_form(self):
        server = self.start()
        given = Ipad(self, server, 5).registration
        self.problem(422, "eidMismatch", "POST", DEVICES, {**given, "eid": EID})
        self.problem(422, "both", "POST", DEVICES, {"eid": EID, "eumCertificate": given["eumCertificate"]})
        self.problem(422, "euiccCertificate:", "POST", DEVICES,
                     {**given, "euiccCertificate": given["euiccCertificate"][:-2]})
        given["eumCertificate"] = pem(given["eumCertificate"])
        self.assertTrue(server.post("devices", given)["certificatesValidated"])
        server.expect(204, "DELETE", f"{DEVICES}/{given['eid']}")
        table = ";".join(given) + "\r\n" + ";".join(f'"{value}"' for value in given.values())
        server.expect(201, "POST", f"{DEVICES}/import", table, Content_Type=None)
        self.assertTrue(server.get(f"devices/{given['eid']}")["certificatesValidated"])

    def test_lists_are_paged_and_operations_expire(self):
        server = self.start()
        eids = [eid(number) for number in range(1, 251)]
        server.expect(201, "POST", f"{DEVICES}/import", "\n".join(reversed(eids)), Content_Type="text/csv")
        self.assertEqual(len(server.get("devices")["items"]), 100)
        self.assertEqual([device["eid"] for device in server.all("devices", limit=70)], eids)
        self.assertEqual(server.get("devices?order=desc&limit=1")["items"][0]["eid"], eids[-1])
        self.assertEqual(len(server.get(f"devices?prefix={eids[199][:28]}")["items"]), 51)
        numbers = [server.post(f"devices/{eids[0]}/operations", {**LIST, "expiresIn": span})["id"]
                   for span in (3600, "1h", "20ms")]
        self.assertIn("expired", server.outcome(numbers[2])["reason"])
        self.assertEqual([(item["id"], item["state"]) for item in server.all("operations", limit=2)],
                         list(zip(numbers, ("queued", "queued", "failed"))))

    def test_metrics_count_what_happened(self):
        server = self.start()
        ipad = self.attach(server, 1)
        for _ in range(3):
            server.post(f"devices/{EID}/operations", LIST)
        ipad.poll(server)
        server.call("GET", "/metrics", Authorization=None)
        text = server.call("GET", "/metrics").body.decode()
        samples = dict(line.split(" ") for line in text.splitlines() if not line.startswith("#"))
        for name, value in (("devices", 1), ('operations{state="queued"}', 2), ('operations{state="succeeded"}', 1),
                            ('esipa_requests_total{function="GetEimPackage"}', 1), ("commit_failures_total", 0),
                            ('api_responses_total{code="201"}', 4), ('api_responses_total{code="401"}', 1)):
            self.assertEqual(samples["eimlab_" + name], str(value), name)
        manual = (SOURCE / "docs/api.md").read_text()
        for family in {sample.partition("{")[0] for sample in samples}:
            self.assertRegex(text, f"(?m)^# TYPE {family} (counter|gauge)$")
            self.assertIn(f"`{family}`", manual)

    def assert_refusal(self, client, status, detail):
        with http.client.HTTPResponse(client) as response:
            response.begin()
            problem = json.load(response)
        self.assertEqual(response.getheader("Content-Type"), "application/problem+json")
        self.assertEqual((response.status, problem["status"], problem["title"]), (status, status, response.reason))
        self.assertIn(detail, problem["detail"])

    def test_size_and_connections_are_limited(self):
        server = self.start()
        with server.connect() as client:
            client.sendall(b"POST /api/v1/devices/import HTTP/1.1\r\nHost: localhost\r\n"
                           b"Content-Length: %d\r\n\r\n" % ((8 << 20) + 1))
            self.assert_refusal(client, 413, "8388608 bytes")
        clients = [server.connect() for _ in range(257)]
        for client in clients[-2:]:
            client.sendall(b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n")
        self.assert_refusal(clients[-1], 503, "256 connections")
        self.assertIn(b" 200 ", clients[-2].recv(100))
        for client in clients:
            client.close()
        until(lambda: Server.call(server, "GET", "/healthz").status == 200, "room for a connection")


main()
