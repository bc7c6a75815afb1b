"""The manual's screenshots, taken by following its guides: `make pictures`. The SVG diagrams are edited as text."""

import csv
import io
import tempfile
from collections import Counter
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

from tests.browser import launch
from tests.guides import Reader

FOLDER = Path(__file__).parent

_WIDTH, _MARGIN = 1200, 8
_SETTLE_MS = 1500  # Plotly draws once its card is there.


def band(page: Page, first: str, last: str | None = None) -> Image.Image:
    """The page at its whole width, from the top of one element to the bottom of another."""
    page.wait_for_selector(last or first)
    page.wait_for_timeout(_SETTLE_MS)
    page.evaluate("scrollTo(0, 0)")
    top, bottom = (page.locator(selector).first.bounding_box() for selector in (first, last or first))
    start = max(top["y"] - _MARGIN, 0)
    clip = {"x": 0, "y": start, "width": _WIDTH, "height": bottom["y"] + bottom["height"] + _MARGIN - start}
    return Image.open(io.BytesIO(page.screenshot(clip=clip, full_page=True)))


def save(name: str, *bands: Image.Image) -> None:
    whole, top = Image.new("RGB", (_WIDTH, sum(own.height for own in bands))), 0
    for own in bands:
        whole.paste(own, (0, top))
        top += own.height
    # The commonest colours keep the page's flat ones exact, at a third of the bytes.
    commonest, palette = sorted(whole.getcolors(whole.width * whole.height))[-256:], Image.new("P", (1, 1))
    palette.putpalette([part for _, colour in commonest for part in colour])
    whole.quantize(palette=palette, dither=Image.Dither.NONE).save(FOLDER / name, optimize=True)


def of_the_fleet(page: Page, reader: Reader) -> None:
    reader.follow("exports-to-plan")
    page.goto((reader.folder / "report.html").as_uri())
    save("backtest.png", band(page, "main .heading", ".tiles"))

    page.goto(address := reader.services["dashboard"].address)
    page.add_style_tag(content="#rows tr:nth-child(n+6), #pager { display: none }")
    units = band(page, "header", "#list > .card:has(#rows tr)")
    page.locator("#rows a").first.click()
    page.add_style_tag(content="#unit .log { display: none } #unit .columns { display: block }")
    save("fleet.png", units, band(page, "#components figure:has(.main-svg)"))

    page.goto(address)
    page.get_by_role("link", name="Plan").click()
    for label, value in ("Slots a week", "2"), ("Weeks", "10"):
        page.get_by_label(label, exact=True).fill(value)
        page.keyboard.press("Tab")
    page.get_by_text("in 10 weeks").wait_for()
    page.locator("#plan-headline").click()  # So that no field has the focus.
    save("plan.png", band(page, "#plan .heading", "#plan-result"))


def of_the_models(page: Page, reader: Reader) -> None:
    """Each model's chart of the shortest life, side by side."""
    reader.follow("adding-a-model")
    with (reader.folder / "margins.csv").open() as file:
        shortest, _ = Counter(row["unit"] for row in csv.DictReader(file)).most_common()[-1]
    page.goto((reader.folder / "models.html").as_uri())
    page.add_style_tag(content="#fans, #both { display: grid; gap: 12px; grid-template-columns: 1fr 1fr }")
    page.evaluate("""document.querySelector("main").insertAdjacentHTML("afterbegin", "<div id=both class=fans>")""")
    keep = """(card, model) => {
        card.querySelector("h2").append(`, by ${model}`);
        document.getElementById("both").prepend(card.cloneNode(true));
    }"""
    for model in "linear", "lookalike":  # The first is chosen already, and must be drawn anew.
        page.select_option("#model", model)
        page.wait_for_timeout(_SETTLE_MS)
        page.locator("#fans > *", has_text=shortest).evaluate(keep, model)
    save("models.png", band(page, "#both"))


if __name__ == "__main__":
    with sync_playwright() as playwright:
        tab = launch(playwright).new_page(viewport={"width": _WIDTH, "height": 900}, bypass_csp=True)
        for take in of_the_fleet, of_the_models:
            with tempfile.TemporaryDirectory() as folder, Reader(Path(folder)) as own_reader:
                take(tab, own_reader)
