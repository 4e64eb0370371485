"""Raises the batch of each form until it stops gaining, so that no form is judged at a small batch alone."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

LEAST_GAIN = 1.05
SURE_RUNGS = 3  # a rate can dip as the data leave the cache, and rise again as threads begin to pay
BENEFIT_OF_DOUBT = 1.3
HOPELESS_LAG = 8  # a form this many times slower is not given a second batch
MOST_CALL_SECONDS = 8


@dataclass
class Point:
    form: str
    batch: int
    rate: float
    noise: float
    compile_seconds: float = 0
    megabytes: float = 0  # the process's peak
    added_megabytes: float = 0  # the part of it that this batch took
    errors: dict[str, float] = field(default_factory=dict)


@dataclass
class Climb:
    points: list[Point]
    endings: dict[str, str]  # why each form went no further

    @property
    def best(self) -> Point:
        return max(self.points, key=lambda point: point.rate)

    def best_at(self, batch: int) -> Point:
        return max((point for point in self.points if point.batch == batch), key=lambda point: point.rate)


def megabytes_in(path: str, key: str) -> float:
    return next(int(line.split()[1]) for line in Path(path).read_text().splitlines() if line.startswith(key)) / 1024


def reason_to_end(own: list[Point], best_rate: float, next_batch: int | None) -> str | None:
    last = own[-1]
    if len(own) == 1 and last.rate * HOPELESS_LAG < best_rate:
        return "cannot catch up"
    if len(own) > 1:
        earlier = max(point.rate for point in own[:-1])
        gain = last.rate / earlier
        if gain < LEAST_GAIN and len(own) >= SURE_RUNGS:
            return "no more gain"
        # Gains shrink as the batch grows, so two more like the last are more than a form can expect.
        if max(earlier, last.rate * max(gain, 1) ** 2 * BENEFIT_OF_DOUBT) < best_rate:
            return "cannot catch up"
    if next_batch is None:
        return "no larger batch"
    if last.added_megabytes * next_batch / last.batch > 0.6 * megabytes_in("/proc/meminfo", "MemAvailable"):
        return "memory"
    return "calls too long" if next_batch / last.rate > MOST_CALL_SECONDS else None


def climb(measure: Callable[[str, int], Point], forms: Sequence[str], batches: Sequence[int], so_far: Climb) -> Climb:
    """Takes the forms up the batches side by side, and adds them to `so_far`."""
    points, endings = list(so_far.points), dict(so_far.endings)
    for batch, next_batch in zip(batches, [*batches[1:], None], strict=True):
        going = [form for form in forms if form not in endings]
        measured = {point.form for point in points if point.batch == batch}
        points += [measure(form, batch) for form in going if form not in measured]
        for form in going:
            own = [point for point in points if point.form == form]
            if reason := reason_to_end(own, max(point.rate for point in points), next_batch):
                endings[form] = reason
    return Climb(points, endings)
