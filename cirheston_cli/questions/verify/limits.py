"""The sizes that `verify` takes. Its work grows with each, since it walks our own schemes too."""

from cirheston_cli.problems import InputError

# A year has fewer trading minutes.
MOST_STEPS = 2**17
STEP_LIMIT = f"the limit of {MOST_STEPS:,} steps"
# A grid is a step count with a maturity. Each needs a quadrature for every known scheme.
MOST_GRIDS, STEPS_OF_A_TABLE, MOST_PRICES = 200, 2**18, 10_000
GRID_LIMIT = (
    f"the limit of {MOST_GRIDS} pairs of a step count and a maturity, with {STEPS_OF_A_TABLE:,} "
    "steps in all"
)


def require_few_enough_steps(steps: int, place: str) -> None:
    if steps > MOST_STEPS:
        raise InputError(f"{place}: {steps:,} is past {STEP_LIMIT} that verify has")
