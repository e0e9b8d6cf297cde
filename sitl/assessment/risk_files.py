"""A plan's forecast as a map, a table, GeoJSON and KML."""

import json
import math
from collections import Counter
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure

from companion.analysis import page
from companion.analysis.route_map import draw_route, label_route
from sitl.assessment.claims import CONFIDENCE, SHARE
from sitl.assessment.forecast import Forecast, Stretch
from sitl.assessment.report import cell
from spinhold.rotations import Array
from spinhold.whole_files import whole_file, write_whole

_COLOURS = {"safe": page.COLOURS[2], "unknown": page.COLOURS[4], "at risk": page.COLOURS[1]}
_MOST_ROWS = 60


def describe(outlook: Forecast) -> list[str]:
    stretches = outlook.stretches
    advice = Counter(line for stretch in stretches for line in stretch.advice)
    risks = Counter(map(_risk, stretches))
    count = [
        f"{risks['safe']} of {len(stretches)} stretches are safe, {risks['at risk']} at risk, and "
        f"{risks['unknown']} not known.",
        f"On a safe stretch, at least {100 * SHARE:.0f} % of failures land, "
        f"with {100 * CONFIDENCE:.0f} % confidence.",
    ] * bool(stretches)
    return [*count, *(f"On {n} of them, {line}." for line, n in advice.most_common()), *outlook.notes]


def write_risk(out: Path, outlook: Forecast, name: str) -> tuple[list[page.Html], dict[str, object]]:
    """Writes risk.geojson and risk.kml, and returns what goes into the report and into assessment.json."""
    name, features = page.printable(name), []
    for number, stretch in enumerate(outlook.stretches):
        rings = [[_degrees(outlook, np.vstack([ring, ring[0]])[::-1])] for ring in stretch.footprints_m]
        line = _degrees(outlook, np.array([stretch.start_m, stretch.end_m]))
        for role, kind, places in (("stretch", "LineString", line), ("footprint", "MultiPolygon", rings)):
            properties = {"role": role, "stretch": number, **_facts(stretch)}
            features.append(
                {
                    "type": "Feature",
                    "properties": properties,
                    "geometry": {"type": kind, "coordinates": places},
                }
            )
    collection = {"type": "FeatureCollection", "name": name, "version": 1, "features": features}
    write_whole(out / "risk.geojson", json.dumps(collection, allow_nan=False) + "\n")
    with whole_file(out / "risk.kml") as file:
        _kml(name, features).write(file, "utf-8", True)
    parts = [page.section(f"Forecast for {name}", page.bullets(describe(outlook)))]
    if outlook.stretches:
        worst_first = sorted(outlook.stretches, key=lambda stretch: stretch.safe)[:_MOST_ROWS]
        rows = [
            (
                s.item,
                "-".join(f"{end.height_m:g}" for end in s.ends) + " m" * bool(s.ends),
                _risk(s).replace("unknown", "not known"),
                cell(s.lands),
                s.destination,
                "; ".join(s.advice),
            )
            for s in worst_first
        ]
        table = page.table(("to item", "height", "forecast", "landings", "where", "to mend it"), rows)
        caption = (
            "The shaded areas are the footprints. Items are numbered from 0, as spinhold plan lists them."
        )
        drawn = page.section("Map", page.figure(_map(outlook), "The mission", caption))
        left_out = len(outlook.stretches) - len(rows)
        rest = (
            page.note(f"The worst come first, and risk.geojson has the other {left_out}.") if left_out else ""
        )
        parts = [page.columns(*parts, drawn), page.section("Stretches", table, rest)]
    return parts, {"stretches": [_facts(stretch) for stretch in outlook.stretches], "notes": outlook.notes}


def _risk(stretch: Stretch) -> str:
    doubtful = stretch.survivable is None and stretch.battery_reaches and not stretch.crosses_fence
    return "safe" if stretch.safe else "unknown" if doubtful else "at risk"


def _facts(stretch: Stretch) -> dict[str, object]:
    keys = (
        "item",
        "safe",
        "survivable",
        "crosses_fence",
        "battery_reaches",
        "destination",
        "speed_mps",
        "advice",
        "payload_kg",
        "was_flown",
    )
    height_m = None if math.isnan(stretch.height_m) else round(stretch.height_m, 1)
    facts = {key: getattr(stretch, key) for key in keys} | {"height_m": height_m, "risk": _risk(stretch)}
    facts["lands"] = stretch.lands.data()
    return {key: value.item() if isinstance(value, np.generic) else value for key, value in facts.items()}


def _degrees(outlook: Forecast, points_m: Array) -> list[list[float]]:
    """Longitude first."""
    return [
        [round(value, 7) for value in outlook.origin.to_global(*point)[::-1]] for point in points_m.tolist()
    ]


def _kml(name: str, features: list[dict[str, Any]]) -> ElementTree.ElementTree:
    def child(parent: ElementTree.Element, path: str, text: str | None = None) -> ElementTree.Element:
        for tag in path.split("/"):
            parent = ElementTree.SubElement(parent, tag)
        parent.text = text
        return parent

    root = ElementTree.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = child(root, "Document")
    child(document, "name", name.replace("\ufffe", "").replace("\uffff", ""))
    for feature in features:
        facts, geometry, mark = feature["properties"], feature["geometry"], child(document, "Placemark")
        child(mark, "name", f"{facts['role']} {facts['stretch']}: {facts['risk']}")
        child(mark, "description", "; ".join(facts["advice"]))
        style, backwards = child(mark, "Style"), bytes.fromhex(_COLOURS[facts["risk"]][1:])[::-1].hex()
        child(style, "LineStyle/color", "ff" + backwards)
        child(style, "PolyStyle/color", "30" + backwards)
        shapes, is_line = child(mark, "MultiGeometry"), geometry["type"] == "LineString"
        for points in (
            [geometry["coordinates"]] if is_line else [polygon[0] for polygon in geometry["coordinates"]]
        ):
            path = "LineString" if is_line else "Polygon/outerBoundaryIs/LinearRing"
            child(shapes, f"{path}/coordinates", " ".join(f"{x},{y}" for x, y in points))
    return ElementTree.ElementTree(root)


def _map(outlook: Forecast) -> Figure:
    drawing, (axes,) = page.new_figure(5.6, 5.0)
    draw_route(axes, outlook.route, outlook.origin)
    for risk, colour in _COLOURS.items():
        if chosen := [stretch for stretch in outlook.stretches if _risk(stretch) == risk]:
            rings = {ring.tobytes(): ring[:, ::-1] for stretch in chosen for ring in stretch.footprints_m}
            axes.add_collection(
                PolyCollection(list(rings.values()), facecolor=colour, alpha=0.12, linewidth=0)
            )
            points = np.vstack([[stretch.start_m, stretch.end_m, np.full(2, np.nan)] for stretch in chosen])
            axes.plot(
                points[:, 1],
                points[:, 0],
                color=colour,
                linewidth=2,
                label=risk.replace("unknown", "not known"),
            )
    label_route(axes, outlook.route, outlook.origin)
    axes.set(xlabel="east (m)", ylabel="north (m)")
    axes.set_aspect("equal", adjustable="datalim")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
    return drawing
