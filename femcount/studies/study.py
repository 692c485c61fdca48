"""What a study is, and how its parts are run."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from femcount.keywords import check_choice
from femcount.studies.report import StudyReport
from femcount.studies.runner import Run
from femcount.studies.samples import NoSamplesError

Part = Callable[[Run, StudyReport], None]


@dataclass(frozen=True)
class Study:
    """The reproduction of one paper, in parts that can each be run alone."""

    title: str
    introduction: str
    parts: Mapping[str, Part]

    def chosen(self, names: str | Sequence[str] | None) -> list[str]:
        """The parts that `names` asks for, in the paper's order; all if it names none."""
        names = [names] if isinstance(names, str) else list(names or self.parts)
        for name in names:
            check_choice("part", name, tuple(self.parts))
        return [name for name in self.parts if name in names]

    def perform(self, names: Sequence[str], run: Run) -> StudyReport:
        """Run the parts, and bring the page up to date after each."""
        report = StudyReport(self.title, self.introduction, run)
        for done, name in enumerate(names, 1):
            try:
                self.parts[name](run, report)
            except NoSamplesError as error:
                report.check(f"The part {name} ran", "", str(error), met=False)
            report.write(names[:done], pending=names[done:])
        return report
