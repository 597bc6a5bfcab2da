"""Sentences on what a plan guarantees beyond its verdict, and on what it leaves open."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple

from ...study.dynamics import METRICS
from ..inputs.options import option_values
from .annual import unknown
from .duration import how_long
from .tables import Tables
from .terms import term
from .thermal_outages import thermal_verdict
from .trips import stored_trips, who_trips
from .wording import Wording, plan_units

_MISSED = 1e-3  # a smaller share of the worst case's cost does not count as missed
_OWN_RISKS = {
    "epsilon_thermal": "loading",
    "epsilon_p": "active power",
    "epsilon_q": "reactive power",
}


class Promise(NamedTuple):
    title: str
    text: str
    kept: bool = True  # False if the sentence is a reservation
    alarming: bool = False  # less was shown than was asked for, so the planner is warned


def promises(tables: Tables, words: Wording | None = None) -> list[Promise]:
    words = words or plan_units(tables)
    required = {entry["type"]: entry for entry in option_values(tables["setting"])["require"]}
    found = list(_scenarios(tables)) + list(_errors(tables, required))
    if len(found) > bool(len(tables["scenario"])):
        found += _outages_with_errors(tables, required)
    return [
        *_duration(tables, required, words),
        *_years(tables),
        *_feeders(tables),
        *_relaxation(tables, words),
        *_frequency(required),
        *_ride_through(tables, required, words),
        *found,
        *_emissions(tables, required, words),
        *_payback(required),
        *_thermal(tables, required, words),
    ]


def charge_is_unproven(tables: Tables) -> bool:
    """Whether outages under errors count on a charge that some realisation may not leave."""
    required = option_values(tables["setting"])["require"]
    return bool(
        any(entry.get("under_errors") for entry in required)
        and "worst_case" in tables
        and not tables["worst_case"]["safe"].astype(bool).all()
        and (tables["source"]["et"] == "storage").any()
    )


def _outages_with_errors(tables: Tables, required: dict[str, dict[str, Any]]) -> Iterator[Promise]:
    kinds = {
        "N1": ("N-1 security", (tables["contingency"]["et"] != "island").any()),
        "Islanding": ("islanding", len(tables["island"])),
        "FrequencyLimits": ("frequency", len(tables["frequency"])),
        "RideThrough": ("ride-through", len(tables["ride_through"])),
    }
    checked = {name: words for name, (words, any_) in kinds.items() if any_}
    jointly = [name for name in checked if required.get(name, {}).get("under_errors")]
    if jointly and charge_is_unproven(tables):
        text = "They count on a charge of the storage that is NOT proven for every realisation, so "
        yield Promise("Outages under errors", text + "the plan is not secure.", kept=False)
    elif jointly:
        text = f"The check of {' and '.join(checked[name] for name in jointly)} includes them"
        if chance := required.get("ChanceConstraints"):
            odds = 100 * (1 - (chance.get("epsilon_p") or chance["epsilon"]))
            text += f", with a probability of {odds:.9g} % for each outage at each step"
        yield Promise("Outages under errors", f"{text}.")
    if others := [words for name, words in checked.items() if name not in jointly]:
        text = "They are checked at the forecast, and not together with its errors."
        if jointly:
            text = f"The check of {' and '.join(others)} is at the forecast, without its errors."
        yield Promise("Outages", text, kept=False)


def _duration(
    tables: Tables, required: dict[str, dict[str, Any]], words: Wording
) -> Iterator[Promise]:
    if "N1" in required and (tables["contingency"]["et"] != "island").any():
        yield Promise("For how long", *how_long(tables, required["N1"], words))


def _years(tables: Tables) -> Iterator[Promise]:
    if len(years := tables["year"]):
        modelled = years.loc[years["modelled"].astype(bool), "year"].tolist()
        text = f"It is checked in year{'s' * (len(modelled) > 1)} {', '.join(map(str, modelled))}."
        text += " The others are like these or lie between them." * (len(modelled) < len(years))
        yield Promise("Years", text)


def _relaxation(tables: Tables, words: Wording) -> Iterator[Promise]:
    """Whether the second-order cone relaxation of the power flow was tight."""
    if "residual_mva" not in (steps := tables["step"]):
        return
    error, loose = words.quantity(steps["residual_mva"].max(), "MVA"), steps["recovered"].sum()
    text = f"The conic model is exact here, with an error of at most {error}."
    if loose:
        text = f"The conic model was not exact, by up to {error}. At {loose} of {len(steps)} "
        text += "steps, the linear model with its AC corrections took over."
    yield Promise("Power flow model", text, kept=not loose)
    if option_values(tables["setting"])["flow"] == "augmented":
        text = "The gap holds within this model's stricter limits. Another power flow model may "
        yield Promise("Augmented model", text + "find a cheaper plan.", kept=False)


def _frequency(required: dict[str, dict[str, Any]]) -> Iterator[Promise]:
    if "FrequencyLimits" in required and "N1" in required:
        text = "The trip of a load, or of a line that takes only load away."
        yield Promise("Not studied for frequency", text, kept=False)


def _ride_through(
    tables: Tables, required: dict[str, dict[str, Any]], words: Wording
) -> Iterator[Promise]:
    if not len(found := tables["ride_through"]) or len(tables["violation"]):
        return
    asked = required["RideThrough"]
    text = f"A dip to {asked['fault_vm_pu']:g} pu for {asked['fault_s']:g} s and the islanding "
    text += f"after it were simulated at every step: {found['nadir_hz'].max():.3f} Hz down, "
    text += f"{found['zenith_hz'].max():.3f} Hz up, {found['rocof_hz_per_s'].max():.3g} Hz/s, and "
    text += f"{found['min_vm_pu'].min():.3f} to {found['max_vm_pu'].max():.3f} pu at the units."
    left = [f"the {term(name)}" for name in METRICS if asked[name] is None]
    yield Promise("Ride-through", text + f" No limit is set on {', '.join(left)}." * bool(left))
    if len(trips := stored_trips(tables)):
        text = f"{who_trips(trips, words)} at {trips['step'].nunique()} of {len(found)} steps. "
        yield Promise("Converters trip", text + "The limits hold without them.", kept=False)
    if "Islanding" not in required:
        text = "Only its first seconds are checked, and not the supply of its load after them."
        yield Promise("The island", text, kept=False)


def _feeders(tables: Tables) -> Iterator[Promise]:
    types = []
    for line, own in tables["feeder"].groupby("line", sort=False):
        direct = own[own["type"] == "dc"]
        since = f" from year {direct['year'].min()}" if 0 < len(direct) < len(own) else ""
        types.append(f"line {line} {'DC' if len(direct) else 'AC'}{since}")
    if types:
        yield Promise("Feeders", f"By their first lines: {', '.join(types)}.")


def _emissions(
    tables: Tables, required: dict[str, dict[str, Any]], words: Wording
) -> Iterator[Promise]:
    years, settings = tables["emission"], option_values(tables["setting"])
    most = "Up to " * (len(years) > 1)
    where = ", at the forecast" * bool(len(tables["error"]) or len(tables["worst_case"]))
    if "EmissionCap" in required or settings["co2_price_per_t"] or settings["co2_weight"]:
        intensity = words.quantity((years["co2_t"] / years["served_mwh"]).max(), "t/MWh")
        text = f"{most}{years['co2_t'].max():,.6g} t a year, or {intensity}{where}."
        if cap := required.get("EmissionCap"):
            units = (cap["t_per_year"], "t a year"), (cap["t_per_mwh"], words.unit("t/MWh"))
            text += (
                f" The cap is {' and '.join(f'{v:,.6g} {u}' for v, u in units if v is not None)}."
            )
        if weight := settings["co2_weight"]:
            price = years["weight_price_per_t"].iloc[0]
            text += f" Its weight of {weight:g} acts like a price of {price:,.4g} a tonne, which"
            text += " is in the gap but not in the cost."
        left = unknown(tables["source"], "co2_t")
        names = ", ".join(words.element(et, k) for et, k in left[["et", "element"]].to_numpy()[:6])
        yield Promise("CO2", text + f" Not counted: {names}." * bool(names), kept=not names)
    if share := required.get("RenewableShare"):
        least, asked = 100 * years["renewable_share"].min(), 100 * share["share"]
        text = f"{least:.1f} % of the electric load{where}, where {asked:g} % was asked for."
        yield Promise("Renewable share", text)


def _payback(required: dict[str, dict[str, Any]]) -> Iterator[Promise]:
    if limit := required.get("PaybackLimit"):
        text = f"What is built pays back within {limit['years']:g} years, against building nothing."
        yield Promise("Payback", text)


def _thermal(
    tables: Tables, required: dict[str, dict[str, Any]], words: Wording
) -> Iterator[Promise]:
    if tables["thermal"]["unserved_mw"].isna().all():  # it has no thermal load
        return
    if asked := required.get("ThermalN1"):
        shown, left_out = thermal_verdict(tables, asked, words)
        yield Promise("Heat and cooling", shown)
        yield Promise("Not studied for heat and cooling", left_out, kept=False)
    elif len(tables["contingency"]):
        text = "They are not secured: outages are checked for electric load only."
        yield Promise("Heat and cooling", text, kept=False)
    if len(tables["error"]):
        text = "It is balanced at the forecast, whatever errors do to the engines."
        yield Promise("Recovered heat", text, kept=False)


def _scenarios(tables: Tables) -> Iterator[Promise]:
    if len(costs := tables["scenario"]["annual_cost"]):
        span = f"{costs.min():,.0f} to {costs.max():,.0f}"
        yield Promise("Scenarios", f"It holds in each of {len(costs)}, which cost {span} a year.")


def _errors(tables: Tables, required: dict[str, dict[str, Any]]) -> Iterator[Promise]:
    if chance := required.get("ChanceConstraints"):
        shape = "any distribution" if chance["distribution_free"] else "a Gaussian distribution"
        odds = f"{100 * (1 - chance['epsilon']):.9g} %"
        text = f"Each limit holds at each step with a probability of {odds}, for errors of {shape}."
        for name, words in _OWN_RISKS.items():
            if own := chance.get(name):
                text += f" For {words} it is {100 * (1 - own):.9g} %."
        yield Promise("Chance constraints", text)
    if rules := required.get("DistributionallyRobust"):
        text = (
            f"Every limit holds for errors within their intervals, {rules['budget']:g} at a time."
        )
        yield Promise("Decision rules", text)
    if (chance or rules) and len(tables["unserved"]):
        text = (
            "Shedding cannot react to forecast errors, so some may be planned only to free reserve."
        )
        yield Promise("Reserve and shedding", text, kept=False)
    if (robust := required.get("Robust")) and len(worst := tables["worst_case"]):
        text = f"with each profile off its forecast for up to {robust['budget']:g} h a day."
        if unproven := (~worst["safe"].astype(bool)).sum():
            text += (
                f" On {unproven} of {len(worst)} days, one that breaks a limit is NOT ruled out."
            )
            yield Promise(
                "Worst case found", f"It holds in those found, {text}", False, robust["exact"]
            )
        else:
            yield Promise("Worst case", f"It holds {text}")
        if days := (worst["safe"].astype(bool) & ~worst["proven"].astype(bool)).sum():
            more = (worst["bound"] - worst["extra_cost"])[worst["safe"].astype(bool)].sum()
            text = f"On {days} of {len(worst)} days it is not proven, and may be up "
            text += f"to {more:,.0f} a year higher."
            yield Promise("Worst cost", text, kept=False)
        missed = (worst["extra_cost"] - worst["signalled_cost"]).clip(lower=0)
        if days := (missed > _MISSED * worst["extra_cost"] + 1e-9).sum():
            text = f"Alone they miss the worst case on {days} of {len(worst)} days, by "
            yield Promise("Price signals", f"{text}{missed.sum():,.0f} a year.")
