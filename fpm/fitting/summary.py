"""A fit described in text or HTML."""

import textwrap
from statistics import NormalDist

import numpy as np
import pandas as pd

from fpm.errors import counted, listing, number_between, show
from fpm.estimates import notebook
from fpm.estimates.limits import normal_quantile
from fpm.fitting.inference import Inference
from fpm.model.formula import INTERCEPT
from fpm.model.scales import SCALES


class Summary:
    """The model, its coefficients with their ratios, and its notes. It prints as a table."""

    def __init__(self, fit: Inference, level: float) -> None:
        self._fit = fit
        self._level = number_between("level", level, 0, 1, "write 95% as 0.95")
        self._scale = SCALES[fit._fitted.predictor.scale]
        self._excess = "excess " if fit._fitted.excess else ""

    def to_frame(self) -> pd.DataFrame:
        """Return `coef`, `se`, `z`, `p`, and a covariate's `ratio` with `lower` and `upper`.

        A ratio is given only where it means one: not for a spline's columns, nor for a term
        whose effect varies with time.
        """
        coef, se = self._fit.params, self._fit.bse
        frame = pd.DataFrame({"coef": coef, "se": se, "z": coef / se})
        frame["p"] = [2 * NormalDist().cdf(-abs(z)) if np.isfinite(z) else np.nan for z in frame.z]
        shown = coef.where(coef.index.isin(self._constant_effects()))
        margin = normal_quantile(self._level) * se
        with np.errstate(over="ignore"):
            return frame.assign(
                ratio=np.exp(shown), lower=np.exp(shown - margin), upper=np.exp(shown + margin)
            )

    def as_text(self) -> str:
        """Return the summary as plain text."""
        notes = [textwrap.fill(f"Note: {n}", 100, subsequent_indent="  ") for n in self._notes()]
        return "\n".join([*self._header(), "", self._table().to_string(), *notes])

    def as_html(self) -> str:
        """Return the summary as HTML."""
        table = self._table().to_html(border=0)
        return notebook.display(notebook.lines(self._header()), table, notes=self._notes())

    __repr__ = as_text
    _repr_html_ = as_html

    def _constant_effects(self) -> list[str]:
        covariates = self._fit._fitted.predictor.design.covariates
        varying = {name for term in covariates.varying for name in term.variables}
        return [
            name
            for term in covariates.main
            if self._scale.ratio and not varying & set(term.variables)
            if not any(spline in term.name for spline in ("rcs(", "bs(", "cr(", "cc(", "poly("))
            for name in term.columns
            if name != INTERCEPT and name not in self._fit._record.unbounded
        ]

    def _header(self) -> list[str]:
        fit, record = self._fit, self._fit._record
        design = fit._fitted.predictor.design
        kind = "cure model" if design.baseline.flat_tail else "model"
        knots = ", ".join(f"{knot:.3g}" for knot in np.exp(design.baseline.knots))
        lines = [
            f"Flexible parametric {kind} of the {self._scale.description.format(self._excess)}",
            f"Formula: {design.covariates.formula}",
            f"Baseline: df {len(design.baseline.knots) - 1}, knots at {knots} years "
            f"({record.convention} convention)",
        ]
        if design.varying:
            terms = [f"{name} (df {len(s.knots) - 1})" for name, s in design.varying.items()]
            lines.append(f"Time-dependent: {', '.join(terms)}")
        for name in fit._fitted.variables:
            if labels := fit._fitted.schema.labels.get(name):
                codes = [f"{show(code)} {label}" for code, label in labels.items()]
                lines.append(f"Codes of {name}: {listing(codes, most=12, write=str)}")
        if fit._fitted.offset:
            lines.append(f"Offset: {fit._fitted.offset}")
        ending = "Converged in" if fit._fitted.converged else "DID NOT CONVERGE in"
        return [
            *lines,
            f"{counted(record.nobs, 'patient')}, {counted(record.deaths, 'death')}. {ending} "
            f"{counted(record.iterations, 'iteration')}. Variance: {record.variance}.",
            f"Log-likelihood {fit.llf:.3f}, AIC {fit.aic:.1f}, BIC {fit.bic:.1f}",
        ]

    def _table(self) -> pd.DataFrame:
        frame = self.to_frame()
        decimals = {"z": 2, "p": 3}
        table = pd.DataFrame(
            {name: [_number(v, decimals.get(name, 4)) for v in frame[name]] for name in frame},
            frame.index,
        )
        table["p"] = table["p"].replace("0.000", "<0.001")
        if self._scale.ratio is None or frame["ratio"].isna().all():
            return table.drop(columns=["ratio", "lower", "upper"])
        percent = f"{100 * self._level:g}%"
        names = {"lower": f"{percent} lower", "upper": f"{percent} upper"}
        return table.rename(columns={"ratio": self._scale.ratio.format(self._excess), **names})

    def _notes(self) -> list[str]:
        fit = self._fit
        notes = list(fit._record.notes)
        main = fit._names[fit._fitted.predictor.design.main_effects]
        if self._scale.ratio and set(main) - {INTERCEPT, *self._constant_effects()}:
            notes.append(
                f"A spline or a time-dependent term has no single "
                f"{self._scale.ratio.format(self._excess)}: contrast predictions instead."
            )
        return notes


def _number(value: float, decimals: int) -> str:
    if np.isnan(value):
        return ""
    return f"{value:.{decimals}f}" if abs(value) < 1e6 else f"{value:.3g}"
