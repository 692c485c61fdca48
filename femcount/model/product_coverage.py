"""Regions x periods as product rules, and a check of their accuracy in space and in time."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from femcount.data.fields import Field
from femcount.data.timeline import merge_close, round_off
from femcount.domains import Domain
from femcount.errors import InputError
from femcount.geometry.clipping import clip
from femcount.geometry.pieces import Pieces
from femcount.lazy import cached_property
from femcount.likelihood.integrals import Moments
from femcount.likelihood.product import Factors, Product
from femcount.likelihood.product_integrals import ProductIntegrals
from femcount.linalg.types import Array
from femcount.model.coverage import Coverage, Sample, distinct_rows
from femcount.terms.fields import FieldDesign
from femcount.terms.interaction import Interaction
from femcount.terms.predictor import Predictor
from femcount.terms.sites import Sites
from femcount.terms.trend import mesh_on

# The degrees of the rules in space and in time. Every point of one meets every point of the other,
# so counts, whose regions and periods cut the cells small anyway, start with few. The check of the
# quadrature adds more where they are needed.
FOR_COUNTS, FOR_EVENTS, FOR_QUERIES = (2, 3), (4, 5), (5, 5)
_CHECKS = {FOR_COUNTS: (5, 5), FOR_EVENTS: (5, 9)}
_MAX_POINTS = 150_000_000  # of a product, whose masses take 8 bytes each and are held twice


class Laid(NamedTuple):
    """A `product`, with its points in space, and the piece (L,) of each of its times."""

    product: Product
    sample: Sample
    piece: Array


@dataclass(frozen=True, eq=False, kw_only=True)
class ProductCoverage(Coverage):
    """J integrals, each over one of the integrals of `space` and one of the regions of `spells`.

    place, period (J,): those two. `region` is each integral's among the regions that were given.
    Its parts are those of `space`, and then the pieces of `spells`.
    """

    space: Coverage
    spells: Pieces
    place: Array
    period: Array
    degrees: tuple[int, int]

    @classmethod
    def over(
        cls,
        predictor: Predictor,
        domain: Domain,
        regions: Array,
        region: Array,
        spans: Array,
        population: Field | None,
        inputs: Array,
        degrees: tuple[int, int],
        **options: Any,
    ) -> "ProductCoverage":
        """For (J,) `region` among the `regions`, each during its one of the (J, 2) `spans`.

        `inputs` (1 or J, c) and the `options` are those of `Coverage.of`. A shape that is listed
        for each of many periods is clipped only once.
        """
        of_place = predictor.with_terms([t for t in predictor.terms if not t.uses_times])
        shape = pd.factorize(np.array([id(each) for each in regions]))[0]
        shapes, shape = regions[np.unique(shape, return_index=True)[1]], shape[region]
        inputs = np.broadcast_to(inputs, (len(region), inputs.shape[1]))
        first, place = distinct_rows(np.column_stack([shape, inputs[:, predictor.shaping]]))
        own: dict[str, Any] = {"inputs": inputs[first], "region": shape[first]}
        space = Coverage.of(of_place, domain, shapes, population, **own, **options)
        first, period = distinct_rows(spans)
        spells = _spells(predictor, spans[first])
        shared = predictor, domain, space.pieces, inputs, region
        return cls(*shared, space=space, spells=spells, place=place, period=period, degrees=degrees)

    @cached_property
    def durations(self) -> Array:
        rule = self.spells.rule(1)
        return rule.integrate(np.ones(len(rule.weights)))[self.period]

    @cached_property
    def volumes(self) -> Array:
        return self.space.volumes[self.place] * self.durations

    @cached_property
    def known(self) -> Array:
        return self.space.known[self.place]

    @cached_property
    def scale(self) -> Array:
        return self.space.scale[self.place]

    @cached_property
    def integrals(self) -> ProductIntegrals:
        return ProductIntegrals.of([self.laid.product])

    @property
    def piece_count(self) -> int:
        return len(self.place)

    @property
    def part_count(self) -> int:
        return self.space.part_count + len(self.spells.tile)

    @property
    def is_fine(self) -> bool:
        return True

    @cached_property
    def laid(self) -> Laid:
        return self._lay(*self.degrees)

    def gaps(
        self, coefficients: Array, moments: Moments, totals: Array, factors: Array
    ) -> tuple[Array, Array]:
        def by_part(laid: Laid, axis: int) -> Array:
            mass = laid.product.scaled(laid.product.mass(coefficients, moments.shift)[0], factors)
            if axis:
                return np.bincount(laid.piece, mass.sum(axis=0), len(self.spells.tile))
            return np.bincount(laid.sample.part, mass.sum(axis=1), self.space.part_count)

        (in_space, in_time), checks = self.degrees, _CHECKS[self.degrees]
        own = np.r_[by_part(self.laid, 0), by_part(self.laid, 1)]
        finer = (
            by_part(self._lay(checks[0], in_time), 0),
            by_part(self._lay(in_space, checks[1]), 1),
        )
        return own, np.concatenate(finer) - own

    def refined(self, marked: Array) -> "ProductCoverage":
        in_space, in_time = np.split(marked, [self.space.part_count])
        return replace(
            self, space=self.space.refined(in_space), spells=self.spells.subdivide(in_time)
        )

    def _lay(self, in_space: int, in_time: int) -> Laid:
        predictor, sample, rule = (
            self.predictor,
            self.space.sample(in_space),
            self.spells.rule(in_time),
        )
        sites, times = sample.sites, rule.points[:, 0]
        _check_size(
            len(sites),
            len(times),
            predictor.inner - predictor.penalised + 1 if predictor.fields.timed else 0,
        )
        (both,) = (term for term in predictor.terms if isinstance(term, Interaction))
        of_time = [term for term in predictor.terms if term.uses_times and term is not both]
        everywhere, always = (sparse.csr_array(np.ones((len(each), 1))) for each in (sites, times))
        place = predictor.design(sites, self.space.predictor.varying_terms)
        trend = predictor.design(Sites.places(rule.points), of_time)
        maps, steps = both.space.basis(sites.coordinates), both.clock.basis(times)
        members = Factors(
            sparse.csr_array(self.space.membership.T.tocsr()[sample.part]),
            sparse.csr_array(self.spells.membership.T.tocsr()[rule.piece]),
        )
        offset, fields = _fields(predictor.fields, sample, times)
        product = Product(
            size=predictor.penalised,
            place=Factors(place, always),
            trend=Factors(everywhere, trend),
            both=Factors(maps, steps, predictor.spans[both].start),
            members=members,
            cell=self.period * members.space.shape[1] + self.place,
            weights=(sample.weights, rule.weights),
            offset=offset,
            fields=fields,
        )
        return Laid(product, sample, rule.piece)


def _spells(predictor: Predictor, spans: Array) -> Pieces:
    """The (T, 2) `spans`, in pieces on which every term is smooth."""
    terms = [term for term in predictor.terms if term.uses_times]
    knots = np.concatenate([term.knots() for term in terms])
    jumps = [np.clip(field.jumps, knots.min(), knots.max()) for field in predictor.fields.timed]
    knots = np.concatenate([knots, *jumps])
    pieces = clip(mesh_on(np.unique(merge_close(knots, round_off(knots)))), spans)
    for term in terms:
        pieces = term.resolve(pieces)
    return pieces


def _fields(design: FieldDesign, sample: Sample, times: Array) -> tuple[Array, Array]:
    """As `Product` has them: the offset that the sample's weights lack, and the fields."""
    points, known = sample.sites.coordinates, sample.fields
    if not design.timed:
        return np.zeros((len(points), 1)), known.matrix.T[:, :, None]
    offset = np.zeros((len(points), len(times)))
    fields, used = np.zeros((known.matrix.shape[1], *offset.shape)), sample.weights > 0
    for k, time in enumerate(times):
        values = design(points[used], np.full(used.sum(), time))
        offset[used, k], fields[:, used, k] = values.offset - known.offset[used], values.matrix.T
    if not np.isfinite(offset).all() or np.isneginf(known.offset).any():
        span = design.timed[0].span
        time = span.frame.from_plane(times[np.isfinite(offset).all(axis=0).argmin()])[0]
        raise InputError(
            f"A field that changes with time has no data, or makes the offset infinite, at {time} "
            "in places where it has data at other times. Fill it in there."
        )
    return offset, fields


def _check_size(places: int, times: int, fields: int) -> None:
    if places * times * (1 + fields) > _MAX_POINTS:
        raise InputError(
            f"This is too large to integrate: {places:,} points on the map, at each of {times:,} "
            "times. Sum the counts over longer periods that all regions share, take a shorter span "
            "or a part of the map, or give coarser rasters or a smaller `mesh`."
        )
