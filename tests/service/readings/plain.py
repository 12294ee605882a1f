"""What the store must agree with: readings in a dictionary by time and point, worked through one by one."""

from collections import defaultdict
from fractions import Fraction

from app.store.readings.samples import as_values


def as_dict(readings):
    return {(time_s, point): value for time_s, point, value in as_values(readings)}


def in_span(stored, from_s, to_s):
    return {(time_s, point): value for (time_s, point), value in stored.items() if from_s <= time_s <= to_s}


def chart_means(stored, from_s, to_s, step_s):
    steps = defaultdict(list)
    for (time_s, point), value in in_span(stored, from_s, to_s).items():
        steps[time_s - (time_s - from_s) % step_s, point].append(value)
    return {place: sum(values) / len(values) for place, values in steps.items()}


def learning_means(stored, step_s):
    steps = defaultdict(list)
    for (time_s, point), value in sorted(stored.items()):
        steps[(time_s - 1) // step_s * step_s, point].append((time_s, value))
    means = {}
    for (start_s, point), readings in steps.items():
        (last_s, mean), since_s = readings[-1], [start_s, *(time_s for time_s, _ in readings)]
        if point.endswith("kw"):
            parts = (Fraction(value) * (time_s - s) for (time_s, value), s in zip(readings, since_s, strict=False))
            mean = float(sum(parts) / (last_s - start_s))
        means[last_s, point] = mean
    return means
