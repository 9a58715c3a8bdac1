"""The paper's experiments, and its claims beside their results."""

from ..options import Options
from ..report import Report, table
from ..rivals.catalogue import NO_BM3D, has_bm3d
from .claims import Claim, judge_literal, judge_reading, judge_rest
from .experiments import GATED, PUBLISHED, Results, run_experiments
from .plots import plot_density, plot_images, plot_parameter


def run(options: Options) -> Report:
    """Repeat every experiment and judge every claim."""
    trials = options.trials_or(10)
    results = run_experiments(options, trials)
    report = Report("paper", f"{trials} for napari-ria and 1 for each peer", page="paper")
    report.add(
        *_claims("Claims under the published reading", judge_reading(results, PUBLISHED)),
        *_claims("Claims under the literal reading", judge_literal(results)),
        *_claims("Claims under the gated reading", judge_reading(results, GATED)),
        *_claims("Other claims", judge_rest(results)),
        "### The images",
        plot_images(results),
        "### The parameters",
        "On the first image. Bars are one standard deviation over the trials.",
        *(plot_parameter(name, curves) for name, curves in results.curves.items()),
        "### Each sub-image against the fusion",
        _fits(results),
        "### Impulse density",
        plot_density(results),
        "### The comparison",
        "PSNR in dB / SSIM." + ("" if has_bm3d(options.quick) else f" {NO_BM3D}"),
        _comparison(results),
    )
    return report


def _claims(title: str, claims: list[Claim]) -> tuple[str, str]:
    rows = [[claim.text, claim.measured, claim.verdict] for claim in claims]
    return f"### {title}", table(["the paper says", "measured", "verdict"], rows)


def _fits(results: Results) -> str:
    rows = {f"sub-image {index}": score for index, score in enumerate(results.fits, 1)}
    rows |= {f"fusion, {reading}": results.first[reading] for reading in (PUBLISHED, GATED)}
    return table(["fit", "PSNR (dB) / SSIM"], [[name, score] for name, score in rows.items()])


def _comparison(results: Results) -> str:
    columns = results.comparison
    rows = [[method, *(scores[method] for scores in columns.values())] for method in results.first]
    return table(["method", *columns], rows)
