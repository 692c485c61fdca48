"""The true intensities and the meshes of the simulations: figures 14, 19 and 20."""

from femcount.studies.report import StudyReport, panels
from femcount.studies.runner import Run
from femcount.studies.thesis.figures import contours, perspective
from femcount.studies.thesis.truth import grid, projected

# By (dimension, cells): the unknowns; and the expected total and the peak of the intensity.
_UNKNOWNS = {(1, 31): 64, (2, 8): 451, (2, 10): 683, (2, 15): 1473}
_TOTAL_AND_PEAK = {(1, 31): (301.0394, 72.04269), (2, 15): (526.0851, 29.49918)}
_AGREEMENT = 1e-4  # the projection differs from the test function by a few parts in 100,000


def part(run: Run, report: StudyReport) -> None:
    report.heading("The true intensities")
    report.text(
        "The test functions are built from q of (3.10), where the factor (x − 0.7)³ has to be "
        "read as (x − 0.4)³: only then is q smooth, with the thesis's totals and peaks."
    )
    figure, axes = panels(1, 1, size=(6, 3))
    line = grid(1, 301)
    axes[0, 0].plot(line, projected(1, 31).intensity(line))
    axes[0, 0].set(xlabel="s", ylabel="λ₀(s)")
    report.figure("figure-14", figure, "Figure 14. The intensity of the 1-D simulations.")

    figure, axes = panels(1, 2, size=(4.2, 3.4))
    truth, points = projected(2, 15), grid(2, 61)
    alpha = truth.space.evaluate(truth.alpha, points)
    perspective(axes[0, 0], points, alpha, "α")
    contours(axes[0, 1], points, alpha, "α")
    report.figure("figure-19", figure, "Figure 19. The log intensity of the 2-D simulations.")

    figure, axes = panels(1, 3, size=(3, 3.2))
    for ax, cells in zip(axes[0], (8, 10, 15), strict=True):
        space = projected(2, cells).space
        ax.triplot(*space.mesh.vertices.T, space.mesh.cells, color="black", linewidth=0.5)
        title = f"{cells}×{cells}: {space.size:,} unknowns"
        ax.set(title=title, xlabel="x", ylabel="y", aspect="equal")
    report.figure("figure-20", figure, "Figure 20. The meshes; 10×10 is that for event locations.")

    published, sizes = list(_UNKNOWNS.values()), [projected(*key).space.size for key in _UNKNOWNS]
    report.check(
        "Unknowns on 31 intervals, and on 8×8, 10×10 and 15×15 squares",
        ", ".join(map(str, published)),
        ", ".join(map(str, sizes)),
        met=sizes == published,
    )
    for key, (total, peak) in _TOTAL_AND_PEAK.items():
        truth = projected(*key)
        error = max(abs(truth.total / total - 1), abs(truth.extremes[1] / peak - 1))
        report.check(
            f"Expected total and peak of the {truth.dimension}-D truth, within {_AGREEMENT:.2%}",
            f"{total:.4f}, {peak:.4f}",
            f"{truth.total:.4f}, {truth.extremes[1]:.4f}",
            met=error <= _AGREEMENT,
        )
