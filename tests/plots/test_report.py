from html.parser import HTMLParser

import numpy as np
import pytest

import femcount as fc

MARKUP = "<script>document.title='ran'</script><img src=x>$\\frac$"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    table = fc.datasets.epil().table.rename(columns={"seizures": MARKUP})
    table["arm"] = np.where(table["treatment"] == "placebo", "!", MARKUP)
    data = fc.PanelCounts(table, start="start", stop="stop", count=MARKUP, subject="id")
    path = tmp_path_factory.mktemp("report") / "report.html"
    fc.fit(data, "arm", mesh=4).report(path, title=MARKUP)
    return path


def test_the_report_is_self_contained_and_keeps_users_text_as_text(report):
    page = Page(report.read_text(encoding="utf-8"))
    assert "script" not in page.tags and page.text.count(MARKUP) >= 3
    assert len(page.links) == 8 and all(link.startswith("data:image/png") for link in page.links)
    assert "overdispersed" in page.text


def test_a_browser_sees_the_same(report, browser):
    browser.get(report.as_uri())
    page = Page(browser.page_source)
    assert browser.title == MARKUP
    assert "script" not in page.tags and page.text.count(MARKUP) >= 3 and len(page.links) == 8
