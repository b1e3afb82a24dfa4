"""Headless Chromium, driven by its DevTools protocol over a pipe. It needs no driver, port or network."""

import itertools
import json
import os
import select
import shutil
import signal
import subprocess
from contextlib import suppress

PATIENCE = 120  # seconds for any one answer
FLAGS = (
    *("--headless", "--remote-debugging-pipe", "--disable-gpu", "--disable-dev-shm-usage", "--no-first-run"),
    *(
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--disable-quic",
        "--log-level=3",
    ),
    "--host-resolver-rules=MAP * ~NOTFOUND",
)
CODES = {"Tab": 9, "Enter": 13, " ": 32, "PageUp": 33, "PageDown": 34, "Backspace": 8, "End": 35, "Home": 36}
CODES |= {"ArrowLeft": 37, "ArrowUp": 38, "ArrowRight": 39, "ArrowDown": 40}


class Chromium:
    def __init__(self, profile):
        program = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
        assert program, "Install Chromium, or set CHROMIUM to its path."
        flags = [*FLAGS, f"--user-data-dir={profile}", *["--no-sandbox"] * (os.geteuid() == 0)]
        # It listens on descriptor 3 and answers on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 >&2 </dev/null', "sh", program, *flags]
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
        buses = {f"DBUS_{kind}_BUS_ADDRESS": "disabled:" for kind in ("SYSTEM", "SESSION")}
        self.process = subprocess.Popen(command, env=os.environ | buses, start_new_session=True, **pipes)
        self.numbers, self.unread, self.events, self.session = itertools.count(1), b"", [], {}

    def __enter__(self):
        target = self.call("Target.createTarget", url="about:blank")["targetId"]
        self.session = self.call("Target.attachToTarget", targetId=target, flatten=True)
        for domain in ("Page", "Runtime", "Log"):
            self.call(f"{domain}.enable")
        self.call("Emulation.setFocusEmulationEnabled", enabled=True)
        return self

    def __exit__(self, *_error):
        with suppress(ProcessLookupError), self.process:
            os.killpg(self.process.pid, signal.SIGKILL)

    def receive(self):
        while b"\0" not in self.unread:
            assert select.select([self.process.stdout], [], [], PATIENCE)[0], "Chromium does not answer."
            more = self.process.stdout.read(2**16)
            assert more, "Chromium has ended."
            self.unread += more
        text, _, self.unread = self.unread.partition(b"\0")
        self.events.append(json.loads(text))
        return self.events[-1]

    def call(self, method, **params):
        request = {"id": next(self.numbers), "method": method, "params": params, **self.session}
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        while (answer := self.receive()).get("id") != request["id"]:
            pass
        assert "error" not in answer, answer
        return answer["result"]

    def open(self, path, width=1200, height=900):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.call("Page.setLifecycleEventsEnabled", enabled=True)
        self.events.clear()
        wanted = {
            "name": "load",
            "loaderId": self.call("Page.navigate", url=path.resolve().as_uri())["loaderId"],
        }
        while not any(wanted.items() <= it.get("params", {}).items() for it in self.events):
            self.receive()

    def value(self, expression):
        answer = self.call("Runtime.evaluate", expression=expression, awaitPromise=True, returnByValue=True)
        assert "exceptionDetails" not in answer, answer
        return answer["result"].get("value")

    def until(self, condition):
        self.value(
            f"(async () => {{ while (!({condition})) await new Promise(go => setTimeout(go, 20)) }})()"
        )

    def press(self, *keys):
        for key in keys:
            named = {"key": key, "windowsVirtualKeyCode": CODES.get(key, 0)}
            text = "\r" if key == "Enter" else key * (len(key) == 1)
            self.call("Input.dispatchKeyEvent", type="keyDown" if text else "rawKeyDown", text=text, **named)
            self.call("Input.dispatchKeyEvent", type="keyUp", **named)

    def drag(self, start, end):
        for kind, (x, y) in ("Moved", start), ("Pressed", start), ("Moved", end), ("Released", end):
            self.call("Input.dispatchMouseEvent", type=f"mouse{kind}", x=x, y=y, button="left", clickCount=1)
        self.value("new Promise(go => requestAnimationFrame(go))")

    def touch(self, *steps):
        """Each step has the place of every finger."""
        for at, places in enumerate([*steps, ()]):
            points = [{"x": x, "y": y, "id": finger} for finger, (x, y) in enumerate(places)]
            kind = "touchEnd" if not places else "touchMove" if at else "touchStart"
            self.call("Input.dispatchTouchEvent", type=kind, touchPoints=points)
        self.value("new Promise(go => requestAnimationFrame(go))")

    def box(self, selector):
        return self.value(f"document.querySelector({selector!r}).getBoundingClientRect().toJSON()")

    def click(self, selector):
        self.value(f"document.querySelector({selector!r}).scrollIntoView({{block: 'nearest'}})")
        box = self.box(selector)
        self.drag(*[(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)] * 2)

    @property
    def complaints(self):
        """Errors of the script, and whatever the page tried to load and could not."""
        return [
            it
            for it in self.events
            if it.get("method") == "Runtime.exceptionThrown"
            or (it.get("method") == "Log.entryAdded" and it["params"]["entry"]["level"] == "error")
        ]
