"""The page as a user handles it."""

import re
from zoneinfo import ZoneInfo

from playwright.sync_api import expect

ZONE = ZoneInfo("Asia/Kolkata")
"""The browser's. Its offset is no whole hour, and has no daylight saving to trip a test."""
TROUBLE = '<img src=x onerror="document.title=1">'
_REFUSED = re.compile(r"Failed to load resource: (?!.*status of 500)")


def is_change(request):
    return request.method != "GET" and "dry_run=true" not in request.url


class Dashboard:
    def __init__(self, page):
        self.page = page
        self.errors = []
        self.requests = []
        self.changes = []  # the requests that were no reads or dry runs
        self.loads = 0
        self.status = page.locator("#status")
        self.banner = page.locator("#banner")
        self.answer = page.locator("#answer")
        self.feed = page.locator("#feed")
        self.tip = page.locator("#tip")
        self.rows = page.locator("#flows tbody").first.locator("tr")
        self.details = page.locator("#details")
        self.dialog = page.locator("#dialog")
        self.lost = page.locator("#lost")
        self.submit = page.locator("#submit")
        self.bookings = page.locator("#timeline").get_by_role("option")
        self.later = page.locator("#later")
        self.totals = page.locator("#totals")
        page.on("console", self._note_message)
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("request", self._note_request)
        page.on("load", self._note_load)

    def _note_message(self, message):
        """Chromium logs every call that is refused, and a preview often is."""
        is_call = re.search("/v1/|/healthz", message.location["url"])
        if message.type in ("error", "warning") and not (is_call and _REFUSED.match(message.text)):
            self.errors.append(message.text)

    def _note_request(self, request):
        self.requests.append(request.url)
        if is_change(request):
            self.changes.append(request)

    def _note_load(self, _page):
        self.loads += 1

    def open(self, url):
        self.page.goto(url)
        expect(self.status).to_have_text("Live")

    def sign_in(self, token):
        self.field("Token").fill(token)
        self.page.keyboard.press("Enter")

    def intercept_next_change(self, handle):
        """``handle(route)`` decides what becomes of it."""
        waiting = [handle]

        def sort(route):
            return (
                waiting.pop()(route) if waiting and is_change(route.request) else route.fallback()
            )

        self.page.route("**/v1/**", sort)

    def overtake_next_change(self, act):
        """Let somebody else ``act`` between the press of a button and its request's arrival."""
        self.intercept_next_change(lambda route: (act(), route.fallback()))

    def press_at_once(self, button):
        """As a hasty user does, without waiting for it to be ready."""
        button.click(force=True)

    def resize(self, flow_id, rate):
        """Type the rate, and give the button that would send it."""
        self.button(f"Resize {flow_id}").click()
        self.field("New rate").fill(rate)
        return self.page.locator("#resize")

    def confirm(self, verb):
        self.dialog.get_by_role("button", name=verb, exact=True).click()

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def plan(self, src, dst, rate, **options):
        if options and not self.field("Name").is_visible():
            self.page.locator("#options summary").click()
        for label, value in {"From": src, "To": dst, **options, "Rate": rate}.items():
            self.field(label).fill(value)

    def set_times(self, **fields):
        """Each is a datetime, which is typed as local time, or text."""
        panel = self.page.locator(".panel:visible")
        if not panel.get_by_label("Start", exact=True).is_visible():
            self.page.locator("#when summary").click()
        for label, value in fields.items():
            is_text = isinstance(value, str)
            text = value if is_text else f"{value.astimezone(ZONE):%Y-%m-%dT%H:%M}"
            panel.get_by_label(label, exact=True).fill(text)

    def tab(self, name):
        return self.page.get_by_role("tab", name=name)

    def booking(self, flow_id):
        return self.bookings.filter(has=self.page.get_by_text(flow_id, exact=True))

    def row(self, flow_id):
        return self.rows.filter(has=self.button(flow_id))

    def expect_marked(self, kind, *parts):
        """Wait until just these are highlighted: cables as "s1 s2", and hosts by address."""
        marks = self.page.locator(f"#marks .{kind}")
        for part in parts:
            expect(marks.and_(self.page.locator(f'[data-between="{part}"]'))).to_have_count(1)
        expect(marks).to_have_count(len(parts))

    def places(self):
        """Each switch's middle on the screen, by name."""
        return self.page.evaluate("""async () => {
            await new Promise(requestAnimationFrame);
            return Object.fromEntries([...document.querySelectorAll(".switch")].map((node) => {
                const { e, f } = node.getScreenCTM();
                return [node.ariaLabel.slice("Switch ".length).split(",")[0], [e, f]];
            }));
        }""")
