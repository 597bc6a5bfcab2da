"""How converters and the type of a feeder change a device's power on its way to the AC network."""

from __future__ import annotations

from ....milp.expression import LinearExpression, limit
from ....model.master import Master
from ....model.owners import owner_of
from ....study.arrays import Floats
from ....study.assets import FixedUnit, Unit
from ....study.hybrid import Feeder, Hybrid


class FeederTypes:
    """The feeders that can be DC in the master."""

    def __init__(self, master: Master) -> None:
        self._master, study = master, master.study
        self._hybrid, self._ones = study.hybrid or Hybrid(), study.timeline.values(None)
        self.is_dc: dict[Feeder, LinearExpression] = {}
        self.link_mw: dict[Feeder, LinearExpression] = {}  # of the links that have a size
        for feeder, unit in study.feeder_units:
            if unit is None:
                self.is_dc[feeder] = LinearExpression(self._ones)
                continue
            mode, size_mw = master.sizes[unit]
            if mode.parts or mode.constant.any():
                self.is_dc[feeder], self.link_mw[feeder] = mode, size_mw
        self.of_node = {node: feeder for feeder in self.is_dc for node in feeder.nodes.tolist()}

    def dc_in(self, x: Floats) -> frozenset[Feeder]:
        """The feeders that are DC in the solution `x`."""
        return frozenset(own for own, mode in self.is_dc.items() if mode.values(x)[0] > 0.5)

    def link_output(self, feeder: Feeder) -> LinearExpression:
        return self._master.network.conversion.link_output(feeder.link.branch)

    def efficiency(self, unit: Unit | FixedUnit, on_dc: bool, giving: bool = True) -> float:
        """The MW at a unit's bus for each MW that it gives, or for each MW that it takes."""
        return float(self._hybrid.gain(unit.dc_share, on_dc, giving))

    def dc_part(
        self, unit: Unit | FixedUnit, amount: LinearExpression, most: float
    ) -> LinearExpression:
        """amount * is_dc for an amount between 0 and `most`, by its McCormick envelope."""
        feeder = self.of_node.get(unit.node)
        mode = self.is_dc[feeder] if feeder else LinearExpression(0 * self._ones)
        if not mode.parts:
            return amount * mode.constant
        if not amount.parts:
            return mode * amount.constant
        builder, steps = self._master.builder.of(owner_of(unit)), self._master.study.timeline.steps
        part = LinearExpression.of(builder.variables("dc_part_mw", steps))
        limit(builder, "dc_part_if_dc", part, mode, most)
        limit(builder, "dc_part_upper", part, amount)
        limit(builder, "dc_part_lower", amount - part, LinearExpression(self._ones) - mode, most)
        return part
