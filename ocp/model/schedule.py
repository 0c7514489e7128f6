"""Controls over time, as `trajectory.csv` holds them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ocp.formulas.numeric import Array


@dataclass(frozen=True, eq=False)
class Schedule:
    """Controls that are linear between rows. A jump is two rows with one time.

    `times` starts at 0 and never falls. `values[j, i]` is the model's j-th control at `times[i]`.
    """

    times: Array
    values: Array

    @staticmethod
    def constant(values: Array, end: float) -> Schedule:
        return Schedule(np.array([0.0, end]), np.repeat(np.reshape(values, (-1, 1)), 2, axis=1).astype(float))

    @staticmethod
    def from_pieces(edges: Array, first: Array, last: Array) -> Schedule:
        """From each control's value at the start and at the end of each interval between the edges."""
        times = np.repeat(edges, 2)[1:-1]
        values = np.stack([first, last], axis=-1).reshape(len(first), len(times))
        keep = np.ones(len(times), dtype=bool)
        keep[2::2] = (first[:, 1:] != last[:, :-1]).any(axis=0)
        return Schedule(times[keep], values[:, keep])

    @property
    def end(self) -> float:
        return float(self.times[-1])

    def at(self, times: Array, *, before: bool = False) -> Array:
        """The controls at these times, of any shape. At a jump: the value after it, or with `before`, before it."""
        times = np.clip(times, 0.0, self.end)
        right = np.searchsorted(self.times, times, side="left" if before else "right").clip(1, len(self.times) - 1)
        width = self.times[right] - self.times[right - 1]
        share = np.where(width > 0, (times - self.times[right - 1]) / np.where(width > 0, width, 1), float(not before))
        a, b = self.values[:, right - 1], self.values[:, right]
        return np.where(share == 1, b, a + share * (b - a))

    def until(self, time: float) -> Schedule:
        kept, end = self.times < time, np.array([time])
        return Schedule(np.append(self.times[kept], end), np.hstack([self.values[:, kept], self.at(end, before=True)]))

    def after(self, time: float) -> Schedule:
        """The rest, on a clock that starts at this time."""
        kept = self.times > time
        values = np.hstack([self.at(np.array([time])), self.values[:, kept]])
        return Schedule(np.append(0.0, self.times[kept] - time), values)

    def then(self, rest: Schedule, end: float) -> Schedule:
        """Followed by `rest`. The `end` is given, since the sum of the two lengths may be off by rounding."""
        if not self.end:
            return rest
        times = np.append(self.times, np.append(self.end + rest.times[:-1], end))
        keep = np.ones(len(times), dtype=bool)
        keep[len(self.times)] = (self.values[:, -1] != rest.values[:, 0]).any()
        return Schedule(times[keep], np.hstack([self.values, rest.values])[:, keep])

    def corners(self) -> Array:
        """The ends, and the times at which some control jumps or bends by more than rounding."""
        edges = np.unique(self.times)
        after, before = self.at(edges), self.at(edges, before=True)
        share = (edges[1:-1] - edges[:-2]) / (edges[2:] - edges[:-2])
        straight = after[:, :-2] + share * (before[:, 2:] - after[:, :-2])
        departure = np.maximum(np.abs(after[:, 1:-1] - straight), np.abs(before[:, 1:-1] - straight))
        bent = (departure > 1e-14 * np.abs(self.values).max(axis=1, keepdims=True)).any(axis=0)
        return edges[np.concatenate([[True], bent, [True]])]
