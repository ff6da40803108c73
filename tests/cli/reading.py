"""Read the report that the command wrote into the folder out."""

import base64
import html
import re
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pandas as pd
import pytest

from tests.support.numerical import values


class Report(HTMLParser):
    def __init__(self):
        super().__init__()
        self.source = Path("out/report.html").read_text(encoding="utf-8")
        self.tags, self.links = set(), []
        self.feed(self.source)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def section(self, anchor):
        inside = re.search(f'<h2 id="{anchor}">.*?</h2>(.*?)(<h2|</main>)', self.source, re.S)[1]
        return html.unescape(re.sub("<[^>]+>", "", inside))

    def title(self):
        return html.unescape(re.search("<h1>(.*)</h1>", self.source)[1])

    def repeated(self):
        names = {}
        exec(html.unescape(re.search("<code>(.*)</code>", self.source, re.S)[1]), names)
        return names

    def pictures(self):
        encoded = [link.partition(",")[2] for link in self.links if link.startswith("data:")]
        return ["".join(ElementTree.fromstring(base64.b64decode(e)).itertext()) for e in encoded]


def assert_the_script_repeats_the_files(report):
    names, net = report.repeated(), pd.read_csv("out/estimates.csv")
    assert values(names["net"], "lower") == pytest.approx(net.lower, rel=1e-12)
    assert values(names["pohar_perme"]) == pytest.approx(net.pohar_perme, rel=1e-12)
    assert values(names["crude"]) == pytest.approx(pd.read_csv("out/crude.csv").estimate, rel=1e-12)
    assert names["check_1"].verdict in report.section("check")
    return names
