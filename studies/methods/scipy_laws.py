"""A study of a model whose laws are SciPy's newer distribution objects.

From the repository's root: python -m studies.methods.scipy_laws
"""

from scipy import stats

import smsim

Weibull = stats.make_distribution(stats.weibull_min)
life = stats.Mixture([2 * Weibull(c=1), 10 * Weibull(c=3)], weights=[0.2, 0.8])
repair = stats.truncate(stats.Normal(mu=1, sigma=0.5), lb=0.1)

model = smsim.Model(
    time="continuous",
    states=["up", "down"],
    up=["up"],
    initial="up",
    transitions=[
        {"from": "up", "to": "down", "probability": 1, "sojourn": life},
        {"from": "down", "to": "up", "probability": 1, "sojourn": repair},
    ],
)
study = smsim.Study(
    model, horizons=[2_000, 20_000], replications=4_000, quantities=["mttf", "steady_availability"]
)

if __name__ == "__main__":
    print(smsim.check(smsim.run(study, "out/methods/scipy_laws")))
