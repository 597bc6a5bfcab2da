"""The forecast errors of a study: their sizes, and the elements that they affect."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from .arrays import Complexes, Floats, Ints
from .study import Study


class Errors:
    """The random errors of the uncertain profiles.

    A *source* is one random error: that of a profile, or that of one element if each has its own.
    Errors are in the profile's unit. Each `of_*` array gives the source of each element, or -1.
    `spell` numbers the runs of steps within a day over which an error persists.
    """

    def __init__(self, study: Study, prices: bool = True) -> None:
        self.study, timeline = study, study.timeline
        self._sources: dict[str, str] = {}  # the profile of each
        self.of_loads = self._number((e.p_profile, e.et, e.element) for e in study.loads)
        self.of_fixed = self._number((e.profile, e.et, e.element) for e in study.fixed_units)
        self.of_units = self._number((e.profile, e.et, e.elements[0]) for e in study.units)
        self.of_imports, self.of_exports = (
            self._number(
                (getattr(grid, side) if prices else None, "ext_grid", grid.element)
                for grid in study.connections
            )
            for side in ("import_price", "export_price")
        )
        self.names, self.profiles = list(self._sources), list(self._sources.values())
        table = np.reshape([timeline.spreads[p] for p in self.profiles], (-1, 5, len(timeline)))
        # Each is (sources, steps). `below` and `above` are the ends of the uncertainty interval.
        # `floor` and `ceiling` are the physical limits of any error.
        self.std, self.below, self.above, self.floor, self.ceiling = table.transpose(1, 0, 2)
        correlation = np.eye(len(self))
        for pair, value in study.uncertainty.correlation.items():
            if set(pair) <= set(self.names):
                first, second = map(self.names.index, pair)
                correlation[first, second] = correlation[second, first] = value
        self.correlation = correlation
        self.per_load = self._per_load()  # (loads, steps): the power for an error of 1
        self.per_fixed = np.array(
            [unit.support.deloaded(unit.power) for unit in study.fixed_units], dtype=complex
        )
        self.persistence_block = timeline.place_in_day // timeline.steps_in(
            study.uncertainty.persistence_h
        )

    def __len__(self) -> int:
        return len(self._sources)

    def _number(self, users: Iterable[tuple[object, str, int]]) -> Ints:
        sources = []
        for profile, et, element in users:
            if not isinstance(profile, str) or profile not in self.study.timeline.spreads:
                sources.append(-1)
                continue
            per_element = self.study.uncertainty.spreads[profile].per_element
            name = f"{profile} at {et} {element}" if per_element else profile
            self._sources.setdefault(name, profile)
            sources.append(list(self._sources).index(name))
        return np.array(sources, dtype=np.int64)

    def _per_load(self) -> Complexes:
        """Return each load's power for an error of 1, at its own power factor."""
        timeline, power = self.study.timeline, np.zeros_like(self.study.demand)
        for k in np.flatnonzero(self.of_loads >= 0):
            load = self.study.loads[k]
            ratio = self._ratio(load.p_profile, load.q_profile)
            power[k] = (load.power.real + 1j * load.power.imag * ratio) * timeline.factor("load")
        return power

    def _ratio(self, active: str | None, reactive: str | None) -> Floats:
        p, q = map(self.study.timeline.values, (active, reactive))
        return np.divide(q, p, out=np.ones(len(p)), where=p != 0)

    def at(self, sources: Ints, errors: Floats) -> Floats:
        """Turn (sources, ...) into (elements, ...), with 0 for an element without an error."""
        return np.concatenate([errors, np.zeros((1, *errors.shape[1:]))])[sources]

    def draw(self, random: np.random.Generator, count: int) -> Floats:
        """Sample Gaussian errors, clipped to the physical limits, as (sources, samples, steps)."""
        values, vectors = np.linalg.eigh(self.correlation)
        anew = (self.study.timeline.place_in_day == 0) | (
            np.diff(self.persistence_block, prepend=0) != 0
        )
        white = random.standard_normal((count, anew.sum(), len(self)))
        mixed = white @ (vectors * np.sqrt(values.clip(0)) @ vectors.T)
        errors = mixed[:, anew.cumsum() - 1].transpose(2, 0, 1) * self.std[:, None]
        return errors.clip(-self.floor[:, None], self.ceiling[:, None])

    def realised(self, errors: Floats) -> Study:
        """Return the study with this realisation of the errors, given as (sources, steps)."""
        study, profiles = self.study, dict(self.study.timeline.profiles)

        def moved(source: int, name: Any) -> Any:
            if source < 0:
                return name
            ratio = self._ratio(self.profiles[source], name)
            profiles[f"{source}\0{name}"] = study.timeline.values(name) + errors[source] * ratio
            return f"{source}\0{name}"

        loads = [
            replace(e, p_profile=moved(k, e.p_profile), q_profile=moved(k, e.q_profile))
            for e, k in zip(study.loads, self.of_loads, strict=True)
        ]
        fixed = [
            replace(e, profile=moved(k, e.profile))
            for e, k in zip(study.fixed_units, self.of_fixed, strict=True)
        ]
        units = [
            replace(e, profile=moved(k, e.profile))
            for e, k in zip(study.units, self.of_units, strict=True)
        ]
        grids = [
            replace(
                e,
                import_price=moved(k, str(e.import_price)) or 0 if k >= 0 else e.import_price,
                export_price=moved(j, str(e.export_price)) or 0 if j >= 0 else e.export_price,
            )
            for e, k, j in zip(study.connections, self.of_imports, self.of_exports, strict=True)
        ]
        return study.variant(
            loads=tuple(loads),
            fixed_units=tuple(fixed),
            units=tuple(units),
            connections=tuple(grids),
            timeline=replace(study.timeline, profiles=profiles),
        )
