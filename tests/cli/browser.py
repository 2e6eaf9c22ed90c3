"""Headless Chromium for tests, driven over its DevTools pipe. It can resolve no name but loopback's.

    with Browser() as browser:
        browser.open(url)
        browser.click("button.save")
        browser.wait("document.querySelector('.done')")
"""

import base64
import json
import os
import select
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

PATIENCE = 120
KEYS = {"Tab": 9, "Enter": 13, "Escape": 27, " ": 32, "PageUp": 33, "PageDown": 34, "End": 35, "Home": 36,
        "ArrowLeft": 37, "ArrowUp": 38, "ArrowRight": 39, "ArrowDown": 40}
FLAGS = ["--headless", "--remote-debugging-pipe", "--disable-gpu", "--disable-quic", "--no-first-run",
         "--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-extensions",
         "--disable-dev-shm-usage", "--no-proxy-server",
         "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"]


class Browser:
    """`problems` collects exceptions, console errors, policy violations and dialogs; `requests` every URL asked for."""

    def __init__(self, width=1440, height=900):
        program = os.environ.get("EIMLAB_CHROMIUM") or shutil.which("chromium")
        if not program:
            raise unittest.SkipTest("no chromium on the path, and no EIMLAB_CHROMIUM")
        self.problems, self.requests = [], []
        self._folder = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        self._received, self._count, self._session, self._loaded = b"", 0, None, False
        commands, self._commands = os.pipe()
        self._answers, answers = os.pipe()
        flags = FLAGS + [f"--user-data-dir={self._folder.name}"] + (["--no-sandbox"] if os.geteuid() == 0 else [])
        # Chromium reads descriptor 3 and writes 4.
        wiring = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh"]
        self._process = subprocess.Popen([*wiring, program, *flags],
                                         stdin=commands, stdout=answers, stderr=subprocess.DEVNULL)
        os.close(commands)
        os.close(answers)
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self._session = self.call("Target.attachToTarget", targetId=target, flatten=True)["sessionId"]
        for domain in "Page", "Runtime", "Log", "Network":
            self.call(f"{domain}.enable")
        self.call("Emulation.setFocusEmulationEnabled", enabled=True)
        self.resize(width, height)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def close(self):
        os.close(self._commands)
        try:
            self._process.wait(10)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        os.close(self._answers)
        self._folder.cleanup()

    def _send(self, method, parameters):
        self._count += 1
        message = {"id": self._count, "method": method, "params": parameters}
        if self._session:
            message["sessionId"] = self._session
        with open(self._commands, "wb", closefd=False) as pipe:
            pipe.write(json.dumps(message).encode() + b"\0")
        return self._count

    def _receive(self):
        while b"\0" not in self._received:
            more = os.read(self._answers, 1 << 20) if select.select([self._answers], [], [], PATIENCE)[0] else b""
            if not more:
                raise AssertionError("Chromium has ended, or does not answer")
            self._received += more
        text, _, self._received = self._received.partition(b"\0")
        message = json.loads(text)
        self._notice(message.get("method"), message.get("params"))
        return message

    def _notice(self, method, event):
        if method == "Page.loadEventFired":
            self._loaded = True
        elif method == "Network.requestWillBeSent":
            self.requests.append(event["request"]["url"])
        elif method == "Runtime.exceptionThrown":
            details = event["exceptionDetails"]
            self.problems.append(details.get("exception", {}).get("description", details["text"]))
        elif method == "Log.entryAdded" and event["entry"]["level"] == "error":
            self.problems.append(event["entry"]["text"])
        elif method == "Runtime.consoleAPICalled" and event["type"] == "error":
            self.problems.append(str(event["args"]))
        elif method == "Page.javascriptDialogOpening":
            self.problems.append(f"a dialog: {event['message']}")
            self._send("Page.handleJavaScriptDialog", {"accept": False})

    def call(self, method, **parameters):
        number = self._send(method, parameters)
        while (message := self._receive()).get("id") != number:
            pass
        if "error" in message:
            raise AssertionError(f"{method}: {message['error']}")
        return message["result"]

    def open(self, url):
        self._loaded = False
        result = self.call("Page.navigate", url=url)
        if result.get("errorText"):
            raise AssertionError(f"{url}: {result['errorText']}")
        while "loaderId" in result and not self._loaded:
            self._receive()

    def evaluate(self, expression):
        """The value of a JavaScript expression; a promise is awaited."""
        result = self.call("Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True)
        if "exceptionDetails" in result:
            raise AssertionError(f"{expression}: {result['result'].get('description')}; {self.problems}")
        return result["result"].get("value")

    def wait(self, condition, seconds=60):
        """Until the expression is truthy."""
        held = self.evaluate(f"""new Promise((done, fail) => {{
            const end = Date.now() + {seconds * 1000};
            (function look() {{
                try {{ ({condition}) ? done(true) : Date.now() > end ? done(false) : setTimeout(look, 15); }}
                catch (error) {{ fail(error); }}
            }})();
        }})""")
        if not held:
            raise AssertionError(f"never came true: {condition}; {self.problems}")

    def texts(self, selector):
        return self.evaluate(f"[...document.querySelectorAll({json.dumps(selector)})].map(e => e.textContent)")

    def find(self, selector, text=""):
        """Waits for a visible element that holds the text, and returns an expression for it."""
        element = (f"[...document.querySelectorAll({json.dumps(selector)})]"
                   f".find(e => e.getClientRects().length && e.textContent.includes({json.dumps(text)}))")
        self.wait(element)
        return element

    def click(self, selector, text=""):
        """With the mouse, so that what is covered cannot be clicked."""
        x, y = self.evaluate(f"""(element => {{
            element.scrollIntoView({{block: "nearest"}});
            const box = element.getBoundingClientRect();
            return [box.left + box.width / 2, box.top + box.height / 2];
        }})({self.find(selector, text)})""")
        for kind in "mousePressed", "mouseReleased":
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def press(self, *keys):
        for key in keys:
            text = {"Enter": "\r", " ": " "}.get(key, "" if key in KEYS else key)
            code = KEYS.get(key) or ord(key.upper())
            self.call("Input.dispatchKeyEvent", type="keyDown", key=key, windowsVirtualKeyCode=code, text=text)
            self.call("Input.dispatchKeyEvent", type="keyUp", key=key, windowsVirtualKeyCode=code)

    def type(self, selector, text):
        """Replaces what a field holds."""
        self.evaluate(f"(field => {{ field.focus(); field.select(); }})({self.find(selector)})")
        self.call("Input.insertText", text=text)

    def resize(self, width, height):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=height, deviceScaleFactor=1, mobile=False)

    def theme(self, name):
        """The system's preference: light or dark."""
        self.call("Emulation.setEmulatedMedia", features=[{"name": "prefers-color-scheme", "value": name}])

    def screenshot(self, path):
        Path(path).write_bytes(base64.b64decode(self.call("Page.captureScreenshot")["data"]))
