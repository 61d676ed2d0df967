"""One paper's folder in results/: its figures, and a page of claims, measurements and verdicts."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from joblib import Parallel, delayed

import smsim
from smsim.report import save_figure
from studies.papers.curve_tables import curves_of
from studies.papers.numbered_results import NUMBERED_RESULTS

STUDIES = Path(__file__).resolve().parent.parent
SEED = 1
QUICK_REPLICATIONS = 4
# Two numbers differ if they are this many standard errors apart.
APART = 4
# Two formulas are the same if they agree this closely. The lattice of printed.py errs by 0.003.
SAME_FORMULA = 0.01
HOLDS, MISPRINT, FALSE, UNDECIDED = "holds", "misprint", "false", "undecided"
DEGENERATE = "true but degenerate"
WORDS = {"pass": HOLDS, "fail": FALSE, "inconclusive": UNDECIDED, "skipped": UNDECIDED}
LIMIT_CHECKS = ("consistency", "normality", "variance", "defined")


class Page:
    """`heading` is the paper's title, a blank line, and the settings that had to be chosen.

    With `figures_only` the studies are as short as the quick ones, and all that is kept is the
    paper's own figures. `form` is the figures' file format.
    """

    def __init__(
        self, folder, heading, quick=False, jobs=-1, figures_only=False, seed=SEED, form="png"
    ):
        self.quick, self.figures_only = quick or figures_only, figures_only
        self.folder, self.jobs = Path(folder), 1 if self.quick else jobs
        self.seed, self.form = seed, form
        self.title, _, self.settings = heading.strip().partition("\n\n")
        self.claims, self.tables, self.figures, self.checks = [], [], [], []

    def replications(self, wanted, for_printed_figure=False):
        full = not self.quick or (self.figures_only and for_printed_figure)
        return wanted if full else QUICK_REPLICATIONS

    def streams(self, count):
        """Seeds for `count` separate samples. Pages with different seeds share none of them."""
        return np.random.SeedSequence([self.seed, 1]).generate_state(count, np.uint64).tolist()

    def each(self, function, items):
        """What `function` makes of each item, for work that is no study of smsim's."""
        return Parallel(self.jobs)(delayed(function)(item) for item in items)

    def run(self, *, replications, for_printed_figure=False, **keys):
        """The results of a study, unjudged."""
        count = self.replications(replications, for_printed_figure)
        return smsim.run(smsim.Study(replications=count, seed=self.seed, **keys), jobs=self.jobs)

    def study(self, name, **keys):
        """Run a study and judge it."""
        results = self.run(**keys)
        return Findings(results, self.check(name, results))

    def check(self, name, results, tolerances=None, only=None):
        """The verdict of `smsim.check`. Its rows go into checks.csv, or those named in `only`."""
        verdict = smsim.check(results, tolerances)
        table = verdict.table()
        if only:
            table = table[table["check"].isin(only) | table["measure"].isin(only)]
        table.insert(0, "study", name)
        self.checks.append(table)
        return verdict

    def normal_limit(self, name, sample, mean, sd):
        """The status of the claim that a sample is normal with this mean and, within 5%, sd."""
        data = xr.Dataset({"estimate": ("replication", sample), "truth": mean, "std_error": sd})
        only = ("bias", "normality", "std_error")
        return status_of(self.check(name, data, {"std_error": 0.05}, only), only)

    def claim(self, claim, measurement, verdict):
        """`verdict` is True, False, or words."""
        words = {True: HOLDS, False: FALSE}.get(verdict, verdict)
        self.claims.append([claim, measurement, f"**{'not judged' if self.quick else words}**"])

    def theorem(self, claim, found, quantity, at, estimator="empirical", verdict=None):
        """Consistency and a normal limit with the analytic variance, judged at every point.

        `verdict` is that on a part of the study, if the claim is about a part.
        """
        verdict = verdict or found.verdict
        one = found.at(quantity, at, estimator, verdict.size)
        variance = pm(*found.variance(quantity, at, estimator, verdict.size))
        measurement = (
            f"{verdict.replications:,} replications up to M = {verdict.size:,.0f}. At "
            f"{point_text(at)} the rate is {measure(one, 'convergence_rate')}, the skewness is "
            f"{measure(one, 'skewness')}, and M × variance is {variance} against the limit "
            f"{float(one['asymptotic_variance']):,.5g}."
        )
        unmet = [
            check
            for status in ("fail", "inconclusive")
            for check in verdict.checks
            if (check.status, check.quantity, check.estimator) == (status, quantity, estimator)
            and check.check in LIMIT_CHECKS
        ]
        if unmet:
            words = "not reached" if unmet[0].status == "fail" else UNDECIDED
            self.claim(
                claim, f"{measurement} {unmet[0].message}", f"{words} at M = {verdict.size:,.0f}"
            )
        else:
            self.claim(claim, measurement, True)

    def formula(self, claim, found, quantity, at, printed, mended=None, mend=""):
        """A printed asymptotic variance, given at each of the study's times.

        `smsim.check` holds the measured variance against smsim's formula. The printed formula is
        right if it equals that one, and a misprint if `mended` does. `mend` says what was changed.
        """
        pair = {name: label for name, label in at.items() if name != "t"}
        exact = found.at(quantity, pair)["asymptotic_variance"]
        times, exact = exact["t"].values, exact.values
        variance, error = found.variance(quantity, pair)

        def is_exact(values):
            rounding = 1e-6 * exact.max()
            return values is not None and np.allclose(values, exact, SAME_FORMULA, rounding)

        gaps = np.nan_to_num(abs(printed - variance) / np.where(error > 0, error, np.inf))
        k = times.tolist().index(at["t"])
        if not is_exact(printed) and gaps[k] <= APART:
            k = gaps.argmax()
        measurement = (
            f"At {point_text(pair | {'t': f'{times[k]:g}'})}, M × variance is "
            f"{pm(variance[k], error[k])}, smsim's formula gives {exact[k]:.4g}, and the printed "
            f"one gives {printed[k]:.4g}."
        )
        if mended is not None:
            measurement += f" With {mend}, it gives {mended[k]:.4g}."
        if not is_exact(printed) and gaps[k] <= APART:
            measurement += " The simulation is too small to tell the two formulas apart."
        confirmed = found.verdict.status_of(quantity, "empirical", "spread") == "pass"
        verdict = as_printed(is_exact(printed), is_exact(mended)) if confirmed else UNDECIDED
        self.claim(claim, measurement, verdict)

    def table(self, title, note, header, rows):
        self.tables.append(f"## {title}\n\n{note}\n\n{markdown(header, rows)}")

    def figure(self, name, figure, caption, curves=None):
        """`name` is the printed number, or a word for a figure that the paper does not have.

        A CSV file beside it gets the table `curves`, by default the curves that the figure shows.
        """
        printed = name[0].isdigit()
        stem = f"figure_{name}" if printed else name
        if self.figures_only and not printed:
            return
        sketch = self.quick and not self.figures_only
        if sketch:
            figure.set_layout_engine(None)
        file = f"{stem}.{self.form}"
        save_figure(figure, self.folder / file, dpi=40 if sketch else 170)
        caption = f"Figure {name}. {caption}" if printed else caption
        curves = curves_of(figure) if curves is None else curves
        if len(curves):
            curves.to_csv(self.folder / f"{stem}.csv", index=False, float_format="%.7g")
            caption += f" The numbers are in [{stem}.csv]({stem}.csv)."
        image = f'<img src="{file}" alt="{file}" height="330">'
        self.figures.append(
            (not printed, f"[{file}]({file})" if self.form == "pdf" else image, caption)
        )

    def write(self):
        paper = self.folder.name
        if self.figures_only:
            return self.folder if self.figures else f"{paper} prints no figure"
        warning = "**This is the quick form, with too few replications and rough figures.** "
        options = f" --seed {self.seed}" * (self.seed != SEED)
        options += f" --format {self.form}" * (self.form != "png")
        parts = [
            f"# {' '.join(self.title.split())}",
            f"{warning if self.quick else ''}`python -m studies.papers {paper}{options}` writes "
            "this page. Values are shown ± one Monte Carlo standard error. A **misprint** is a "
            "statement that is wrong as printed and right after a small change of symbols, which "
            "the row names. A **false** statement has no such repair. The manual says "
            "[how the verdicts are reached](../../docs/papers.md), and every check is in "
            "[checks.csv](checks.csv).",
            f"## Claims\n\n{markdown(['Claim', 'Measurement', 'Verdict'], self.claims)}",
            *self.tables,
            f"## Settings\n\n{self.settings}",
            "## Figures",
            *(
                f"{image}\n\n{caption}"
                for _, image, caption in sorted(self.figures, key=lambda figure: figure[0])
            ),
            "## The paper's numbered results",
            "A result is *tested* if a claim above measures it, and *implemented* if smsim "
            "computes by it or computes what it describes. Definitions are not listed.",
            markdown(["Result", "Status", "Where, or why not"], NUMBERED_RESULTS[paper]),
        ]
        checks = pd.concat(self.checks)
        checks["holds_from"] = checks["holds_from"].astype("Float64").round().astype("Int64")
        checks.to_csv(self.folder / "checks.csv", index=False, float_format="%.4g")
        path = self.folder / "README.md"
        path.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
        return path


class Findings:
    """A study's results, with their verdict and summaries."""

    def __init__(self, results, verdict):
        self.results, self.verdict, self._summaries = results, verdict, {}

    @property
    def horizons(self):
        return next(iter(self.results.children.values()))["horizon"].values

    @property
    def size(self):
        return f"{self.verdict.replications:,} replications up to M = {self.horizons[-1]:,.0f}"

    def summary(self, quantity):
        if quantity not in self._summaries:
            self._summaries[quantity] = smsim.summarize(self.results[quantity])
        return self._summaries[quantity]

    def at(self, quantity, at, estimator="empirical", horizon=None):
        """The measures at one point, by default at the largest horizon."""
        horizon = self.horizons[-1] if horizon is None else horizon
        return self.summary(quantity).sel(estimator=estimator, horizon=horizon, **at)

    def variance(self, quantity, at, estimator="empirical", horizon=None):
        """The horizon times the variance of the estimates, and its standard error."""
        one = self.at(quantity, at, estimator, horizon)
        variance = one["horizon"] * one["empirical_se"] ** 2
        count = self.verdict.replications - one["undefined"]
        error = variance * ((one["excess_kurtosis"] + 2) / count) ** 0.5
        return (variance.values[()], error.values[()])


def status_of(verdict, checks, **part):
    """The worst status among some checks or measures of a verdict."""
    statuses = {
        row.status
        for row in verdict.checks
        if {row.check, row.measure} & set(checks)
        and all(getattr(row, name) == label for name, label in part.items())
    }
    return next((word for word in ("fail", "inconclusive", "pass") if word in statuses), "skipped")


def as_printed(right, right_once_mended):
    """The verdict on a statement. Each argument is a truth value or a status of `smsim.check`."""
    printed, mended = (
        WORDS.get(answer) or (HOLDS if answer else FALSE) for answer in (right, right_once_mended)
    )
    if printed != FALSE:
        return printed
    return MISPRINT if mended == HOLDS else mended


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


def standard_deviation(sample):
    """The standard deviation of a sample, and its standard error."""
    variance, error = mean_of((sample - sample.mean()) ** 2)
    return variance**0.5, error / (2 * variance**0.5)


def listed(items):
    *others, last = map(str, items)
    return f"{', '.join(others)} and {last}" if others else last


def point_text(at):
    pair = [f"{at['source']} → {at['target']}"] if "source" in at else []
    return listed(pair + [f"t = {at['t']}"] if "t" in at else pair)


def markdown(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    cells = ([str(cell).replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in cells)
