"""Drive headless Chromium through its DevTools pipe, with a real mouse and keyboard."""

import json
import os
import shutil
import subprocess
import time
from contextlib import contextmanager

PATH = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
FLAGS = (
    "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update "
    "disable-sync disable-extensions mute-audio hide-scrollbars remote-debugging-pipe"
)


class Tab:
    """`complaints` gathers script errors and what the page's policy blocked, and `requests` every URL asked for."""

    def __init__(self, process):
        self._process, self._pending, self._count, self._session = process, b"", 0, {}
        self.complaints, self.requests = [], []
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self._session = self.call("Target.attachToTarget", targetId=target, flatten=True)
        for domain in "Runtime", "Log", "Network":
            self.call(f"{domain}.enable")

    def call(self, method, **params):
        self._count += 1
        command = {"id": self._count, "method": method, "params": params} | self._session
        self._process.stdin.write(json.dumps(command).encode() + b"\0")
        self._process.stdin.flush()
        while (message := self._receive()).get("id") != self._count:
            if message.get("method") in ("Runtime.exceptionThrown", "Log.entryAdded"):
                self.complaints.append(message["params"])
            elif message.get("method") == "Network.requestWillBeSent":
                self.requests.append(message["params"]["request"]["url"][:100])
        assert "error" not in message, message
        return message["result"]

    def _receive(self):
        while b"\0" not in self._pending:
            self._pending += (more := self._process.stdout.read1(1 << 20))
            assert more, "Chromium has ended"
        message, _, self._pending = self._pending.partition(b"\0")
        return json.loads(message)

    def open(self, path, width=1280):
        self.call("Emulation.setDeviceMetricsOverride", width=width, height=900, deviceScaleFactor=1, mobile=False)
        self.value("window.isOld = true")
        self.complaints.clear()
        self.requests.clear()
        self.call("Page.navigate", url=path.as_uri())
        self.wait("!window.isOld && document.readyState == 'complete'")

    def value(self, expression):
        result = self.call("Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True)
        assert "exceptionDetails" not in result, result
        return result["result"].get("value")

    def wait(self, expression):
        deadline = time.monotonic() + 60
        while not (result := self.value(expression)):
            assert time.monotonic() < deadline, expression
            time.sleep(0.03)
        return result

    def click(self, selector, across=0.5):
        x, y = self.value(f"""{{
            const element = document.querySelector({json.dumps(selector)});
            element.scrollIntoView({{block: "center"}});
            const box = element.getBoundingClientRect();
            [box.left + {across} * box.width, box.top + box.height / 2] }}""")
        for kind in "mousePressed", "mouseReleased":
            self.call("Input.dispatchMouseEvent", type=kind, x=x, y=y, button="left", clickCount=1)

    def press(self, key):
        for kind in "keyDown", "keyUp":
            self.call("Input.dispatchKeyEvent", type=kind, key=key)


@contextmanager
def chromium(profile):
    flags = FLAGS.split() + ["no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    # Chromium reads commands from descriptor 3, and answers on 4.
    command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >/dev/null 2>&1 </dev/null', "sh", PATH, f"--user-data-dir={profile}"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([*command, *(f"--{flag}" for flag in flags)], **pipes) as process:
        try:
            yield Tab(process)
        finally:
            process.terminate()
