"""The formulas read literally, with exact arithmetic and no shared code."""

import math
from fractions import Fraction


def sign(a, b, delta=0.0):
    return (a > b + delta) - (b > a + delta)


def cross_sum(points, k, delta=0.0):
    return sum(sign(a, b, delta) for a in points[:k] for b in points[k:])


def points_of(readings, watch):
    if watch == "level":
        return list(readings)
    differences = [readings[i + 1] - readings[i] for i in range(0, len(readings) - 1, 2)]
    return differences if watch == "trend" else [abs(d) for d in differences]


def best_split(points, gamma, method, directions):
    n, gamma = len(points), Fraction(str(gamma))
    best = None
    for k in range(math.ceil(gamma * n), math.floor((1 - gamma) * n) + 1):
        for direction in directions:
            w = cross_sum(points, k) * (1 if direction == "down" else -1)
            score = Fraction(w if method == "paper" else w * abs(w), k * (n - k))
            if best is None or score > best[0]:
                best = score, k, direction
    return best[1:]


def events(readings, settings):
    """(type, direction, detected_index, index) of each event, with privacy off."""
    step = 1 if settings.watch == "level" else 2
    points, n = points_of(readings, settings.watch), settings.window // step
    stride = 1 if settings.method == "paper" else max(1, n // 20)
    watched = ["down", "up"] if settings.direction == "both" else [settings.direction]
    found, end = [], n
    while end <= len(points):
        total = cross_sum(points[end - n : end], n // 2, settings.min_change)
        down = Fraction(1, 2) + Fraction(total, 2 * (n // 2) ** 2)
        fired = [
            d for d in watched if (down if d == "down" else 1 - down) > Fraction(str(settings.threshold))
        ]
        if not fired:
            end += stride
            continue
        found.append(("alarm", fired[0], end * step - 1, None))
        end += math.ceil(Fraction(str(settings.gamma)) * n)
        if end <= len(points):
            k, _ = best_split(points[end - n : end], settings.gamma, settings.method, fired[:1])
            found.append(("change_point", fired[0], end * step - 1, (end - n + k) * step))
        end += n
    return found


def brief(found):
    return [(e.type, e.direction, e.detected_index, getattr(e, "index", None)) for e in found]
