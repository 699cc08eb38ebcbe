"""The HTML of each part of the page. Every name passes through labels.text."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from matplotlib.image import imsave

from hmmtok.hmm.model import unit_name
from hmmtok.io.labels.ctm import Span
from hmmtok.report.contents import Contents
from hmmtok.report.labels import MAX_ID, duration, format_time, hues, text
from hmmtok.report.markup import button, first_of, note, players, where
from hmmtok.report.overview import Overview
from hmmtok.report.plots import MAX_COLUMNS, MAX_CURVES, MAX_ROWS, Plot, render
from hmmtok.report.spectra import NUM_BANDS, frequency_ticks
from hmmtok.report.units import Passage, Unit
from hmmtok.score.detection import equal_error_rate
from hmmtok.score.units import UnitCounts

CHART_WIDTH, CHART_HEIGHT = 4 * (NUM_BANDS - 1), 68
CHART_RANGE = 55.0  # dB
MAX_CHARTED_NODES = 1024
MAX_RECORDINGS = 2000
MAX_WARNING, WARNINGS_EACH = 240, 4  # letters, and lines for one recording
PIXELS_PER_SECOND = 330


def _image(content: bytes, kind: str, description: str) -> str:
    return f'<img alt="{description}" src="data:image/{kind};base64,{base64.b64encode(content).decode()}">'


def _plot(plot: Plot, description: str) -> str:
    return f'<div class="plot">{_image(render(plot, "svg"), "svg+xml", description)}</div>'


def _tint(hue: int | None) -> str:
    return "--s:0%" if hue is None else f"--h:{hue}"


def _tier(spans: Iterable[Span], passage: Passage, rate: int, unit_hues: Mapping[str, int] | None) -> str:
    cells = []
    first, last = passage.clip.marks[1:3]
    for start, end, label in spans:
        box = f"left:{100 * start / passage.seconds:.2f}%;width:{100 * (end - start) / passage.seconds:.2f}%"
        marks = (min(last, max(first, first + round(time * rate))) for time in (start - 0.25, start, end, end + 0.25))
        narrow = ' class="narrow"' if (end - start) * PIXELS_PER_SECOND < 7 * len(label) else ""
        cells.append(
            f'<button{narrow} style="{box};{_tint((unit_hues or {}).get(label))}" '
            f'data-clip="{",".join(map(str, marks))}" title="{text(label)}, {1000 * (end - start):.0f} ms">'
            f"<span>{text(label)}</span></button>"
        )
    return f'<div class="tier {"phones" if unit_hues is None else "found"}">{"".join(cells)}</div>'


def recordings(overviews: Sequence[Overview]) -> str:
    def row(one: Overview) -> str:
        share = one.speech / one.seconds if one.seconds else 0
        warnings = "<br>".join(text(warning, MAX_WARNING) for warning in list(one.warnings)[:WARNINGS_EACH])
        return (
            f"<tr><td class=id>{text(one.name, MAX_ID)}</td><td class=number>{duration(one.seconds)}</td>"
            f'<td class=number><meter value="{share:.2f}"></meter> {share:.0%}</td>'
            f"<td class=warning>{warnings or ('' if one.checked else '<i>not checked</i>')}</td></tr>"
        )

    warned = sum(bool(one.warnings) for one in overviews)
    return note(
        "The length of each recording, or of its segments, and the share of it in units other than silence. "
        + (f"<b>With warnings: {warned:,} of {len(overviews):,}.</b>" if warned else "None has a warning.")
        + first_of(MAX_RECORDINGS, len(overviews), "recordings")
    ) + (
        "<div class=rows><table><tr><th>Recording</th><th class=number>Length</th><th class=number>Speech</th>"
        f"<th>Warnings</th></tr>{''.join(map(row, overviews[:MAX_RECORDINGS]))}</table></div>"
    )


def passages(contents: Contents) -> str:
    rate, unit_hues = contents.tape.rate, hues(contents.model.units, contents.model.silence)
    step = 2000 if rate > 10000 else 1000
    ticks = "".join(
        f'<span style="bottom:{200 * hertz / rate:.1f}%">{hertz // 1000} kHz</span>'
        for hertz in range(step, rate // 2, step)
    )
    parts = [
        note(
            "Passages drawn at random. Under each spectrogram are its units"
            + (", and under those the reference phones" if contents.counts else "")
            + ". Click a label to hear it, or the spectrogram to play from there."
        )
    ]
    for passage in contents.passages:
        file = io.BytesIO()
        imsave(file, np.dstack([passage.picture] * 3), format="jpeg", pil_kwargs={"quality": 70})
        parts.append(
            f"<figure><figcaption>{button(passage.clip, '▶ Play')} {where(passage.clip)}, "
            f'{duration(passage.seconds)}</figcaption><div class="scroll">'
            f'<div class="passage" style="width:{passage.seconds * PIXELS_PER_SECOND:.0f}px" '
            f'data-span="{passage.clip.marks[1]},{passage.clip.marks[2]}">'
            f'<div class="sound">{_image(file.getvalue(), "jpeg", "Spectrogram")}{ticks}</div>'
            + _tier(passage.units, passage, rate, unit_hues)
            + (_tier(passage.phones, passage, rate, None) if passage.phones else "")
            + '<div class="cursor"></div></div></div></figure>'
        )
    return "".join(parts)


def _spectral_scale(units: Iterable[Unit]) -> tuple[np.ndarray, float, float]:
    """The average spectrum, and the lowest and highest level of the charts."""
    spectra = np.array([unit.spectrum for unit in units if unit.spectrum is not None])
    return spectra.mean(0), float(max(spectra.min(), spectra.max() - CHART_RANGE)), float(spectra.max())


def _outline(spectrum: np.ndarray, low: float, high: float) -> str:
    """An SVG path, in steps that keep thousands of them small."""
    heights = np.rint(2 + (CHART_HEIGHT - 4) * (high - spectrum.clip(low, high)) / max(high - low, 1)).astype(int)
    return f"M0 {CHART_HEIGHT}V{heights[0]}l" + " ".join(f"4 {rise}" for rise in np.diff(heights)) + f"V{CHART_HEIGHT}"


def _card(number: int, unit: Unit, hue: int | None, total: int, low: float, high: float) -> str:
    first, median, third = unit.quartiles
    phones = " ".join(f"<b>{text(phone, 12)}</b> {share:.0%}" for phone, share in unit.phones)
    like = f'<p class="like">{phones}</p>' if phones else ""
    brightness, chart = 0.0, ""
    if unit.spectrum is not None:
        amplitude = 10 ** (unit.spectrum / 20)
        brightness = amplitude @ np.arange(NUM_BANDS) / amplitude.sum()
        chart = f'<path d="{_outline(unit.spectrum, low, high)}"/>'
    return (
        f'<article id="unit-{number}" style="{_tint(hue)}" data-keys="{number},{-unit.count},{-median},'
        f'{brightness:.1f}"><h3>{text(unit.name)}</h3><p>{unit.count:,} ({unit.count / total:.2%})</p>'
        f'<svg viewBox="0 0 {CHART_WIDTH} {CHART_HEIGHT + 10}">{chart}<use href="#axes"/></svg>'
        f"<p>{median} ms ({first}–{third})</p>{like}{players(unit.clips)}</article>"
    )


def units(contents: Contents) -> str:
    everyone, unit_hues = list(contents.units.values()), hues(contents.model.units, contents.model.silence)
    average, low, high = _spectral_scale(everyone)
    total = sum(unit.count for unit in everyone)
    ticks = "".join(
        f'<path d="M{4 * band:.0f} 0V{CHART_HEIGHT}" class="rule"/>'
        f'<text x="{4 * band:.0f}" y="{CHART_HEIGHT + 9}">{label}</text>'
        for label, band in frequency_ticks(contents.tape.rate).items()
    )
    orders = ["frequency", "name", "duration", "spectrum, dark to bright", *(["phone"] if contents.counts else [])]
    options = "".join(f'<option value="{key}">{name}</option>' for key, name in zip("10234", orders, strict=False))
    cards = (
        _card(number, unit, unit_hues.get(unit.name), total, low, high)
        for number, unit in sorted(enumerate(everyone), key=lambda pair: -pair[1].count)
        if unit.count
    )
    unused = [text(unit.name) for unit in everyone if not unit.count]
    return (
        note(
            "Each card has the unit's number of tokens and their share of all tokens; its mean spectrum, "
            "with the average of all units dashed; and its median duration, with the range of the middle half. "
            + ("In bold are the phones that it overlaps most. " if contents.counts else "")
            + "The examples are not picked for quality. Point at one to see where it was said."
        )
        + f'<p><label>Sort by <select id="order">{options}</select></label></p>'
        + f'<svg class="hidden"><g id="axes">{ticks}<text x="8" y="{CHART_HEIGHT + 9}">kHz</text>'
        + f'<path class="average" d="{_outline(average, low, high)}"/></g></svg>'
        + f'<div id="cards">{"".join(cards)}</div>'
        + (note(f"Not used in these recordings: {', '.join(unused)}.") if unused else "")
    )


def som_map(contents: Contents) -> str:
    rows, columns = map(int, contents.model.info["map"])
    nodes = [contents.units.get(unit_name(node)) for node in range(rows * columns)]
    most = max((unit.count for unit in nodes if unit), default=0)
    _, low, high = _spectral_scale(contents.units.values())
    cells = []
    for unit in nodes:
        if unit and unit.count:
            face = text(unit.name) + "".join(f" <b>{text(phone, 6)}</b>" for phone, _ in unit.phones[:1])
            if unit.spectrum is not None and len(nodes) <= MAX_CHARTED_NODES:
                outline = _outline(unit.spectrum, low, high)
                face += f'<svg viewBox="0 0 {CHART_WIDTH} {CHART_HEIGHT}"><path d="{outline}"/></svg>'
            number, shade = contents.model.unit_number[unit.name], 100 - 28 * (unit.count / most) ** 0.5
            cells.append(f'<button data-unit="{number}" style="--l:{shade:.0f}%">{face}</button>')
        else:
            cells.append("<span></span>")
    return (
        note(
            "Training draws similar sounds together. Each node shows its mean spectrum, on a ground that is darker "
            "for a commoner unit. Click one to hear it."
        )
        + f'<div class="scroll"><div class="map" style="--columns:{columns}">{"".join(cells)}</div></div>'
    )


def phones(counts: UnitCounts, plot: Plot) -> str:
    purity = counts.frames.max(0).sum() / counts.frames.sum()
    is_cut = len(counts.units) > MAX_COLUMNS or len(counts.phones) > MAX_ROWS
    return note(
        "Each column shows how a unit's frames divide among the reference phones: one dark cell means that it stands "
        f"for one phone. Reading each unit as its commonest phone gets <b>{purity:.1%}</b> of the frames right. "
        + (f"At most the {MAX_COLUMNS} commonest units and {MAX_ROWS} commonest phones are drawn. " if is_cut else "")
        + "<code>hmmtok score units</code> gives the other measures."
    ) + _plot(plot, "Units against phones")


def topics(contents: Contents, det: Plot | None) -> str:
    parts: list[str] = []
    if det:
        mean = np.mean([equal_error_rate(curve) for curve in contents.curves.values()])
        parts += (
            note(
                "Detecting each topic against the rest: the nearer a curve to the lower left corner, the better. "
                f"The mean equal error rate is <b>{mean:.1f}%</b>."
                + first_of(MAX_CURVES, len(contents.curves), "curves")
            ),
            _plot(det, "DET curves"),
        )
    if contents.topics:
        lists = "".join(
            f'<div class="list"><h3>{text(topic, MAX_ID)}</h3><table>'
            + "".join(
                f"<tr><td>{' '.join(map(text, ngram.tokens))}</td><td class=number>{ngram.weight:.2f}</td><td>"
                + (players(ngram.clips) if ngram.is_ours else "<i>another tokenizer</i>")
                + "</td></tr>"
                for ngram in ngrams
            )
            + "</table></div>"
            for topic, ngrams in contents.topics.items()
        )
        parts += (
            note(
                "The strings of units that speak most for each topic, with their weights in the classifier."
                + first_of(len(contents.topics), contents.num_topics, "topics")
            ),
            f'<div class="lists">{lists}</div>',
        )
    return "".join(parts)


def hits(contents: Contents) -> str:
    if not contents.hits:
        return note("The search found nothing.")
    lists = "".join(
        f'<div class="list"><h3>{text(term, MAX_ID)}</h3><table>'
        + "".join(
            f"<tr><td>{button(clip, '▶') if clip else '<i>no sound</i>'}</td>"
            f"<td class=id>{text(hit.utterance, MAX_ID)}</td><td class=number>{format_time(hit.start)}</td>"
            f"<td class=number>{hit.score:.3g}</td></tr>"
            for hit, clip in own
        )
        + "</table></div>"
        for term, own in contents.hits.items()
    )
    shown = first_of(len(contents.hits), contents.num_terms, "terms")
    lead = note(f"Each term's best hits: the utterance, the time in it, and the score.{shown}")
    return f'{lead}<div class="lists">{lists}</div>'


def training(plot: Plot) -> str:
    return note("The curves level off as training settles. A step is usual where the number of units changes.") + _plot(
        plot, "Training curves"
    )
