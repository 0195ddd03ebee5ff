"""Takes the manual's picture of the explorer, on the demo database.

python -m tools.screenshot
"""

import shutil
from pathlib import Path

from playwright.sync_api import sync_playwright

from tests.serving import serving

ROOT = Path(__file__).parents[1]

if __name__ == "__main__":
    with serving(ROOT / "tuplerank" / "demo" / "papers.sqlite") as address, sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1100, "height": 555}, device_scale_factor=1.5)
        page.goto(f"{address}?q=shiokawa+objectrank&why=1")
        page.wait_for_selector(".why svg")
        page.screenshot(path=ROOT / "docs" / "explorer.png")
        browser.close()
