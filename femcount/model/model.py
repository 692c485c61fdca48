"""The data sets, covariates and fields of a fit: everything that does not depend on the mesh."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from femcount.data.counts import PanelCounts
from femcount.data.events import Events
from femcount.data.fields import Field
from femcount.data.observations import Observations
from femcount.data.timed_fields import field_on
from femcount.domains import Domain, SpaceTime, domain_of
from femcount.errors import InputError
from femcount.families.family import Rows
from femcount.formulas.design import Design
from femcount.formulas.learning import build_design
from femcount.formulas.parsing import parse_formula
from femcount.geometry.clipping import clip
from femcount.geometry.frame import Frame
from femcount.geometry.mesh import Mesh
from femcount.lazy import cached_property
from femcount.linalg.types import Array
from femcount.terms import signatures
from femcount.terms.fields import FieldDesign, resolve

Data = Events | PanelCounts

EVENT_CHUNK = 500_000  # events that are evaluated at a time


def observations_of(data: Data | Sequence[Data]) -> list[Observations]:
    """What a fit's `data` argument holds: one data set, or a list of them."""
    sets = list(data) if isinstance(data, list | tuple) else [data]
    if not sets or not all(isinstance(item, Data) for item in sets):
        raise InputError(
            "data must be Events, PanelCounts or a list of them. Wrap a table first, as in "
            'Events(table, domain=...) or PanelCounts(table, regions=..., count="cases").'
        )
    return [item._observations for item in sets]  # type: ignore[union-attr]


def events_of(data: Any) -> Observations:
    """What the `data` argument holds, for a model that takes one set of events only."""
    if isinstance(data, PanelCounts):
        raise InputError(
            "data must be Events: this model needs the events' own times or locations. "
            "For counts use femcount.fit or femcount.lgcp.fit."
        )
    if not isinstance(data, Events):
        raise InputError(
            f"data must be Events, not {type(data).__name__}. Wrap the times or locations first, "
            "as in Events(table, domain=...). Several series go in one table, with subject=."
        )
    refuse_space_time([data._observations])
    return data._observations


def refuse_space_time(parts: Sequence[Observations]) -> None:
    """For a model whose intensity varies over a map or in time, but not both."""
    if any(part.when is not None for part in parts):
        raise InputError(
            "This model is over a map or over time, and these data have both. Use femcount.fit, "
            "or leave out the times or the places."
        )


@dataclass(frozen=True, eq=False)
class Model:
    """One or more data sets that share a surface. Rows and subjects run through them in order.

    covariates (R, p), offset (R,) and the penalised terms' inputs (R, c) belong to the rows. The
    covariates are the design's, then the level of each data set after the first.
    """

    parts: tuple[Observations, ...]
    design: Design
    fields: dict[str, Field]
    covariates: Array
    offset: Array
    inputs: Array

    @classmethod
    def build(
        cls, parts: Sequence[Observations], formula: Any, fields: Mapping[str, Any] | None
    ) -> "Model":
        frame = parts[0].frame
        if len({type(domain_of(part.domain, part.frame)) for part in parts}) > 1:
            raise InputError(
                "Data in time and data on a map can't share a surface: fit each apart."
            )
        parts = [parts[0], *(part.in_frame(frame) for part in parts[1:])]
        if fields is not None and not isinstance(fields, Mapping):
            raise InputError('fields must be a dict, such as {"elevation": raster_or_callable}.')
        whole = joint_domain(parts) if fields else None
        named = (
            {name: field_on(whole, name, item) for name, item in fields.items()}
            if fields and whole
            else {}
        )
        points = field_sample(parts, named)[0] if named else None
        sample = {name: field(points) for name, field in named.items() if points is not None}
        categories = {name: field.categories for name, field in named.items()}

        carriers = _carriers(parts, formula, list(named))
        known = sample, categories, signatures()
        design, parts[carriers[0]] = build_design(formula, parts[carriers[0]], *known)
        for index in carriers[1:]:
            parts[index] = parts[index].with_attributes(design.columns)
            if parts[index].drop_missing:
                parts[index] = build_design(formula, parts[index], *known)[1]
            design = design.with_ids_of(parts[index].table)
        blocks, offsets, inputs = [], [], []
        for index, part in enumerate(parts):
            rows = len(part.count)
            block, offset = np.zeros((rows, len(design.row_names))), np.zeros(rows)
            given = np.full((rows, len(design.of_rows.inputs)), np.nan)
            if index in carriers and design.columns:
                block, offset, given = design.rows(part.table)
            levels = np.broadcast_to(np.arange(1, len(parts)) == index, (rows, len(parts) - 1))
            blocks.append(np.hstack([block, levels]))
            offsets.append(offset)
            inputs.append(given)
        by_row = np.vstack(blocks), np.concatenate(offsets), np.vstack(inputs)
        model = cls(tuple(parts), design, named, *by_row)
        model._check()
        return model

    @property
    def has_subjects(self) -> bool:
        """Whether every data set has subjects, or rows of counts that stand for them."""
        return all(part.points is None or part.has_subjects for part in self.parts)

    def require_subjects(self) -> None:
        """Refuse a frailty for a pattern without subjects, where patches can't stand in."""
        if not self.has_subjects:
            raise InputError(
                'family="negbin" needs events from several subjects, since one pattern has one '
                "frailty and nothing to compare it with. Pass `subject=`, or use the Poisson "
                "family. Only femcount.fit, given that one pattern in time or on a map, lets "
                "small patches stand for subjects."
            )

    @property
    def frame(self) -> Frame:
        return self.parts[0].frame

    @property
    def names(self) -> tuple[str, ...]:
        """The coefficients (gamma, beta), in the order of theta."""
        levels = (f"data[{index}]" for index in range(1, len(self.parts)))
        return (*self.design.field_names, *self.design.row_names, *levels)

    @cached_property
    def field_design(self) -> FieldDesign:
        return FieldDesign(self.design, self.fields)

    @cached_property
    def domain(self) -> Domain:
        return joint_domain(self.parts)

    def rows_of(self, data: int) -> slice:
        """The rows that belong to one data set."""
        ends = np.cumsum([0, *(len(part.count) for part in self.parts)]).tolist()
        return slice(ends[data], ends[data + 1])

    @cached_property
    def count(self) -> Array:
        return np.concatenate([part.count for part in self.parts]).astype(float)

    @cached_property
    def rows(self) -> Rows:
        """The counts, with the ranges of any that were suppressed."""
        ranges = None
        if any(part.censored is not None for part in self.parts):
            ranges = np.full((len(self.count), 2), np.nan)
            for index, part in enumerate(self.parts):
                ranges[self.rows_of(index)] = np.nan if part.censored is None else part.censored
        return Rows(self.count, self.exposure, self.subject, ranges)

    @cached_property
    def exposure(self) -> Array:
        """(R,): the rows' exposures, with the formula's offsets."""
        return np.concatenate([part.exposure for part in self.parts]) * np.exp(self.offset)

    @cached_property
    def subject(self) -> Array:
        return self._stacked("subject", [len(part.subject_ids) for part in self.parts])

    @cached_property
    def region(self) -> Array:
        return self._stacked("region", [len(part.regions) for part in self.parts])

    @cached_property
    def located(self) -> Array:
        """(J,): whether each region's events have known locations."""
        kinds = [part.points is not None for part in self.parts]
        return np.repeat(kinds, [len(part.regions) for part in self.parts])

    @cached_property
    def event_fields(self) -> tuple[Array, float]:
        """The fields' terms (q,) and their offset, each summed over the located events."""
        total, offset = np.zeros(len(self.design.field_names)), 0.0
        for part in self.parts:
            events = part.points if part.points is not None and self.fields else ()
            for first in range(0, len(events), EVENT_CHUNK):
                chunk = np.asarray(events[first : first + EVENT_CHUNK])
                times = None if part.times is None else part.times[first : first + EVENT_CHUNK]
                values = self.field_design.at_events(chunk, self.frame, first, times)
                total, offset = total + values.matrix.sum(axis=0), offset + values.offset.sum()
        return total, float(offset)

    @property
    def mixes_scales(self) -> bool:
        """Whether some data sets measure a rate per person and others an intensity per area."""
        means = [part for part in self.parts if part.aggregate == "mean"]
        # Events that have a population of their own measure a rate per person already.
        others = [part for part in self.parts if part.aggregate != "mean"]
        return bool(means) and any(p.points is None or p.population is None for p in others)

    def _stacked(self, name: str, sizes: list[int]) -> Array:
        shifts = np.cumsum([0, *sizes[:-1]])
        labels = [getattr(part, name) for part in self.parts]
        return np.concatenate([label + shift for label, shift in zip(labels, shifts, strict=True)])

    def _check(self) -> None:
        for index, part in enumerate(self.parts):
            which = f" in data[{index}]" if len(self.parts) > 1 else ""
            if part.censored is not None and not part.count_limits[0].any():
                raise InputError(
                    f"Every count{which} is 0 or may be 0, so no rate can be estimated. If a "
                    "suppressed count is at least 1, write its range so, as in suppressed=(1, 9)."
                )
            if not part.count.any():
                raise InputError(
                    f"There are no events{which}: every count is 0, so no rate can be estimated. "
                    "Check the count column."
                )
        self._check_timed_fields()
        on_map = self.domain.period is not self.domain
        if self.mixes_scales and on_map and not self.field_design.has_offset:
            raise InputError(
                "A rate per person and an intensity per area can share a surface only through a "
                'population offset. Add fields={"population": density} and '
                'covariates="offset(log(population))", give the Events a population=, or fit the '
                "data sets apart."
            )

    def _check_timed_fields(self) -> None:
        timed = {field.name for field in self.field_design.timed}
        for call in self.design.calls:
            if any(timed & set(given.factor.variables) for given in call.inputs.values()):
                raise InputError(
                    f"{call.label} can't take a field that changes with time. Let it enter "
                    "linearly or through bs(), or for counts give it as a column."
                )
        if timed and self.mixes_scales:
            raise InputError(
                "Fields that change with time can't serve data sets of which some are rates per "
                "person and others per area. Fit those apart."
            )


def joint_domain(parts: Sequence[Observations]) -> Domain:
    first, *others = (domain_of(part.domain, parts[0].frame) for part in parts)
    whole, spans = first.joined(others), [part.when.domain for part in parts if part.when]
    if not spans:
        return whole
    if len(spans) < len(parts):
        raise InputError(
            "Data in space and time can't share a surface with data that lack one of the two. "
            "Give every data set a map and its times, or fit each apart."
        )
    if len({span.frame.is_dates for span in spans}) > 1:
        raise InputError("One data set has dates and another numbers as its times. Convert one.")
    return SpaceTime(whole.shape, whole.frame, spans[0].joined(spans[1:]))


def field_sample(parts: Sequence[Observations], fields: dict[str, Field]) -> tuple[Array, Array]:
    """Points all over the observed regions, one in every raster cell; and the area of each."""
    mesh, points, areas = Mesh.cover(joint_domain(parts).shape, 100), [], []
    for part in parts:
        # Counts at points are predicted between them too, so their whole domain is sampled.
        regions = domain_of(part.domain, part.frame).regions if part.at_points else part.regions
        pieces = resolve(clip(mesh, regions), fields.values(), 1000)
        rule = pieces.rule(1, compress=False)
        points.append(rule.points)
        areas.append(rule.weights)
    return np.concatenate(points), np.concatenate(areas)


def _carriers(parts: Sequence[Observations], formula: Any, fields: list[str]) -> list[int]:
    """The data sets that have any of the formula's columns. The others get its reference level."""
    if len(parts) == 1 or not isinstance(formula, str):
        return list(range(len(parts)))
    columns = [[str(name) for name in part.covariate_names] for part in parts]
    known = list(dict.fromkeys([*fields, *(name for names in columns for name in names)]))
    needed = set(parse_formula(formula, known, fields, signatures()).variables.values())
    needed -= set(fields)
    having = [index for index, names in enumerate(columns) if needed & set(names)]
    return having or list(range(len(parts)))
