"""The paper's experiments, and its claims beside their results."""

from ..options import Options
from ..report import Detail, Report, table
from ..rivals.catalogue import NO_BM3D, has_bm3d
from .claims import Claim, judge_literal, judge_reading, judge_rest
from .experiments import GATED, PUBLISHED, Results, run_experiments
from .plots import plot_density, plot_images, plot_parameter


def run(options: Options) -> Report:
    """Repeat every experiment and judge every claim."""
    trials = options.trials_or(10)
    results = run_experiments(options, trials)
    report = Report("paper", f"{trials} for napari-ria and 1 for each peer", page="paper")
    published, gated = (judge_reading(results, reading) for reading in (PUBLISHED, GATED))
    literal = judge_literal(results)
    both = zip(published, gated, strict=True)
    report.add(
        "### The claims",
        table(
            ["the paper says", "measured as published", "verdict", "verdict if gated"],
            [[one.text, one.measured, one.verdict, other.verdict] for one, other in both],
        ),
        _claims([literal[0], *judge_rest(results)]),
        Detail(f"Under the gated reading:\n\n{_claims(gated)}"),
        Detail(f"Under the literal reading:\n\n{_claims(literal[1:])}"),
        "### The images",
        plot_images(results),
        "### The parameters",
        "On the first image. Bars are one standard deviation over the trials.",
        *(plot_parameter(name, curves) for name, curves in results.curves.items()),
        Detail(_fits(results)),
        plot_density(results),
        "### The comparison",
        "PSNR in dB / SSIM." + ("" if has_bm3d(options.quick) else f" {NO_BM3D}"),
        _comparison(results),
    )
    return report


def _claims(claims: list[Claim]) -> str:
    rows = [[claim.text, claim.measured, claim.verdict] for claim in claims]
    return table(["the paper says", "measured", "verdict"], rows)


def _fits(results: Results) -> str:
    rows = {f"sub-image {index}": score for index, score in enumerate(results.fits, 1)}
    rows |= {f"fusion, {reading}": results.first[reading] for reading in (PUBLISHED, GATED)}
    return table(["fit", "PSNR (dB) / SSIM"], [[name, score] for name, score in rows.items()])


def _comparison(results: Results) -> str:
    columns = results.comparison
    rows = [[method, *(scores[method] for scores in columns.values())] for method in results.first]
    return table(["method", *columns], rows)
