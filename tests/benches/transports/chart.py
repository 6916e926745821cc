"""Bar charts side by side, as SVG. The first row stands out."""

NAMES, PANEL, BAR, ROW, TOP = 130, 240, 170, 28, 40


def draw(names: list[str], panels: dict[str, list[float]]) -> str:
    width, height = NAMES + PANEL * len(panels), TOP + ROW * len(names) + 6
    parts = [f'<rect width="{width}" height="{height}" fill="white"/>']
    parts += [f'<text x="10" y="{TOP + ROW * row + 15}">{name}</text>' for row, name in enumerate(names)]
    for column, (title, values) in enumerate(panels.items()):
        left = NAMES + PANEL * column
        parts.append(f'<text x="{left}" y="24" font-weight="bold">{title}</text>')
        for row, value in enumerate(values):
            top, length, colour = TOP + ROW * row, BAR * value / max(values), "#9aa7b4" if row else "#1769aa"
            parts.append(f'<rect x="{left}" y="{top}" width="{length:.1f}" height="20" fill="{colour}"/>')
            parts.append(f'<text x="{left + length + 6:.1f}" y="{top + 15}">{value:,.{int(value < 10)}f}</text>')
    size = f'width="{width}" height="{height}" font-family="sans-serif" font-size="13"'
    return "\n".join([f'<svg xmlns="http://www.w3.org/2000/svg" {size}>', *parts, "</svg>\n"])
