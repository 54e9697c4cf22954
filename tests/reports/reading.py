"""Reading reports back, as a browser or a strict parser would."""

import base64
import json
from collections import Counter
from html.parser import HTMLParser
from xml.etree import ElementTree


def written(subject, path):
    subject.report(path)
    return path.read_bytes().decode("utf-8-sig")


def strict_json(text):
    def refuse(word):
        raise ValueError(f"{word} is not JSON")

    return json.loads(text, parse_constant=refuse)


class Page(HTMLParser):
    """A page's `text`, counted `tags`, tables' `rows`, texts of its `drawings`, and `legend`."""

    def __init__(self, html):
        super().__init__()
        self.tags = Counter()
        self.rows, self.drawings, self.legend, self._texts = [], [], [], []
        self._in_cell = self._in_label = False
        self.feed(html)
        self.text = "".join(self._texts)

    def handle_starttag(self, tag, attributes):
        self.tags[tag] += 1
        self._in_label |= tag == "label"
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._in_cell = True
        elif tag == "img":
            svg = ElementTree.fromstring(base64.b64decode(dict(attributes)["src"].split(",")[1]))
            self.drawings.append([element.text for element in svg.findall(".//{*}text")])

    def handle_endtag(self, tag):
        self._in_cell &= tag not in ("td", "th")
        self._in_label &= tag != "label"

    def handle_data(self, data):
        self._texts.append(data)
        if self._in_label:
            self.legend.append(data)
        if self._in_cell:
            self.rows[-1][-1] += data
