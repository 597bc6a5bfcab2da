"""Writes the table in combining.md of what does not combine, from the requirements' needs."""

from collections import defaultdict
from pathlib import Path

from pp_mgplan.model.network.formulations import FLOWS
from pp_mgplan.requirements.catalogue import _STORABLE
from pp_mgplan.requirements.needs import DC, HORIZON, Needs, conflict
from pp_mgplan.study.flows import DEFAULT_FLOW

PAGE = Path(__file__).with_name("combining.md")
HEAD = "| These | Do not go with | Because |\n| --- | --- | --- |\n"


def rows():
    # Needs that depend on a requirement's arguments are a property, and rule out no pair.
    needs = {name: kind.needs for name, kind in _STORABLE.items() if isinstance(kind.needs, Needs)}
    flows = [name for name in FLOWS if name != DEFAULT_FLOW]
    grouped = defaultdict(list)
    for k, (name, own) in enumerate(needs.items()):
        refused = defaultdict(list)
        for other in [*list(needs.items())[k + 1 :], *flows, DC, HORIZON]:
            if found := conflict(own, other):
                refused[found.reason].append(other if isinstance(other, str) else other[0])
        for reason, others in refused.items():
            grouped[tuple(others), reason].append(name)
    yield from ((names, others, reason) for (others, reason), names in grouped.items())
    yield [DC], flows, "These flow models are for AC only."


def page():
    def cell(names):
        return ", ".join(f"`{name}`" for name in names)

    before, _, rest = PAGE.read_text(encoding="utf-8").partition(HEAD)
    table = "".join(f"| {cell(a)} | {cell(b)} | {reason} |\n" for a, b, reason in rows())
    return f"{before}{HEAD}{table}\n{rest.partition(chr(10) * 2)[2]}"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
