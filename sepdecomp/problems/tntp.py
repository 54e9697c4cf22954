"""Reads road networks and trip tables in the TNTP format of Transportation Networks for Research."""

import math
import re
from decimal import Decimal
from pathlib import Path

import numpy as np

from sepdecomp.errors import ModelError
from sepdecomp.problems.network import Network
from sepdecomp.utilities.arrays import Floats
from sepdecomp.utilities.files import PathLike, as_path
from sepdecomp.utilities.text_files import line_error, read_text

LINK_FIELDS = ("tail", "head", "capacity", "length", "free flow time", "b", "power")
LARGEST_COUNT = 10**9

_TAG = re.compile(r"<([^<>]*)>(.*)")
_NUMBER = re.compile(r"[+-]?(\d+(\.\d*)?|\.\d+)([eE][+-]?\d{1,3})?", re.ASCII)


class _File:
    """A file's tags and its other lines, each with its line number."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self.end = 1
        self.tags: dict[str, tuple[int, str]] = {}
        self.lines: list[tuple[int, str]] = []
        for number, raw in enumerate(read_text(path).split("\n"), 1):
            line = raw.partition("~")[0].strip()
            if not line:
                continue
            self.end = number
            if not (tag := _TAG.match(line)):
                self.lines.append((number, line))
            elif (name := " ".join(tag[1].upper().split())) in self.tags:
                raise self.error(number, f"<{name}> was given on line {self.tags[name][0]} already.")
            else:
                self.tags[name] = number, tag[2].strip()

    def error(self, line: int, fault: str) -> ModelError:
        return line_error(self.path, line, fault)

    def amount(self, line: int, field: str, text: str) -> float:
        if not (_NUMBER.fullmatch(text) and 0 <= float(text) < math.inf):
            raise self.error(
                line, f"{field} must be a number of at least 0, with a decimal point, not {text[:40]!r}."
            )
        return float(text)

    def whole(self, line: int, field: str, text: str, most: int = LARGEST_COUNT, least: int = 1) -> int:
        if not (_NUMBER.fullmatch(text) and least <= float(text) <= most and float(text).is_integer()):
            raise self.error(
                line, f"{field} must be a whole number from {least} to {most:,}, not {text[:40]!r}."
            )
        return int(float(text))

    def count(self, tag: str, default: int | None = None, least: int = 1) -> int:
        if tag in self.tags:
            return self.whole(self.tags[tag][0], f"<{tag}>", self.tags[tag][1], least=least)
        if default is None:
            first = self.lines[0][0] if self.lines else self.end
            raise self.error(first, f"<{tag}> is missing. A TNTP network file gives it ahead of its links.")
        return default


def read_network(net: PathLike, trips: PathLike | None = None) -> Network:
    """Read a network and its trips. Lengths, speeds, tolls and link types are left out.

    Parameters
    ----------
    net : path
        The links, as in ``SiouxFalls_net.tntp``.
    trips : path, optional
        The trip table. By default it is the file beside `net` with ``_trips`` in place of ``_net``.

    Raises
    ------
    ModelError
        For a file that is missing, truncated or malformed, with its name and the line.
    """
    file = _File(net)
    links = _links(file)
    demand = _trips(_File(_trips_beside(as_path(net)) if trips is None else trips), file)
    return Network(
        name=re.split(r"_net|\.", as_path(net).name, flags=re.IGNORECASE)[0] or "traffic",
        tail=links[:, 0].astype(np.int64),
        head=links[:, 1].astype(np.int64),
        capacity=links[:, 2],
        free_flow_time=links[:, 4],
        b=links[:, 5],
        power=links[:, 6],
        origin=np.array([origin for origin, _ in demand], dtype=np.int64),
        destination=np.array([destination for _, destination in demand], dtype=np.int64),
        trips=np.array(list(demand.values())),
        first_thru_node=file.count("FIRST THRU NODE", 1, least=0),
    )


def _trips_beside(net: Path) -> Path:
    before, found, after = net.name.lower().rpartition("_net")
    wanted = f"{before}_trips{after}"
    matches = sorted(path for path in net.parent.iterdir() if path.name.lower() == wanted) if found else []
    if not matches:
        raise ModelError(f"There is no trips file beside '{net}' with _trips for _net. Give its path too.")
    return matches[0]


def _links(file: _File) -> Floats:
    declared = file.count("NUMBER OF LINKS")
    nodes = file.count("NUMBER OF NODES", LARGEST_COUNT)
    links: list[list[float]] = []
    first = 0, 0
    for number, line in file.lines:
        row, _, rest = line.partition(";")
        fields = row.split()
        if len(fields) < len(LINK_FIELDS) or rest.strip("; \t"):
            raise file.error(
                number,
                f"a link is one line of {', '.join(LINK_FIELDS)}, apart by spaces or tabs and ended by a "
                f"semicolon, not {line[:60]!r}.",
            )
        # An empty cell or a space inside a number would silently shift the fields after it.
        first = first if links else (number, len(fields))
        if len(fields) != first[1]:
            raise file.error(
                number,
                f"this link has {len(fields)} fields, but the one on line {first[0]} has {first[1]}. "
                "Fill every field, and write numbers without spaces.",
            )
        named = list(zip(LINK_FIELDS, fields, strict=False))
        link = [float(file.whole(number, f"the {field} node", text, nodes)) for field, text in named[:2]]
        link += [file.amount(number, field, text) for field, text in named[2:]]
        if link[2] == 0 and min(link[4:]) > 0:
            raise file.error(number, "capacity must be positive on a link whose time grows with its flow.")
        links.append(link)
    if len(links) != declared:
        raise file.error(
            file.end,
            f"the file has {len(links):,} links, but <NUMBER OF LINKS> is {declared:,}. "
            "Restore what is missing, or correct that count.",
        )
    return np.array(links)


def _trips(file: _File, net: _File) -> dict[tuple[int, int], float]:
    of_net = net.count("NUMBER OF ZONES", file.count("NUMBER OF ZONES", LARGEST_COUNT))
    zones = file.count("NUMBER OF ZONES", of_net)
    origin = None
    if zones != of_net:
        raise file.error(
            file.tags["NUMBER OF ZONES"][0], f"there are {zones:,} zones, but '{net.path}' has {of_net:,}."
        )
    demand: dict[tuple[int, int], float] = {}
    for number, line in file.lines:
        if line[:6].lower() == "origin":
            zone, line = [*line[6:].split(maxsplit=1), "", ""][:2]
            origin = file.whole(number, "an origin", zone, zones)
        for item in filter(None, map(str.strip, line.split(";"))):
            zone, colon, amount = item.partition(":")
            if origin is None or not colon:
                wanted = '"Origin" and a zone' if origin is None else '"destination : trips;"'
                raise file.error(number, f"expected {wanted}, not {item[:40]!r}.")
            pair = origin, file.whole(number, "a destination", zone.strip(), zones)
            if pair in demand:
                raise file.error(number, f"the trips from {pair[0]} to {pair[1]} are given twice.")
            demand[pair] = file.amount(number, "the number of trips", amount.strip())
    if not demand:
        raise file.error(file.end, 'the file has no trips. They follow a line such as "Origin 1".')
    _check_total(file, sum(demand.values()))
    return demand


def _check_total(file: _File, found: float) -> None:
    """Hold the trips against their declared total, which is all that can show a truncated table."""
    if "TOTAL OD FLOW" not in file.tags:
        return
    number, text = file.tags["TOTAL OD FLOW"]
    declared = file.amount(number, "<TOTAL OD FLOW>", text)
    rounding = 10.0 ** min(int(Decimal(text).as_tuple().exponent), 300) / 2
    if not abs(found - declared) <= rounding + 5e-6 * declared:
        raise file.error(
            file.end,
            f"the trips sum to {found:,.10g}, but <TOTAL OD FLOW> is {declared:,.10g}. "
            "Restore what is missing, or correct or remove that total.",
        )
