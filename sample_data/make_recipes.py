"""Write the small invented tables of the recipes: python sample_data/make_recipes.py"""

import csv
from pathlib import Path

import numpy as np


def leaderboard(rng):
    """Older models met the older benchmarks, and newer ones the newer."""
    ability = np.sort(rng.uniform(-2, 3, 18))
    hardness = {"Recall": -1.5, "Grammar": -1, "Sums": -0.3, "Code": 0.6, "Proofs": 1.4, "Plans": 2}
    yield ["Model", "Params (B)", *hardness, "Error rate \N{DOWNWARDS ARROW}"]
    for at, level in enumerate(ability):
        leads = level - np.array([*hardness.values()])
        scores = 100 / (1 + np.exp(-leads - rng.normal(0, 0.12, len(leads))))
        shown = [
            f"{score:.1f}" if abs(lead) < 2 else ""
            for score, lead in zip(scores, leads, strict=True)
        ]
        error = 20 - 4 * level + rng.normal(0, 0.7)
        yield [
            f"model-{chr(97 + 7 * at % 18)}",
            round(float(np.exp(3 + level + rng.normal(0, 0.5)))),
            *shown,
            f"{error:.1f}",
        ]


def judging(rng):
    """Each team met four of eight judges, who differ in how hard they mark."""
    quality, harshness = rng.normal(0, 1.4, 16), rng.normal(0, 0.9, 8)
    yield ["Judge", "Team", "Idea", "Craft"]
    for team, level in enumerate(quality):
        for judge in np.sort(rng.choice(8, 4, replace=False)):
            marks = np.clip(np.round(5.5 + level - harshness[judge] + rng.normal(0, 0.8, 2)), 1, 10)
            yield [f"judge {judge + 1}", f"team {team + 1:02}", *marks.astype(int)]


def intensities(rng):
    """The instrument writes 0 for what is too faint."""
    logs = rng.normal(14, 1.6, (120, 1)) + rng.normal(0, 0.2, 6) + rng.normal(0, 0.25, (120, 6))
    values = np.round(np.exp(logs)) * (logs + rng.normal(0, 0.2, logs.shape) > 12.8)
    yield ["Protein", *(f"sample {at + 1}" for at in range(6))]
    for at, line in enumerate(values[values.any(axis=1)].astype(int)):
        yield [f"P{at + 1:03}", *line]


def conditions(rng):
    """Log2 intensities of four controls and four treated samples. One protein in ten changes."""
    change = rng.choice([-6, -2, 0, 2, 6], (300, 1), p=[0.025, 0.025, 0.9, 0.025, 0.025])
    logs = rng.normal(23, 2, (300, 1)) + change * np.repeat([-0.5, 0.5], 4)
    logs += rng.normal(0, 0.3, logs.shape)
    seen = logs + rng.normal(0, 0.5, logs.shape) > 20.5
    yield ["Protein", *(f"{side} {at + 1}" for side in ("control", "treated") for at in range(4))]
    for at, line in enumerate(np.where(seen, np.char.mod("%.2f", logs), "")[seen.sum(axis=1) > 1]):
        yield [f"P{at + 1:03}", *line]


def sensors(rng):
    """Five thermometers for ten days. Each has its own weather and outage, and all lose 3 hours."""
    steps, hours = rng.normal(size=(240, 6)), np.arange(240)
    slow = np.array([0.97 ** hours[: k + 1][::-1] @ steps[: k + 1] for k in hours]) / 4
    values = 18 - 4 * np.cos(hours * np.pi / 12)[:, None] + 2 * slow[:, :1] + 1.2 * slow[:, 1:]
    texts = np.char.mod("%.1f", values + rng.normal(0, 0.15, values.shape))
    for sensor, (start, length) in enumerate([(30, 6), (70, 36), (130, 18), (190, 3), (228, 12)]):
        texts[start : start + length, sensor] = ""
    texts[160:163] = ""
    yield ["Time", "Roof", "Yard", "Orchard", "Pond", "Gate"]
    for hour, line in enumerate(texts):
        yield [f"2024-06-{1 + hour // 24:02} {hour % 24:02}:00", *line]


def pressure(rng):
    """Systolic blood pressure at two visits, of which some people missed the second."""
    usual = 92 + rng.gamma(6, 5.5, 400)
    readings = np.round(usual[:, None] + rng.normal(0, 11, (400, 2))).astype(int)
    yield ["Person", "Visit 1", "Visit 2"]
    for at, (first, second) in enumerate(readings):
        yield [f"p{at + 1:03}", first, second if rng.random() < 0.85 else ""]


def trial(rng):
    """Two readings of each person in two arms, of which the treated one is 8 mmHg lower."""
    yield ["Arm", "Person", "Visit 1", "Visit 2"]
    for at in range(500):
        readings = 107 - 8 * (at % 2) + rng.gamma(6, 5.5) + rng.normal(0, 11, 2)
        yield [("control", "treated")[at % 2], f"p{at + 1:03}", *np.round(readings).astype(int)]


def main(folder=Path(__file__).parent):
    for table in leaderboard, judging, intensities, conditions, sensors, pressure, trial:
        with open(folder / f"{table.__name__}.csv", "w", encoding="utf-8", newline="") as file:
            csv.writer(file, lineterminator="\n").writerows(table(np.random.default_rng(0)))


if __name__ == "__main__":
    main()
