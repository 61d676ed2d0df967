"""One paper's folder in results/: its figures, and a page of claims, measurements and verdicts."""

import math
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed

import smsim
from smsim.report import save_figure

STUDIES = Path(__file__).resolve().parent.parent
SEED = 1
QUICK_REPLICATIONS = 8
# Two numbers differ if they are this many standard errors apart.
APART = 4
WORDS = {"pass": "holds", "fail": "does not hold", "inconclusive": "undecided"}


class Page:
    """`heading` is the paper's title, a blank line, and the settings that had to be chosen.

    With `figures_only` the studies are as short as the quick ones, and all that is kept is the
    paper's own figures, which no study feeds.
    """

    def __init__(self, folder, heading, quick=False, jobs=-1, figures_only=False):
        self.quick, self.figures_only = quick or figures_only, figures_only
        self.folder, self.jobs = Path(folder), 1 if self.quick else jobs
        self.title, _, self.settings = heading.strip().partition("\n\n")
        self.claims, self.tables, self.figures, self.checks = [], [], [], []

    def replications(self, wanted, for_printed_figure=False):
        full = not self.quick or (self.figures_only and for_printed_figure)
        return wanted if full else QUICK_REPLICATIONS

    def each(self, function, items):
        """What `function` makes of each item, for work that is no study of smsim's."""
        return Parallel(self.jobs)(delayed(function)(item) for item in items)

    def study(self, name, *, replications, **keys):
        """Run a study. Its checks go into checks.csv."""
        study = smsim.Study(replications=self.replications(replications), seed=SEED, **keys)
        found = Findings(smsim.run(study, jobs=self.jobs))
        table = found.verdict.table()
        table.insert(0, "study", name)
        self.checks.append(table)
        return found

    def claim(self, claim, measurement, verdict):
        """`verdict` is True, False, or words."""
        words = {True: WORDS["pass"], False: WORDS["fail"]}.get(verdict, verdict)
        self.claims.append([claim, measurement, f"**{'not judged' if self.quick else words}**"])

    def theorem(self, claim, found, quantity, at, estimator="empirical"):
        """Consistency and a normal limit with the analytic variance, judged at every point."""
        one = found.at(quantity, at, estimator)
        variance, error = found.variance(quantity, at, estimator)
        where = ", ".join(f"{name} = {label}" for name, label in at.items())
        measurement = (
            f"{found.size}. At {where}: rate {measure(one, 'convergence_rate')}, skewness "
            f"{measure(one, 'skewness')}, and M × variance {pm(variance, error)} against "
            f"{float(one['asymptotic_variance']):.4g}."
        )
        checks = [
            check
            for status in ("fail", "inconclusive")
            for check in found.verdict.checks
            if (check.status, check.quantity, check.estimator) == (status, quantity, estimator)
            and check.check != "coverage"
        ]
        if checks:
            verdict = f"{WORDS[checks[0].status]} at this M"
            self.claim(claim, f"{measurement} {checks[0].message}", verdict)
        else:
            self.claim(claim, measurement, True)

    def formula(self, claim, printed, found, quantity, at, estimator="empirical"):
        """A printed asymptotic variance against the measured one."""
        variance, error = found.variance(quantity, at, estimator)
        exact = float(found.at(quantity, at, estimator)["asymptotic_variance"])
        where = ", ".join(f"{name} = {label}" for name, label in at.items())
        measurement = (
            f"At {where} it gives {printed:.4g}. M × variance is {pm(variance, error)}, and "
            f"smsim's formula gives {exact:.4g}."
        )
        self.claim(claim, measurement, agrees(variance, error, printed))

    def table(self, title, note, header, rows):
        self.tables.append(f"## {title}\n\n{note}\n\n{markdown(header, rows)}")

    def figure(self, name, figure, caption):
        """`name` is the printed number, or a word for a figure that the paper does not have."""
        printed = name[0].isdigit()
        file = f"figure_{name}.png" if printed else f"{name}.png"
        if self.figures_only and not printed:
            return
        sketch = self.quick and not self.figures_only
        if sketch:
            figure.set_layout_engine(None)
        save_figure(figure, self.folder / file, dpi=40 if sketch else 170)
        self.figures.append(
            (not printed, file, f"Figure {name}. {caption}" if printed else caption)
        )

    def write(self):
        if self.figures_only:
            return self.folder if self.figures else f"{self.folder.name} prints no figure"
        warning = "**This is the quick form, with too few replications and rough figures.** "
        parts = [
            f"# {' '.join(self.title.split())}",
            f"{warning if self.quick else ''}`python -m studies.papers {self.folder.name}` writes "
            "this page. After ± stands one Monte Carlo standard error. "
            "[How the verdicts are reached](../../docs/papers.md); every check is in "
            "[checks.csv](checks.csv).",
            f"## Claims\n\n{markdown(['Claim', 'Measurement', 'Verdict'], self.claims)}",
            *self.tables,
            f"## Settings\n\n{self.settings}",
            "## Figures",
            *(
                f'<img src="{file}" alt="{file}" height="330">\n\n{caption}'
                for _, file, caption in sorted(self.figures, key=lambda figure: figure[0])
            ),
        ]
        checks = pd.concat(self.checks)
        checks.to_csv(self.folder / "checks.csv", index=False, float_format="%.4g")
        path = self.folder / "README.md"
        path.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
        return path


class Findings:
    """A study's results, with their verdict and summaries."""

    def __init__(self, results):
        self.results, self.verdict = results, smsim.check(results)
        self.summaries = {name: smsim.summarize(node) for name, node in results.children.items()}
        first = next(iter(self.summaries.values()))
        self.horizons = first["horizon"].values
        self.size = f"{self.verdict.replications:,} replications up to M = {self.horizons[-1]:,.0f}"

    def at(self, quantity, at, estimator="empirical", horizon=None):
        """The measures at one point, by default at the largest horizon."""
        horizon = self.horizons[-1] if horizon is None else horizon
        return self.summaries[quantity].sel(estimator=estimator, horizon=horizon, **at)

    def variance(self, quantity, at, estimator="empirical", horizon=None):
        """The horizon times the variance of the estimates, and its standard error."""
        one = self.at(quantity, at, estimator, horizon)
        variance = one["horizon"] * one["empirical_se"] ** 2
        count = self.verdict.replications - one["undefined"]
        error = variance * ((one["excess_kurtosis"] + 2) / count) ** 0.5
        return (variance.values[()], error.values[()])


def load(name):
    return smsim.load_model(STUDIES / f"{name}.toml")


def agrees(measured, error, claimed):
    return bool(abs(measured - claimed) <= APART * error)


def pm(value, error):
    """A value to the digits that its standard error leaves."""
    value, error = float(value), float(error)
    if not math.isfinite(value):
        return "undefined"
    if not 0 < error < math.inf:
        return f"{value:.4g}"
    digits = max(0, 1 - math.floor(math.log10(error)))
    return f"{value:z,.{digits}f} ± {error:,.{digits}f}"


def measure(summary, name):
    return pm(summary[name], summary[f"{name}_mcse"])


def mean_of(sample):
    """The mean along the first axis, and its standard error."""
    return sample.mean(axis=0), sample.std(axis=0, ddof=1) / len(sample) ** 0.5


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    cells = ([str(cell).replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
