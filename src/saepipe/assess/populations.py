"""Whether a model and a design-based result count the same population."""

from saepipe.results.result import Result

# Persons are so many times their households. A wider gap tells of weights on some other scale, and nothing of the unit.
CLEAR_GAP, OTHER_SCALE = 1.5, 12.0
NORMALISED = 1.25  # up to this mean, weights are not meant to add up to a population
ALIKE = 0.2


def _remedy(model: Result, direct_total: float, model_total: float) -> str:
    sizes, rows = model.settings.get("pop_weights"), model.statistics.get("units_in_population")
    if sizes and rows and abs(direct_total / rows - 1) < ALIKE:
        return (
            f"The model counts persons, by pop_weights '{sizes}', and the direct estimates seem to count households. "
            f"Give them the weights times '{sizes}', or leave pop_weights out."
        )
    if rows and not sizes and direct_total > model_total:
        return (
            "If the direct estimates count persons and the census lists households, name the household's size in "
            "pop_weights, or give the direct estimates household weights."
        )
    return "Weight both to persons or both to households, and check that they cover the same areas."


def population_notes(model: Result, direct: Result) -> list[str]:
    domains, direct_total = model.tables.get("domains"), direct.statistics.get("sum_of_weights")
    if domains is None or not direct_total or direct_total <= NORMALISED * direct.statistics["units_in_sample"]:
        return []
    column = next((name for name in ("population", "N") if name in domains), None)
    if column is None or "year" in domains or not (model_total := float(domains[column].sum())) > 0:
        return []
    if not CLEAR_GAP <= max(direct_total / model_total, model_total / direct_total) <= OTHER_SCALE:
        return []
    return [
        f"The model's population is {model_total:,.0f}, but the weights of the direct estimates sum to "
        f"{direct_total:,.0f}, so the two may not measure the same. {_remedy(model, direct_total, model_total)}"
    ]
