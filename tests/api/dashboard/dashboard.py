"""The page as a user handles it."""

from zoneinfo import ZoneInfo

from playwright.sync_api import expect

ZONE = ZoneInfo("Asia/Kolkata")
"""The browser's. Its offset is no whole hour, and has no daylight saving to trip a test."""


class Dashboard:
    def __init__(self, page):
        self.page = page
        self.errors = []
        self.requests = []
        self.loads = 0
        self.status = page.locator("#status")
        self.banner = page.locator("#banner")
        self.answer = page.locator("#answer")
        self.feed = page.locator("#feed")
        self.tip = page.locator("#tip")
        self.rows = page.locator("#flows tbody tr")
        self.bookings = page.locator("#timeline").get_by_role("option")
        self.later = page.locator("#later")
        self.totals = page.locator("#totals")
        page.on("console", self._note_message)
        page.on("pageerror", lambda error: self.errors.append(error.stack))
        page.on("request", lambda request: self.requests.append(request.url))
        page.on("load", self._note_load)

    def _note_message(self, message):
        if message.type in ("error", "warning"):
            self.errors.append(message.text)

    def _note_load(self, _page):
        self.loads += 1

    def open(self, url):
        self.page.goto(url)
        expect(self.status).to_have_text("Live")

    def forgive(self, words):
        """Chromium logs every failed fetch. Drop those that the test brought about; count them."""
        meant = [x for x in self.errors if x.startswith("Failed to load resource") and words in x]
        self.errors[:] = [x for x in self.errors if x not in meant]
        return len(meant)

    def button(self, name):
        return self.page.get_by_role("button", name=name, exact=True)

    def field(self, label):
        return self.page.get_by_label(label, exact=True)

    def plan(self, src, dst, rate, **options):
        if options and not self.field("Name").is_visible():
            self.page.get_by_text("Options").click()
        for label, value in {"From": src, "To": dst, **options, "Rate": rate}.items():
            self.field(label).fill(value)

    def set_times(self, **fields):
        """Each is a datetime, which is typed as local time, or text."""
        if not self.field("Start").is_visible():
            self.page.locator("#when summary").click()
        for label, value in fields.items():
            is_text = isinstance(value, str)
            text = value if is_text else f"{value.astimezone(ZONE):%Y-%m-%dT%H:%M}"
            self.field(label).fill(text)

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
