"""The plots, drawn without pyplot so that no display or global state is involved."""

import colorsys
import io
import math
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from statistics import NormalDist
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from hmmtok.hmm.model import unit_name
from hmmtok.report.contents import Contents
from hmmtok.report.labels import hues, shown
from hmmtok.report.spectra import NUM_BANDS, PICTURE_RANGE, frequency_ticks
from hmmtok.report.units import Passage, Unit
from hmmtok.score.detection import DetCurve, equal_error_rate
from hmmtok.score.units import UnitCounts

Plot = Callable[[], Figure]

INK = "#1f5f8b"
STYLE: dict[Any, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlesize": 10,
    "text.parse_math": False,  # a label may hold $
    "text.usetex": False,
    "svg.fonttype": "none",  # the browser has fonts for every script
    "svg.hashsalt": "hmmtok",
}
MEASURES = {
    "likelihood": "Log likelihood per frame",
    "joint": "Joint log probability",
    "changed": "Share of labels changed",
    "units": "Units",
    "alpha": "Concentration",
    "radius": "Neighbourhood radius",
}
MAX_COLUMNS, MAX_ROWS = 130, 100
MAX_CURVES = 20
MAX_POINTS = 400
DET_TICKS = (0.1, 0.5, 2, 5, 10, 20, 40, 60, 80)


def plots_of(contents: Contents) -> dict[str, Plot]:
    """Every plot that these contents allow, by the stem of its file."""
    model, rate = contents.model, contents.tape.rate
    plots: dict[str, Plot] = {"units": partial(plot_units, list(contents.units.values()), rate)}
    for number, passage in enumerate(contents.passages, 1):
        plots[f"passage-{number}"] = partial(plot_passage, passage, rate, hues(model.units, model.silence))
    if any(model.info.get("history", ())):
        plots["training"] = partial(plot_training, model.info["history"])
    if "map" in model.info:
        plots["map"] = partial(plot_map, contents.units, *model.info["map"])
    if contents.counts:
        plots["phones"] = partial(plot_phones, contents.counts)
    if contents.curves:
        plots["det"] = partial(plot_det, contents.curves)
    return plots


def render(plot: Plot, form: str, dpi: int = 150) -> bytes:
    """As "png" or "svg". The same plot gives the same bytes."""
    file = io.BytesIO()
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        metadata = dict.fromkeys(("Date", "Creator", "Type", "Format") if form == "svg" else ("Software",))
        plot().savefig(file, format=form, dpi=dpi, metadata=metadata)
    return file.getvalue()


def plot_training(history: Sequence[Mapping[str, float]]) -> Figure:
    found = dict.fromkeys(name for record in history for name in record)
    names = [name for name in {**MEASURES, **found} if name in found]
    figure = Figure((3.4 * len(names), 2.5), layout="constrained")
    for axes, name in zip(figure.subplots(1, len(names), squeeze=False)[0], names, strict=True):
        rounds = [number for number, record in enumerate(history, 1) if name in record]
        axes.plot(rounds, [history[number - 1][name] for number in rounds], ".-", color=INK)
        axes.set(title=MEASURES.get(name, shown(name)), xlabel="Round")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=name == "units", min_n_ticks=1))
        axes.grid(axis="y", alpha=0.25)
    return figure


def plot_units(units: Sequence[Unit], rate: int) -> Figure:
    units = sorted((unit for unit in units if unit.count), key=lambda unit: -unit.count)[:MAX_COLUMNS]
    figure = Figure((max(6, 1.2 + 0.105 * len(units)), 6), layout="constrained")
    counts, durations, spectra = figure.subplots(3, sharex=True, height_ratios=(1, 1, 2))
    places = np.arange(len(units))
    counts.bar(places, [unit.count for unit in units], color=INK)
    counts.set(ylabel="Tokens", title=f"The {len(units)} commonest units")
    low, median, high = np.array([unit.quartiles for unit in units]).T
    durations.errorbar(places, median, (median - low, high - median), fmt=".", color=INK, linewidth=0.8)
    durations.set(ylabel="Duration (ms)")
    levels = [np.full(NUM_BANDS, np.nan) if unit.spectrum is None else unit.spectrum for unit in units]
    floor = np.nanmax(np.append(levels, 0)) - PICTURE_RANGE
    spectra.imshow(np.transpose(levels), cmap="magma", vmin=floor, aspect="auto", origin="lower", interpolation="none")
    ticks = frequency_ticks(rate)
    spectra.set_yticks(list(ticks.values()), list(ticks))
    spectra.set_xticks(places, [shown(unit.name) for unit in units], rotation=90, fontsize=6.5)
    spectra.set(ylabel="Mean spectrum (kHz)")
    return figure


def plot_passage(passage: Passage, rate: int, unit_hues: Mapping[str, int]) -> Figure:
    tiers = {"units": passage.units, **({"phones": passage.phones} if passage.phones else {})}
    figure = Figure((max(5, 1 + 3.6 * passage.seconds), 2.5 + 0.4 * len(tiers)), layout="constrained")
    sound, *strips = figure.subplots(1 + len(tiers), sharex=True, height_ratios=(6, *[1] * len(tiers)))
    extent = (0, passage.seconds, 0, rate / 2000)
    sound.imshow(passage.picture, cmap="gray", vmin=0, vmax=255, aspect="auto", extent=extent)
    sound.vlines([span.start for span in passage.units[1:]], 0, rate / 2000, color="#d1495b", linewidth=0.7)
    sound.set(ylabel="kHz")
    sound.tick_params(bottom=False)
    for strip, (name, spans) in zip(strips, tiers.items(), strict=True):
        for start, end, label in spans:
            hue = unit_hues.get(label) if name == "units" else None
            colour = "#eceae5" if hue is None else colorsys.hls_to_rgb(hue / 360, 0.84, 0.62)
            strip.axvspan(start, end, facecolor=colour, edgecolor="white")
            turn = 90 if end - start < 0.021 * len(label) else 0
            strip.text((start + end) / 2, 0.5, shown(label), ha="center", va="center", rotation=turn, fontsize=8)
        strip.set_yticks([0.5], [name])
        strip.tick_params(left=False, bottom=strip is strips[-1])
        strip.spines[:].set_visible(False)
    strips[-1].set(xlabel="Seconds", xlim=(0, passage.seconds))
    return figure


def _largest(totals: np.ndarray, count: int) -> np.ndarray:
    """Their indexes, in order."""
    return np.sort(np.argsort(-totals, kind="stable")[:count])


def plot_phones(counts: UnitCounts) -> Figure:
    rows, columns = _largest(counts.frames.sum(1), MAX_ROWS), _largest(counts.frames.sum(0), MAX_COLUMNS)
    shares = (counts.frames / counts.frames.sum(0))[np.ix_(rows, columns)]
    figure = Figure((max(5, 1.8 + 0.105 * len(columns)), 1.3 + 0.135 * max(len(rows), 12)), layout="constrained")
    axes = figure.subplots()
    image = axes.imshow(100 * shares, cmap="Blues", vmin=0, vmax=100, aspect="auto", interpolation="none")
    axes.set_xticks(range(len(columns)), [shown(counts.units[unit]) for unit in columns], rotation=90, fontsize=6.5)
    axes.set_yticks(range(len(rows)), [shown(counts.phones[phone]) for phone in rows], fontsize=7.5)
    axes.grid(axis="y", alpha=0.15)
    axes.set(xlabel="Unit", ylabel="Phone")
    figure.colorbar(image, label="% of the unit's frames", fraction=0.03, pad=0.01, shrink=0.6)
    return figure


def plot_map(units: Mapping[str, Unit], rows: int, columns: int) -> Figure:
    nodes = [units.get(unit_name(node)) for node in range(rows * columns)]
    counts = np.reshape([unit.count if unit else 0 for unit in nodes], (rows, columns))
    figure = Figure((7.5, 1 + 6 * min(1.5, rows / columns)), layout="constrained")
    axes = figure.subplots()
    figure.colorbar(axes.imshow(counts, cmap="Blues", vmin=0, interpolation="nearest"), label="Tokens", shrink=0.7)
    for node, unit in enumerate(nodes if max(rows, columns) <= 16 else ()):
        if unit:
            label = "\n".join(shown(name, 6) for name in (unit.name, *(phone for phone, _ in unit.phones[:1])))
            colour = "white" if unit.count > 0.6 * counts.max() else "black"
            axes.text(node % columns, node // columns, label, ha="center", va="center", fontsize=7, color=colour)
    axes.set(xticks=[], yticks=[])
    return figure


def _deviates(percents: Sequence[float] | np.ndarray) -> list[float]:
    return [NormalDist().inv_cdf(share) for share in np.clip(np.divide(percents, 100), 1e-4, 1 - 1e-4)]


def plot_det(curves: Mapping[str, DetCurve]) -> Figure:
    figure = Figure((7.5, 4.6), layout="constrained")
    axes, lines, names = figure.subplots(), [], []
    for number, (topic, curve) in enumerate(list(curves.items())[:MAX_CURVES]):
        kept = np.r_[0 : len(curve.misses) : math.ceil(len(curve.misses) / MAX_POINTS), -1]
        points = (_deviates(rates[kept].clip(DET_TICKS[0], None)) for rates in curve)
        lines += axes.plot(*points, "-" if number < 10 else "--", linewidth=1.3)
        names.append(f"{equal_error_rate(curve):.1f}%  {shown(topic)}")
    limits, ticks = _deviates([0.08, 85]), _deviates(DET_TICKS)
    axes.plot(limits, limits, ":", color="grey", linewidth=0.8)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_ticks(ticks, [f"{tick:g}" for tick in DET_TICKS])
    axes.set(xlim=limits, ylim=limits, xlabel="False alarms (%)", ylabel="Misses (%)", aspect="equal")
    axes.grid(alpha=0.25)
    axes.legend(lines, names, loc="upper left", bbox_to_anchor=(1.02, 1), title="Equal error rate", frameon=False)
    return figure
