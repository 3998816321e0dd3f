"""A hasty user, while another changes flows, links fail and the controller is killed.

Two things are checked. Each change that the page sends was asked for by a press of its button, and
does what the page showed at that moment. After each step, the page comes to say what the API says.
"""

import json
import random
import re
import time
from contextlib import suppress
from functools import partial
from itertools import pairwise
from urllib.parse import unquote, urlsplit

from playwright.sync_api import TimeoutError as NotThere

from topology.rates import parse_rate

CABLES = [("s1", "s2"), ("s1", "s3"), ("s3", "s2"), ("s4", "s5")]
PAIRS = [(f"h{a}", f"h{b}") for a in range(1, 5) for b in range(1, 5) if (a + b) % 2]
RATES = ["2M", "4M", "9M", "20M", "30M", "55M", "80M"]

# In the page: read the screen, and send it along with each change.
WITNESS = """
const text = (selector, within = document) => {
  const element = within.querySelector(selector);
  return element?.checkVisibility() ? element.textContent : null;
};
window.onScreen = () => ({
  status: text("#status"), totals: text("#totals"), lost: text("#lost"), dialog: text("#dialog"),
  answer: text("#answer"), found: text("#answer :is(.found, .notice:has(b))"),
  granted: text("#answer .granted"), refused: text("#answer .problem:not(:has(b))"),
  resizing: text("#resize-answer"), newRate: document.querySelector("#new-rate")?.value,
  selected: text("#details-tab[aria-selected=true]"),
  details: [".state", ".rate", ".path"].map((part) => text(`#details ${part}`)),
  form: Object.fromEntries(new FormData(document.forms.request)),
  search: document.querySelector("#flows-search").value,
  rows: [...document.querySelectorAll("#flows-rows tr")].map((row) =>
    [".name", ".state", ".rate", ".path"].map((part) => text(part, row))),
});
let press = null;
for (const type of ["click", "keydown"])
  addEventListener(type, ({ target, detail }) => (press = { type, on: target.id, detail }), true);
const realFetch = fetch;
window.fetch = (url, options) => {
  if (options.method !== "GET" && !url.includes("dry_run=true")) {
    options.headers["X-Screen"] = encodeURIComponent(JSON.stringify({ ...onScreen(), press }));
    press = null;
  }
  return realFetch(url, options);
};
"""


def path(route):
    return route and " > ".join(route["names"])


def spoken(bps):
    return f"{bps // 10**6} Mbit/s"


def state(flow):
    return "installing" if flow["state"] == "active" and not flow["confirmed"] else flow["state"]


def request_of(form):
    fields = {name: form[name] for name in ("src", "dst", "rate")}
    return fields | {"priority": int(form["priority"] or 0), "avoid": form["avoid"].split()}


class RandomUser:
    def __init__(self, site, dashboard, seed, patience=30):
        self.site, self.api, self.dashboard, self.page = site, site.api, dashboard, dashboard.page
        self.chance, self.patience = random.Random(seed), patience
        self.log, self.faults, self.cuts = [], [], set()
        self.mishap = None  # what befalls the page's next change
        self.was_made = None  # the last change, if its answer was lost
        self.page.add_init_script(WITNESS)
        self.page.route(re.compile(r"/v1/(flows/[^?]*$|.*expect=|flows$|optimize$)"), self._pass_on)

    def play(self, steps):
        for _ in range(2):
            self.add_another()
        self.dashboard.open(self.site.url)
        own = [self.request] * 6 + [self.resize] * 3 + [self.remove] * 2
        own += [self.optimize, self.reload, self.search]
        others = [self.change_another] * 4 + [self.cut_or_restore] * 2
        others += [self.add_another] * 2 + [self.crash]
        for _ in range(steps):
            self.mishap = self.chance.choice([None, "overtaken", "overtaken", "lost"])
            for act in (self.chance.choice(own), self.chance.choice(others)):
                self.log.append(f"{act.__name__} ({self.mishap})")
                act()
                self.wait_until_the_page_is_right()

    # The user.

    def type(self, label, text):
        self.dashboard.field(label).select_text()
        self.page.keyboard.press("Delete")
        self.page.keyboard.insert_text(text)

    def press(self, button):
        """First in haste, and then perhaps once more, having read the answer."""
        haste = self.chance.choice(["click", "double", "enter", "enter twice"])
        is_patient, press = self.chance.random() < 0.9, self.chance.choice(["click", "dblclick"])
        self.log.append(f"  {haste}, then {is_patient and press}")
        if haste.startswith("enter"):
            for _ in haste.split():
                self.page.keyboard.press("Enter")
        elif box := button.count() and button.bounding_box():
            middle = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
            self.page.mouse.click(*middle, click_count=1 + (haste == "double"))
        self.wait_until_the_page_is_right()
        is_refused = self.page.locator(".sending:visible .problem").count()
        if is_patient and button.is_visible() and not is_refused:
            with suppress(NotThere):  # it has been done
                getattr(button, press)(timeout=2000)
            self.wait_until_the_page_is_right()

    def request(self):
        self.dashboard.tab("Route").click()
        if not self.dashboard.field("Priority").is_visible():
            self.page.locator("#options summary").click()
        choose = self.chance.choice
        taken = {(f"h{x['src'][-1]}", f"h{x['dst'][-1]}") for x in self.site.flows().values()}
        pair = choose([x for x in PAIRS if x not in taken] * 5 + PAIRS)
        fields = dict(zip(("From", "To"), pair, strict=True)) | {"Rate": choose(RATES)}
        for label, text in fields.items():
            self.type(label, text)
        if self.chance.random() < 0.6:  # so that there is an answer to the old request
            self.wait_until_the_page_is_right()
            self.page.wait_for_timeout(600)
        self.type(*choose([("Priority", "5"), ("Priority", ""), ("Avoid", "s3"), ("Avoid", "")]))
        self.press(self.dashboard.submit)

    def pick_row(self):
        rows = self.page.evaluate("onScreen().rows")
        return rows and self.chance.choice(rows)[0]

    def resize(self):
        if flow_id := self.pick_row():
            self.dashboard.button(f"Resize {flow_id}").click()
            self.type("New rate", self.chance.choice(RATES))
            self.press(self.page.locator("#resize"))

    def remove(self):
        if flow_id := self.pick_row():
            self.answer_dialog(self.dashboard.button(f"Remove {flow_id}"))

    def optimize(self):
        self.answer_dialog(self.dashboard.button("Optimize…"))

    def answer_dialog(self, opener):
        opener.click(click_count=self.chance.choice([1, 2]))
        self.press(self.page.locator("#dialog-confirm"))
        self.page.keyboard.press("Escape")

    def reload(self):
        self.page.reload()

    def search(self):
        self.type("Find flows", self.chance.choice(["", "", "h1", "s3"]))

    # Everybody else.

    def add_another(self):
        choose, name = self.chance.choice, f"other{self.chance.randrange(10**4)}"
        self.api.request_flow(*choose(PAIRS), choose(RATES), id=name, priority=choose([0, 0, 9]))

    def change_another(self):
        if flows := list(self.site.flows()):
            flow_id = self.chance.choice(flows[-1:] * 8 + flows)  # mostly the one just made
            rate = self.chance.choice([None, None, "3M", "5M"])
            self.api.change_flow(flow_id, rate=rate) if rate else self.api.remove_flow(flow_id)

    def cut_or_restore(self, cable=None):
        cable = cable or self.chance.choice([*sorted(self.cuts) * 6, *CABLES])
        (self.site.restore if cable in self.cuts else self.site.cut)(*cable)
        self.cuts ^= {cable}

    def crash(self):
        self.site.kill()
        self.site.start()

    def overtake(self, request, flow_id, shown):
        """Spoil just what the page has shown."""
        if request.method != "POST":
            self.api.change_flow(flow_id, rate="1M")
            return
        hops = set(pairwise(re.findall(r"s\d", shown["found"] or shown["dialog"] or "")))
        if cable := next((x for x in CABLES if {x, x[::-1]} & hops and x not in self.cuts), None):
            for other in sorted(self.cuts):  # so that there is another route to take
                self.cut_or_restore(other)
            self.cut_or_restore(cable)

    # The checks.

    def _pass_on(self, route):
        request = route.request
        if "x-screen" not in request.headers:
            return route.fallback()
        shown = json.loads(unquote(request.headers["x-screen"]))
        flow_id = unquote(urlsplit(request.url).path.rpartition("/")[2])
        mishap, self.mishap = self.mishap, None
        if mishap == "overtaken":
            self.overtake(request, flow_id, shown)
        if mishap == "lost" and self.chance.random() < 0.5:
            self.was_made = False
            return route.abort()
        before, response = self.site.flows(), route.fetch()
        self.log.append(f"  {request.method} {request.url} {request.post_data}: {response.status}")
        if response.ok:
            answer = response.json() if response.body() else None
            self.faults += self._unshown(request, shown, before.get(flow_id), answer)
        if mishap != "lost":
            return route.fulfill(response=response)
        self.was_made = response.ok
        self.crash()
        return route.abort()

    def _unshown(self, request, shown, old, answer):
        """What this change did that the page had not shown."""
        press = shown["press"] or {}
        is_pressed = press.get("type") == "click" and press["detail"] < 2
        wanted = {"a press": is_pressed and press["on"] in ("submit", "resize", "dialog-confirm")}
        if request.method == "DELETE":
            wanted["the flow"] = f"{old['id']}?" in shown["dialog"]
            wanted["its rate"] = f" {spoken(old['rate_bps'])}" in shown["dialog"]
        elif "optimize" in request.url:
            for flow in (*answer["moved"], *answer["admitted"]):
                move = f"{path(flow['previous_route']) or 'waiting'} → {path(flow['route'])}"
                wanted[move] = f"{flow['id']}: {move}" in shown["dialog"]
        else:
            words = shown["resizing"] if old else shown["found"]
            rate = shown["newRate"] if old else shown["form"]["rate"]
            wanted["the rate"] = answer["rate_bps"] == parse_rate(rate)
            wanted["the route"] = (path(answer["route"]) or "would wait") in (words or "")
            for flow in (*answer["displaced"], *answer["moved"]):
                wanted[flow["id"]] = flow["id"] in (words or "")
            if old:
                wanted["the old rate"] = shown["details"][1] == spoken(old["rate_bps"])
            else:
                asked = request_of(shown["form"])
                wanted["the options"] = all(answer[x] == asked[x] for x in ("priority", "avoid"))
        return [f"Sent without {what}: {shown}" for what, holds in wanted.items() if not holds]

    def wait_until_the_page_is_right(self):
        deadline = time.monotonic() + self.patience
        while True:
            shown = self.page.evaluate("onScreen()")
            wrong = [what for what, holds in self._agreements(shown) if not holds]
            assert not self.faults, "\n".join([*self.faults, *self.log])
            if not wrong:
                return
            assert time.monotonic() < deadline, "\n".join([f"Wrong: {wrong}: {shown}", *self.log])
            self.page.wait_for_timeout(150)

    def _agreements(self, shown):
        flows, get = self.site.flows(), partial(self.api.get, "/v1/flows")
        listed = get(search=shown["search"] or None)["flows"]
        rows = [[x["id"], state(x), f"{x['rate_bps'] // 10**6}M", path(x["route"])] for x in listed]
        yield "the status", shown["status"] == "Live"
        yield f"the table, not {rows}", shown["rows"] == rows
        for words, number in (
            ("links? down", len(self.cuts)),
            ("flows? waiting", sum(x["state"] == "waiting" for x in flows.values())),
        ):
            said = re.search(rf"(\d) {words}", shown["totals"] or "")
            yield words, (int(said[1]) if said else 0) == number
        if shown["selected"]:
            flow = flows.get(shown["selected"].removeprefix("Flow "))
            facts = flow and [state(flow), spoken(flow["rate_bps"]), path(flow["route"])]
            yield "the details", shown["details"] == (facts or [None] * 3)
        if shown["lost"]:
            verdict = "It was done" if self.was_made else "It has not been done"
            yield "what became of the change", verdict in shown["lost"]
        if shown["dialog"]:
            yield "the dialog", "…" not in shown["dialog"]
        if shown["answer"] and shown["form"]["dst"]:
            yield "the answer", self._is_the_answer_right(shown, flows)

    def _is_the_answer_right(self, shown, flows):
        if granted := re.match(
            r"Reserved (.*) for flow (.*?)(s\d(?: > s\d)+)", shown["granted"] or ""
        ):
            flow = flows.get(granted[2])
            return flow and (granted[1], granted[3]) == (
                spoken(flow["rate_bps"]),
                path(flow["route"]),
            )
        if waits := re.search(r"^Flow (\S+) is waiting", shown["answer"]):
            return flows.get(waits[1], {}).get("state") == "waiting"
        reply = self.api.call("POST", "/v1/flows?dry_run=true", request_of(shown["form"]))
        if reply.status != 200:
            return shown["refused"] and reply.body["detail"][:40] in shown["refused"]
        named = [path(reply.body["route"]), *(flow["id"] for flow in reply.body["displaced"])]
        is_harmful = "displace" in (shown["found"] or "")
        return all(x in (shown["found"] or "") for x in named) and is_harmful == (len(named) > 1)
