"""Headless Chromium, shared by the dashboard's benchmark and its tests."""

import os
import shutil

from selenium import webdriver

_FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage --hide-scrollbars"
)


def is_installed() -> bool:
    return bool(_chromium() and shutil.which("chromedriver"))


def open_browser(width: int = 1400, height: int = 1000) -> webdriver.Chrome:
    """Start the Chromium on PATH. With both programs named, Selenium downloads nothing."""
    options = webdriver.ChromeOptions()
    options.binary_location = _chromium()
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in [*_FLAGS.split(), f"--window-size={width},{height}", *["--no-sandbox"] * as_root]:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    return webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver")))


def _chromium() -> str:
    return shutil.which("chromium") or shutil.which("chromium-browser") or ""
