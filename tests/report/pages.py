"""The data in a report.html, read without a browser."""

import json
import re

import numpy as np

XML_NAMESPACES = {"http://www.w3.org/2000/svg", "http://www.topografix.com/GPX/1/1"}
"""Names, which nothing fetches."""


def data_in(folder, key):
    page = (folder / "report.html").read_text("utf-8")
    blocks = map(json.loads, re.findall(r'application/json">(.*?)</script>', page))
    return [block[key] for block in blocks if key in block]


def charts_and_signatures(folder):
    (targets,) = data_in(folder, "targets")
    return len(data_in(folder, "layers")), sum(bool(one["signature"]) for one in targets)


def unpacked(numbers):
    return np.cumsum(numbers[1:]) * numbers[0]
