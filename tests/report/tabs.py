"""One way to drive a page in Chromium and in Firefox, with real clicks and keys.

Playwright drives only its own build of Firefox, so Debian's is spoken to in WebDriver BiDi.
"""

import base64
import itertools
import json
import re
import shutil
import subprocess
import time
from contextlib import contextmanager

from tests.report.browser import CHROMIUM, launched

FIREFOX = shutil.which("firefox-esr") or shutil.which("firefox")
PROGRAMS = {"chromium": CHROMIUM, "firefox": FIREFOX}
PATIENCE_S = 60
_WEBDRIVER_KEYS = {"Tab": "\ue004", "Enter": "\ue007", "Escape": "\ue00c"}
_PREFERENCES = {
    "browser.download.alwaysOpenPanel": False,
    # As a user has it, and automation does not: each file has a storage of its own.
    "security.fileuri.strict_origin_policy": True,
}


class Tab:
    """Each has a storage of its own. `faults` gathers the script's errors and messages."""

    def js(self, code):
        """The value of an expression, in which `$` and `$$` find elements, after a frame."""
        wrapped = f"""(async () => {{
            const $ = (what) => document.querySelector(what);
            const $$ = (what) => [...document.querySelectorAll(what)];
            await new Promise((end) => requestAnimationFrame(() => setTimeout(end)));
            return JSON.stringify(await ({code}) ?? null);
        }})()"""
        return json.loads(self._evaluate(wrapped))

    def texts(self, selector):
        found = f"$$({json.dumps(selector)}).filter((one) => one.checkVisibility())"
        return self.js(f"{found}.map((one) => one.innerText.replaceAll('\\xa0', ' '))")

    def box(self, selector):
        return self.js(f"$({json.dumps(selector)}).getBoundingClientRect()")

    def press(self, name):
        """Clicks the button, link or switch that has this name."""
        x, y = self.js(f"""(() => {{
            const one = $$("button, a, label").find((one) => one.checkVisibility() &&
                (one.ariaLabel ?? one.innerText).trim().split("\\n")[0] === {json.dumps(name)});
            one.scrollIntoView({{ block: "nearest", inline: "nearest" }});
            const {{ x, y, height }} = one.getClientRects()[0];
            return [x + 6, y + Math.min(height / 2, 14)];
        }})()""")
        self.click(x, y)

    def saved(self, name, file_name):
        """The file that the button saves."""
        (path := self.folder / file_name).unlink(missing_ok=True)
        self.press(name)
        self.until(lambda: path.exists() and path.stat().st_size)
        return path

    def until(self, is_done):
        end_s = time.monotonic() + PATIENCE_S
        while not is_done():
            assert time.monotonic() < end_s
            self.js("0")


class ChromiumTab(Tab):
    def __init__(self, browser, folder):
        self.folder, self.faults = folder, []
        self._page = page = browser.new_page()
        page.on("console", lambda message: self.faults.append(message.text))
        page.on("pageerror", self.faults.append)
        page.on("download", self._keep)
        self._evaluate, self.close = page.evaluate, page.close
        self.click, self.point = page.mouse.click, page.mouse.move

    def _keep(self, download):
        download.save_as(part := self.folder / "part")
        part.rename(self.folder / download.suggested_filename)

    def open(self, path, width=1280, height=800):
        self._page.set_viewport_size({"width": width, "height": height})
        self._page.goto(path.as_uri())

    def keys(self, *keys):
        for key in keys:
            self._page.keyboard.press(key)

    def choose_file(self, path):
        self._page.set_input_files("input[type=file]", path)

    def screenshot(self):
        return self._page.screenshot()


class FirefoxTab(Tab):
    def __init__(self, browser, folder):
        self.folder, self._send, self.faults = folder, browser.send, browser.faults
        self.faults.clear()
        self._user = self._send("browser.createUserContext")["userContext"]
        made = self._send("browsingContext.create", type="tab", userContext=self._user)
        self._context = made["context"]
        saving = {"type": "allowed", "destinationFolder": str(folder)}
        self._send(
            "browser.setDownloadBehavior", downloadBehavior=saving, userContexts=[self._user]
        )

    def close(self):
        self._send("browser.removeUserContext", userContext=self._user)

    def open(self, path, width=1280, height=800):
        self._own("browsingContext.setViewport", viewport={"width": width, "height": height})
        self._own("browsingContext.navigate", url=path.as_uri(), wait="complete")

    def point(self, x, y, *then):
        move = {"type": "pointerMove", "x": round(x), "y": round(y)}
        self._act("pointer", [move, *({"type": kind, "button": 0} for kind in then)])

    def click(self, x, y):
        self.point(x, y, "pointerDown", "pointerUp")

    def keys(self, *keys):
        values, kinds = [_WEBDRIVER_KEYS.get(key, key) for key in keys], ("keyDown", "keyUp")
        self._act("key", [{"type": kind, "value": one} for one in values for kind in kinds])

    def choose_file(self, path):
        chooser = self._result("document.querySelector('input[type=file]')")
        self._own("input.setFiles", element={"sharedId": chooser["sharedId"]}, files=[str(path)])

    def screenshot(self):
        return base64.b64decode(self._own("browsingContext.captureScreenshot")["data"])

    def _own(self, method, **parameters):
        return self._send(method, context=self._context, **parameters)

    def _act(self, device, actions):
        self._own(
            "input.performActions", actions=[{"type": device, "id": device, "actions": actions}]
        )

    def _result(self, code):
        target = {"context": self._context}
        reply = self._send("script.evaluate", expression=code, target=target, awaitPromise=True)
        assert reply["type"] == "success", reply["exceptionDetails"]["text"]
        return reply["result"]

    def _evaluate(self, code):
        return self._result(code)["value"]


class _Session:
    def __init__(self, socket):
        self._socket, self._ids, self.faults = socket, itertools.count(), []
        self.send("session.new", capabilities={})
        self.send("session.subscribe", events=["log.entryAdded"])

    def send(self, method, **parameters):
        number = next(self._ids)
        self._socket.send(json.dumps({"id": number, "method": method, "params": parameters}))
        while (reply := json.loads(self._socket.recv(PATIENCE_S))).get("id") != number:
            if reply.get("method") == "log.entryAdded":
                self.faults.append(reply["params"]["text"])
        assert reply["type"] == "success", f"{method}: {reply['message']}"
        return reply["result"]


@contextmanager
def _firefox(profile):
    from websockets.sync.client import connect

    lines = (f"user_pref({json.dumps(pair)[1:-1]});\n" for pair in _PREFERENCES.items())
    (profile / "user.js").write_text("".join(lines))
    flags = ["--headless", "--no-remote", "--profile", profile, "--remote-debugging-port", "0"]
    with (log := profile / "output").open("w") as output:
        process = subprocess.Popen([FIREFOX, *flags], stdout=output, stderr=output)
    try:
        end_s = time.monotonic() + PATIENCE_S
        while not (address := re.search(r"ws://127\.0\.0\.1:\d+(?=\s)", log.read_text())):
            assert process.poll() is None, log.read_text()
            assert time.monotonic() < end_s
            time.sleep(0.1)
        with connect(
            f"{address[0]}/session", max_size=None, proxy=None, ping_interval=None
        ) as socket:
            yield _Session(socket)
    finally:
        process.terminate()
        process.wait()


@contextmanager
def tab_maker(name, scratch):
    """Gives a function from a folder for downloads to a new tab."""
    kind, running = (
        (FirefoxTab, _firefox(scratch)) if name == "firefox" else (ChromiumTab, launched())
    )
    with running as browser:
        yield lambda folder: kind(browser, folder)
