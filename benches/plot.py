"""Draws the peers' JSON as docs/performance.svg: `... -- --json | python3 benches/plot.py`."""

import json
import sys
from pathlib import Path

PANELS = {"one_outstanding": "1 outstanding", "pipelined": "256 outstanding"}
COLOURS = {"kset": "#0072b2", "raft": "#999999", "omnipaxos": "#999999"}
LEFT, LONGEST, ROW = 100, 440, 26

figures, shapes, y = json.load(sys.stdin), [], 0
for key, title in PANELS.items():
    y += ROW + 4
    shapes.append(f'<text x="12" y="{y - 8}" font-weight="bold">Decisions a second, {title}</text>')
    for name, colour in COLOURS.items():
        rate = figures[key][name]
        width = round(LONGEST * rate / max(figures[key].values()))
        shapes += [
            f'<text x="{LEFT - 8}" y="{y + 15}" text-anchor="end">{name}</text>',
            f'<rect x="{LEFT}" y="{y}" width="{width}" height="{ROW - 6}" fill="{colour}"/>',
            f'<text x="{LEFT + width + 6}" y="{y + 15}">{round(rate, -3):,}</text>',
        ]
        y += ROW

head = f'<svg xmlns="http://www.w3.org/2000/svg" width="640" height="{y + 8}" font-family="sans-serif" font-size="14">'
page = [head, '<rect width="100%" height="100%" fill="white"/>', *shapes, "</svg>\n"]
(Path(__file__).parent.parent / "docs/performance.svg").write_text("\n".join(page))
