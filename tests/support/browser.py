"""A page in a real Chromium, with all that it logs and asks for."""

import shutil
from contextlib import contextmanager

import pytest


@contextmanager
def opened(path):
    """The page, and a list of its errors, dialogs and requests, which fills as they happen."""
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("Chromium is not installed: apt-get install chromium")
    from playwright.sync_api import sync_playwright

    address, faults = path.as_uri(), []

    def requested(request):
        if request.url != address and not request.url.startswith("data:"):
            faults.append(request.url)

    with sync_playwright() as playwright:
        # The browser's own services get no address to call.
        no_hosts = "--host-resolver-rules=MAP * ~NOTFOUND"
        browser = playwright.chromium.launch(executable_path=chromium, args=[no_hosts])
        page = browser.new_page()
        page.on("request", requested)
        page.on("console", lambda message: faults.append(message.text))
        page.on("pageerror", faults.append)
        page.on("dialog", lambda dialog: (faults.append(dialog.message), dialog.dismiss()))
        page.goto(address, timeout=180_000)
        yield page, faults
        browser.close()


def coloured_pixels(page):
    """Of each image, as the browser paints it. Axes and text alone are grey."""
    return page.evaluate(
        """() => [...document.images].map(image => {
            const context = new OffscreenCanvas(320, 200).getContext("2d");
            context.drawImage(image, 0, 0, 320, 200);
            const data = context.getImageData(0, 0, 320, 200).data;
            let count = 0;
            for (let i = 0; i < data.length; i += 4) count += Math.abs(data[i] - data[i + 2]) > 30;
            return count;
        })"""
    )
