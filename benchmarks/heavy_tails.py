"""Are heavy tails told from light ones? python -m benchmarks.heavy_tails

The payoffs grow as the price falls, or in a ratio of two dates. Their maturities lie on both sides
of the time at which their variance explodes. The exit code is 1 if a price is more than four stated
errors from the truth, or if a payoff with a finite fourth moment is refused.
"""

import argparse
import logging
import math
import sys

import numpy as np
import pandas as pd

from benchmarks.known_prices import call_on_a_ratio, real_moment
from benchmarks.random_requests import draw_model, log_uniform
from cirheston_cli import Model, RunError, Study, make_payoff, price

_MOST_RATIO = 4
_MATURITIES = np.geomspace(1 / 52, 10, 40)
# Each payoff is a sum of calls on ratios. A ratio has a power of each period's return.
_PAYOFFS = {
    "inverse put": [[-1]],
    "inverse put on a power": [[-1.5]],
    "forward start": [[0, 1]],
    "inverse forward start": [[0, -1]],
    "inverse put on the middle periods": [[0, -1, -1, 0]],
    "cliquet without a cap": np.eye(4).tolist(),
}
_GROUPS = {4: "A finite fourth moment", 2: "Only a finite variance", 0: "An infinite variance"}


def heavy_tails(count: int, seed: int) -> bool:
    rows = [_tried(np.random.default_rng([seed, number, 2]), number) for number in range(count)]
    table = pd.DataFrame(rows)
    print("| Requests | Count | Refused | Root mean square | Largest |\n|---|---:|---:|---:|---:|")
    for order, name in _GROUPS.items():
        ratios = table.loc[table["order"] == order, "ratio"]
        rms, largest = math.sqrt((ratios**2).mean()), ratios.abs().max()
        print(f"| {name} | {len(ratios)} | {ratios.isna().sum()} | {rms:.2f} | {largest:.1f} |")
    is_wrongly_refused = table["ratio"].isna() & (table["order"] == 4)
    is_wrong = table["ratio"].abs() > _MOST_RATIO
    return set(table["order"]) == set(_GROUPS) and not (is_wrongly_refused | is_wrong).any()


def _tried(rng: np.random.Generator, number: int) -> dict[str, float]:
    """The true error over the stated one, which is NaN for a refusal."""
    name = list(_PAYOFFS)[number % len(_PAYOFFS)]
    ratios = np.array(_PAYOFFS[name], dtype=float)
    model = _near_its_explosion(rng, ratios)
    deviation = math.sqrt(model.parameters.mean_integrated_variance * np.mean(ratios**2))
    strike = math.exp(deviation * rng.uniform(-1, 1.5))
    rmse = min(deviation, 0.6) * len(ratios) * log_uniform(rng, 1 / 300, 1 / 20)

    def payoff(s, strike, m):
        return np.maximum(np.exp(np.diff(np.log(s)) @ ratios.T) - strike, 0).sum(axis=1)

    terms = {"payoffs": [make_payoff(payoff)], "strikes": strike, "fixings": ratios.shape[1]}
    order = next((k for k in (4, 2) if _is_finite(model, k * ratios)), 0)
    try:
        [row] = price(Study(models=model, seed=number, **terms), rmse).itertuples()
    except RunError as refusal:
        ratio, found = math.nan, f"refused: {refusal}"
    else:
        truth = sum(call_on_a_ratio(model, weights, strike) for weights in ratios)
        ratio = (row.price - truth) / row.rmse
        found = f"{row.price:.5g} ± {row.rmse:.2g}, ratio {ratio:.2f}, N={row.finest_N} {row.note}"
    what = f"{name} nu={model.feller:.2g} T={model.T:.2g} rho={model.rho:.2f} order={order}"
    print(f"{number:3} {what}: {found}", file=sys.stderr, flush=True)
    return {"order": order, "ratio": ratio}


def _near_its_explosion(rng: np.random.Generator, ratios: np.ndarray) -> Model:
    while True:
        model = draw_model(rng)
        if not _is_finite(model.replace(T=_MATURITIES[-1]), 2 * ratios):
            time = next(T for T in _MATURITIES if not _is_finite(model.replace(T=T), 2 * ratios))
            return model.replace(T=min(time * log_uniform(rng, 1 / 6, 2), _MATURITIES[-1]))


def _is_finite(model: Model, ratios: np.ndarray) -> bool:
    return all(real_moment(model, weights) < math.inf for weights in ratios)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=300)
    parser.add_argument("--seed", type=int, default=1)
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    sys.exit(0 if heavy_tails(given.count, given.seed) else 1)
