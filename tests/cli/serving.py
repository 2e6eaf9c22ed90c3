"""What the tests of `eimlab serve` share: the server as a process, and an IPAd of their own on `card --stdio`."""

import http.client
import json
import os
import select
import signal
import socket
import ssl
import subprocess
import threading
import time
from collections import namedtuple
from pathlib import Path
from urllib.parse import urlsplit

from harness import EIMLAB, Case

EID = "89049032000000000000000000000163"
FIRST, SECOND = "8999900000000000014", "8999900000000000022"
LIST = {"psmoList": [{"listProfileInfo": {}}]}
ESIPA_HEADERS = {"Content-Type": "application/x-gsma-rsp-asn1", "X-Admin-Protocol": "gsma/rsp/v2.1.0",
                 "User-Agent": "gsma-rsp-ipad"}
PATIENCE = 60
BROKEN = (OSError, http.client.HTTPException)

# No test may reach a server that the user's shell points to.
for variable in ("EIMLAB_API", "EIMLAB_TOKEN"):
    os.environ.pop(variable, None)

Reply = namedtuple("Reply", "status headers body json")


def eid(number):
    stem = f"89049032{number:022d}"
    return f"{stem}{98 - int(stem + '00') % 97:02d}"


def until(condition, what):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.02)
    return value


def exchange(connection, method, path, body, headers):
    try:
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        content = response.read()
    finally:
        connection.close()
    is_json = content and "json" in response.headers.get("Content-Type", "")
    return Reply(response.status, response.headers, content, json.loads(content) if is_json else None)


class Process:
    """An eimlab that runs beside the test, which ends it at the latest when it is over."""

    def __init__(self, case, *arguments, **options):
        self.process = subprocess.Popen([EIMLAB, *map(str, arguments)], cwd=case.folder, stdin=subprocess.PIPE,
                                        stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options)
        self.lines = []
        self.reader = threading.Thread(target=lambda: self.lines.extend(self.process.stderr), daemon=True)
        self.reader.start()
        self.rest = None
        case.addCleanup(self.finish)

    @property
    def log(self):
        return "".join(self.lines)

    def read_line(self):
        assert select.select([self.process.stdout], [], [], PATIENCE)[0], f"it says nothing:\n{self.log}"
        line = self.process.stdout.readline()
        if not line:
            raise AssertionError(f"it ended with status {self.stop(None)}:\n{self.log}")
        return line

    def stop(self, how=signal.SIGTERM):
        if self.rest is None:
            if how:
                self.process.send_signal(how)
            self.process.stdin.close()
            try:
                self.process.wait(PATIENCE)
            finally:
                self.process.kill()
            self.reader.join()
            self.rest = self.process.stdout.read()
            self.process.stdout.close()
            self.process.stderr.close()
        return self.process.returncode

    def finish(self):
        """A clean end is where the sanitizers report leaks."""
        if self.rest is None:
            assert self.stop() == 0, self.log


class Server(Process):
    def __init__(self, case, *options, port=0, **more):
        super().__init__(case, "serve", "--port", port, "--api-port", 0, "--json", *options, **more)
        self.ready = json.loads(self.read_line())
        self.token = self.ready["token"]
        self.api, self.esipa = urlsplit(self.ready["api"]), urlsplit(self.ready["esipa"])
        assert self.api.port and self.esipa.port
        self.flags = ["--api", self.ready["api"], "--token", self.token]
        self.tls = ssl.create_default_context(cadata=self.ready["ca"])

    def call(self, method, path, body=None, **headers):
        """Header names have _ for -, and None leaves one out."""
        headers = {"Authorization": f"Bearer {self.token}", "Content_Type": "application/json", **headers}
        if isinstance(body, (dict, list)):
            body = json.dumps(body)
        return exchange(http.client.HTTPConnection(self.api.hostname, self.api.port, timeout=PATIENCE), method, path,
                        body.encode() if isinstance(body, str) else body,
                        {name.replace("_", "-"): value for name, value in headers.items() if value is not None})

    def expect(self, status, method, path, body=None, **headers):
        reply = self.call(method, path, body, **headers)
        assert reply.status == status, f"{method} {path}: {reply.status} {reply.body}"
        return reply.json

    def get(self, path):
        return self.expect(200, "GET", "/api/v1/" + path)

    def post(self, path, body):
        return self.expect(201, "POST", "/api/v1/" + path, body)

    def all(self, path, limit=1000):
        page = self.get(f"{path}?limit={limit}")
        items = page["items"]
        while "next" in page:
            page = self.get(f"{path}?limit={limit}&cursor={page['next']}")
            items += page["items"]
        return items

    def outcome(self, number):
        return until(lambda: (found := self.get(f"operations/{number}")).get("finishedAt") and found, "an outcome")

    def connect(self):
        return socket.create_connection((self.api.hostname, self.api.port), PATIENCE)

    def send(self, message):
        connection = http.client.HTTPSConnection(self.esipa.hostname, self.esipa.port, context=self.tls,
                                                 timeout=PATIENCE)
        return exchange(connection, "POST", "/gsma/rsp2/asn1", message, ESIPA_HEADERS)


def tlv(tag, *parts):
    value = b"".join(parts)
    size = len(value).to_bytes(1 + (len(value) > 255), "big")
    return bytes.fromhex(tag) + (bytes([0x80 + len(size)]) if len(value) > 127 else b"") + size + value


def children(data):
    """Yields the tag in hex, the value and the whole of each TLV."""
    while data:
        at = 2 if data[0] & 0x1F == 0x1F else 1
        start = at + 1 + (data[at] & 0x7F if data[at] > 0x7F else 0)
        end = start + (int.from_bytes(data[at + 1:start], "big") if data[at] > 0x7F else data[at])
        yield data[:at].hex().upper(), data[start:end], data[:end]
        data = data[end:]


def find(data, *tags):
    """The value at the end of that path of tags, or None."""
    for wanted in tags:
        data = next((value for tag, value, _ in children(data or b"") if tag == wanted), None)
    return data


class Refused(Exception):
    """The eIM answered with an HTTP error."""


class Ipad(Process):
    """An IPA that shares no code with the product, and remembers all that its card saw."""

    def __init__(self, case, server, number):
        self.eid = eid(number)
        super().__init__(case, "card", "--stdio", "--no-eim", "--eid", self.eid)
        self.packages = []      # every EuiccPackageSigned that arrived
        self.executed = []      # those that the card ran
        self.acknowledged = []  # those whose result it has dropped on the eIM's word
        self.by_sequence = {}
        self.reset()
        self.es10(bytes.fromhex(server.get("eim")["addInitialEimRequest"]))
        certificates = find(self.es10(tlv("BF56")), "BF56", "A0")
        self.registration = {"eid": self.eid, "associationToken": 0}
        for key, tag in (("eumCertificate", "A5"), ("euiccCertificate", "A6")):
            self.registration[key] = tlv("30", find(certificates, tag)).hex()

    def finish(self):
        assert self.stop(None) == 0, self.log

    def apdu(self, command):
        print(command, file=self.process.stdin, flush=True)
        answer = self.read_line().strip()
        return answer[:-4] + self.apdu("00C00000" + answer[-2:]) if answer[-4:-2] == "61" else answer

    def reset(self):
        for command in ("reset", "80AA000005A903840101", "00A4040C10A0000005591010FFFFFFFF8900000100"):
            self.apdu(command)

    def es10(self, request):
        blocks = [request[at:at + 255] for at in range(0, len(request), 255)]
        for number, block in enumerate(blocks):
            last = number == len(blocks) - 1
            answer = self.apdu(f"80E2{'91' if last else '11'}{number:02X}{len(block):02X}{block.hex()}")
            assert answer.endswith("9000"), answer
        return bytes.fromhex(answer[:-4])

    def stored(self):
        return find(self.es10(tlv("BF2B", tlv("A0", tlv("82")))), "BF2B", "A2")

    def ask(self, server, tag, *parts):
        reply = server.send(tlv(tag, tlv("5A", bytes.fromhex(self.eid)), *parts))
        if reply.status != 200:
            raise Refused(reply.status)
        return find(reply.body, tag)

    def provide(self, server, result):
        for _, number, whole in children(find(self.ask(server, "BF50", result), "BF53") or b""):
            self.es10(tlv("BF30", whole))
            self.acknowledged.append(self.by_sequence[number])

    def load(self, request):
        package = find(request, "BF51", "30")
        self.packages.append(package)
        result = self.es10(request)
        sequence = find(result, "BF51", "A0", "30", "83")
        if sequence:
            self.executed.append(package)
            self.by_sequence[sequence] = package
        return result

    def deliver(self, server):
        for _, _, result in children(self.stored()):
            self.provide(server, result)

    def poll(self, server):
        """Fetches one package and answers it. False if the eIM has none."""
        request = self.ask(server, "BF4F")
        if find(request, "BF51"):
            self.provide(server, self.load(request))
        elif find(request, "BF52"):
            assert find(request, "BF52", "5C") == b"\xA2", request.hex()
            echo = tlv("87", find(request, "BF52", "83"))
            self.provide(server, tlv("BF52", tlv("A0", tlv("A2", self.stored()), echo)))
        else:
            assert request == bytes.fromhex("020101"), request.hex()
            return False
        return True


class ServerCase(Case):
    def run_tool(self, *command, stdin=b""):
        done = subprocess.run(command, cwd=self.folder, input=stdin, capture_output=True, timeout=60)
        self.assertEqual(done.returncode, 0, done.stderr)
        return done.stdout

    def shell(self, line):
        path = f"{Path(EIMLAB).parent}{os.pathsep}{os.environ['PATH']}"
        return self.run_tool("env", f"PATH={path}", "sh", "-c", line).decode()

    def serve(self, *options, **more):
        return Server(self, *options, **more)

    def refusal(self, *options):
        """Why `serve` will not start."""
        done = self.eimlab("serve", "--json", "--port", 0, "--api-port", 0, *options, status=2)
        self.assertEqual(done.stdout, "")
        return done.stderr

    def attach(self, server, number):
        ipad = Ipad(self, server, number)
        server.post("devices", ipad.registration)
        return ipad
