"""What a browser would make of some HTML."""

from html.parser import HTMLParser


class Document(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.elements, self.texts, self.rows, self._is_in_cell = [], [], [], False
        self.html = html
        self.feed(html)
        self.text = " ".join("".join(self.texts).split())

    def handle_starttag(self, tag, attributes):
        self.elements.append((tag, dict(attributes)))
        if tag == "tr":
            self.rows.append([])
        elif tag in ("td", "th"):
            self.rows[-1].append("")
            self._is_in_cell = True

    def handle_endtag(self, tag):
        self._is_in_cell &= tag not in ("td", "th")

    def handle_data(self, data):
        self.texts.append(data)
        if self._is_in_cell:
            self.rows[-1][-1] += data

    @property
    def addresses(self):
        return [own[name] for _, own in self.elements for name in ("href", "src") if name in own]

    @property
    def is_inert(self):
        """Whether none of the small lab's names became markup."""
        is_made = any(tag == "script" or "onerror" in own for tag, own in self.elements)
        return not is_made and "<b>simulated" not in self.html and "<i>rare" not in self.html
