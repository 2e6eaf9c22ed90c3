"""A small IPAd for `check ipa`, which keeps running and plays vpcd too. It shares no code with the lab.

It relays eUICC Packages, states its capabilities, takes injections, and switches profile when told to. Each line in its
FIFO is a word (poll, fallback or emergency), the eIM's address and the CA file.
"""

import http.client
import os
import select
import socket
import ssl
import threading

EID = bytes.fromhex("89049032000000000000000000000163")
HEADERS = {"Content-Type": "application/x-gsma-rsp-asn1", "X-Admin-Protocol": "gsma/rsp/v2.1.0",
           "User-Agent": "gsma-rsp-ipad"}
# Indirect downloads; retrieval and injection over HTTPS.
CAPABILITIES = bytes.fromhex("A808" "80020640" "810205A0")
SWITCHES = {"fallback": ("BF5D03800100", 1), "emergency": ("BF5B03800100", 2)}


def tlv(tag, value):
    size = len(value).to_bytes((len(value).bit_length() + 7) // 8 or 1, "big")
    return bytes.fromhex(tag) + (size if len(value) < 128 else bytes([0x80 + len(size)]) + size) + value


def members(data):
    found = []
    while data:
        at = 2 if data[0] & 0x1F == 0x1F else 1
        width = data[at] - 0x80 if data[at] > 0x80 else 0
        start = at + 1 + width
        end = start + int.from_bytes(data[at + bool(width):start], "big")
        found.append((data[:at].hex().upper(), data[start:end]))
        data = data[end:]
    return found


def inner(message):
    return members(members(message)[0][1])


class SmallIpa(threading.Thread):
    def __init__(self, case, verifies=True):
        super().__init__(daemon=True)
        self.verifies, self.card, self.cause, self.context, self.eim = verifies, None, None, None, None
        self.reader, self.door = (socket.create_server(("127.0.0.1", 0)) for _ in range(2))
        os.mkfifo(case.folder / "orders")
        self.orders = open(os.open(case.folder / "orders", os.O_RDWR), "r+b", buffering=0)
        tell = 'echo "{} $EIMLAB_EIM $EIMLAB_CA_FILE" > orders'
        self.options = ["--vpcd", f"127.0.0.1:{self.reader.getsockname()[1]}", "--ipa-declared",
                        "--ipa-inject", f"127.0.0.1:{self.door.getsockname()[1]}",
                        "--trigger", tell.format("poll"), "--ipa-switch", tell.format("$EIMLAB_SWITCH")]
        case.addCleanup(self.stop)
        self.start()

    def stop(self):
        self.orders.write(b"stop - -\n")
        self.join()
        for resource in filter(None, (self.card, self.reader, self.door, self.orders)):
            resource.close()

    def apdu(self, command):
        self.card.sendall(len(command).to_bytes(2, "big") + command)
        reply = self.card.recv(int.from_bytes(self.card.recv(2, socket.MSG_WAITALL), "big"), socket.MSG_WAITALL)
        return reply[:-2] + (self.apdu(b"\0\xC0\0\0" + reply[-1:]) if reply[-2] == 0x61 else b"")

    def es10(self, request):
        self.apdu(bytes.fromhex("00A4040010A0000005591010FFFFFFFF8900000100"))
        return self.apdu(bytes([0x80, 0xE2, 0x91, 0, len(request)]) + request)

    def carry_out(self, tag, value):
        if tag == "BF51":
            return self.es10(tlv(tag, value))
        if tag == "BF52":
            return tlv(tag, tlv("A0", tlv("87", dict(members(value))["83"]) + CAPABILITIES))
        for _, number in members(value) if tag == "BF53" else ():
            self.es10(tlv("BF30", tlv("80", number)))
        return b"\5\0"

    def post(self, request):
        connection = http.client.HTTPSConnection(self.eim, context=self.context)
        try:
            connection.request("POST", "/gsma/rsp2/asn1", request, HEADERS)
            return inner(connection.getresponse().read())[0]
        finally:
            connection.close()

    def poll(self):
        while True:
            change = b"" if self.cause is None else bytes([0x80, 0, 0x81, 1, self.cause])
            self.cause = None
            package = self.post(tlv("BF4F", tlv("5A", EID) + change))
            if package[0] == "02":
                return
            self.carry_out(*self.post(tlv("BF50", tlv("5A", EID) + self.carry_out(*package))))

    def answer_call(self):
        with self.context.wrap_socket(self.door.accept()[0], server_hostname="localhost") as call:
            with call.makefile("rb") as stream:
                stream.readline()
                request = stream.read(int(http.client.parse_headers(stream)["Content-Length"]))
            body = tlv("BF4E", self.carry_out(*inner(request)[0]))
            call.sendall(b"HTTP/1.1 200 OK\r\nContent-Length: %d\r\n\r\n" % len(body) + body)

    def obey(self, word, eim, ca_file):
        self.eim, self.context = eim, ssl.create_default_context(cafile=ca_file)
        self.context.check_hostname = self.verifies
        if word == "poll":
            self.poll()
        else:
            self.es10(bytes.fromhex(SWITCHES[word][0]))
            self.cause = SWITCHES[word][1]

    def run(self):
        while True:
            ready = select.select([self.reader, self.door, self.orders], [], [])[0][0]
            if ready is self.reader:
                if self.card:
                    self.card.close()
                self.card = self.reader.accept()[0]
                self.card.sendall(b"\0\1\1")
            elif ready is self.door:
                self.answer_call()
            elif (order := self.orders.readline().decode().split(maxsplit=2))[0] == "stop":
                return
            else:
                try:
                    self.obey(order[0], order[1], order[2].rstrip("\n"))
                except ssl.SSLCertVerificationError:
                    pass
