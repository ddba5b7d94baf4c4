import pytest
from browser import Browser


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    pytest.importorskip("bokeh")
    browser = Browser(tmp_path_factory.mktemp("profile"))
    yield browser
    browser.driver.quit()


@pytest.fixture
def page(chromium):
    yield chromium
    chromium.driver.get("about:blank")
