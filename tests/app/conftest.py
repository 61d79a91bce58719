import pytest

from tests.page import Server, chromium, open_page


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("results")) as server:
        yield server


@pytest.fixture
def page(browser, server):
    yield (page := open_page(browser, server.address))
    page.context.close()
    assert page.faults == []
