"""From a forest to the direct links: the guards that it suggests, and then the search among all the candidates."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from forest_density.fitting.candidates import weigh_candidates
from forest_density.fitting.links import LazyLinks, Links, Tested
from forest_density.fitting.modules import find_modules, rising_links
from forest_density.fitting.plan import PARTNERS, Plan
from forest_density.graphs.edges import Edges
from forest_density.graphs.link_scores import link_scores
from forest_density.graphs.shortlist import distinct
from forest_density.information.conditional.factors import principal_factors
from forest_density.information.conditional.gram import Gram
from forest_density.information.conditional.guards import guards_beside, random_pairs
from forest_density.information.conditional.independence import Guards, IndependenceTests, Results, Sampling
from forest_density.information.conditional.search import USUAL_Q, least_evidence, passing, q_values
from forest_density.information.pairs import PairInformation
from forest_density.information.signs import link_signs
from forest_density.margins.scores.table import ScoreTable
from forest_density.support.settings import Settings

# A component is a suspect if this share of what noise can reach is left of it. The suspects are then judged again.
SUSPECT_SHARE = 0.5
KEPT_SHARE = 1 / 3  # of its evidence; an edge that keeps more has lost power, and is not explained
MOST_SEARCHES = 3  # each gives a better network to judge the guards by
SAME_INFLATION = 0.15  # on the log scale; about twice the error of its estimate
STRAIGHT_SHARE = 0.5  # of a direct link's squared strength, for it to have a sign


class Doubt(NamedTuple):
    """What the `guards` take from the forest: some `edges`, and a `share` of the evidence for all of them."""

    guards: Guards
    edges: int
    share: float


class LinkSearch(LazyLinks):
    """At first the guards are only those that the forest suggests. `weighed` are the candidates with their MI, if the
    fit had any use for them. `row_order` is the caller's row that each of the `scores` is. The tests look at
    the scores that are `tested`, which are others in a series."""

    def __init__(
        self,
        scores: ScoreTable,
        tested: tuple[ScoreTable, Sampling],
        *,
        forest: np.ndarray,
        weighed: Edges | None,
        plan: Plan,
        settings: Settings,
        row_order: np.ndarray,
    ) -> None:
        self._scores, self._weighed, self._plan, self._settings = scores, weighed, plan, settings
        self._row_order = row_order
        self._tests = IndependenceTests(Gram(tested[0], settings.n_jobs), tested[1])
        forest = forest.astype(np.int64)
        alone = self._tests.given_all(forest, self._tests.unguarded)
        self._forest = Edges(forest, alone.evidence)
        self._components = principal_factors(self._tests.gram, plan.factor_rows, settings.random_state)
        self._random_pairs = random_pairs(plan.sources, plan.variables, settings.random_state)

        # A factor's own false edges would take up most of it. So it is first judged without the edges that the
        # components could explain: those whose ends they both predict better than the two predict each other.
        given = self._tests.given_all(forest, Guards(self._components))
        beaten = (given.explained > alone.strength**2) & (given.evidence < KEPT_SHARE * alone.evidence)
        self._guards = guards_beside(
            self._forest.take(~beaten), self._tests, self._components, self._random_pairs, SUSPECT_SHARE
        )
        if self._guards.any:
            self._guards = guards_beside(self._standing_edges(), self._tests, self._components, self._random_pairs)

    @property
    def feature_widths(self) -> np.ndarray:
        return self._tests.gram.features.widths

    def doubt(self) -> Doubt:
        (pairs, plain), guarded = self._forest, self._forest_evidence_under_guards()
        before, after = (len(passing(pairs, evidence, self._plan.pairs).pairs) for evidence in (plain, guarded))
        return Doubt(self._guards, edges=before - after, share=1 - (guarded.sum() + 1e-9) / (plain.sum() + 1e-9))

    def _forest_evidence_under_guards(self) -> np.ndarray:
        return np.minimum(self._forest.weights, self._tests.given_all(self._forest.pairs, self._guards).evidence)

    def _standing_edges(self) -> Edges:
        """Those of the forest that the guards do not explain: they still pass, or keep much of their evidence."""
        (pairs, plain), guarded = self._forest, self._forest_evidence_under_guards()
        return Edges(pairs, guarded).take(
            (q_values(guarded, self._plan.pairs) <= USUAL_Q) | (guarded > KEPT_SHARE * plain)
        )

    def _find(self) -> Links:
        plan, (pairs, weights) = self._plan, self._candidates()
        alone = self._tests.given_all(pairs, self._tests.unguarded)
        direct = self._search(pairs, alone)
        has_sign = direct.straight**2 >= STRAIGHT_SHARE * direct.strength**2
        has_sign &= ~np.isin(pairs, list(self._scores.categories)).any(axis=1)
        tested = Tested(
            q_values=q_values(alone.evidence, plan.pairs),
            q_direct=q_values(direct.evidence, plan.pairs),
            strengths=direct.strength,
            signs=(np.sign(direct.straight) * has_sign).astype(np.int8),
        )
        scores = link_scores(
            pairs,
            alone.evidence,
            direct.evidence,
            variables=plan.variables,
            sources=plan.sources,
            way=plan.forest_chances,
        )
        signs = link_signs(self._scores, pairs, self._settings.n_jobs)
        rising = (signs > 0) & (alone.straight > 0)
        modules = find_modules(
            rising_links(Edges(pairs, alone.straight).take(rising), alone.evidence[rising], plan.variables, plan.pairs),
            self._scores.codes,
            self._row_order,
            resolution=self._settings.resolution,
            kept_activities=plan.kept_activities,
            n_jobs=self._settings.n_jobs,
        )
        clear = tested.q_values <= USUAL_Q
        return Links(pairs, weights, signs, scores=scores, clear=clear, tested=tested, modules=modules)

    def _candidates(self) -> Edges:
        """They include the forest's edges."""
        if self._weighed is not None:
            return self._weighed
        settings = self._settings.but(selection="prune", max_tree_edges=None)  # a rule that holds out no rows
        information = PairInformation(self._scores, None, settings)
        found = weigh_candidates(information, replace(self._plan, partners=PARTNERS["prune"]), settings)
        found = found.take((self._tests.gram.features.widths > 0)[found.pairs].all(axis=1))
        return distinct(Edges.join([found, information.of_pairs(self._forest.pairs)]))

    def _search(self, pairs: np.ndarray, alone: Results) -> Results:
        """A forest lacks many links, whose dependence then passes for hidden. So the guards are judged again beside the
        direct links, and beside those of the forest's edges that the guards themselves do not explain."""
        count = self._plan.pairs
        direct = least_evidence(self._tests, pairs, alone, self._forest, self._guards, count)
        for _ in range(MOST_SEARCHES - 1 if self._guards.any else 0):
            links = distinct(Edges.join([self._standing_edges(), passing(pairs, direct.evidence, count)]))
            before, guards = self._guards, guards_beside(links, self._tests, self._components, self._random_pairs)
            changes = np.abs(np.log(np.divide(guards.inflations, before.inflations)))
            if guards.factors.size == before.factors.size and changes.max() < SAME_INFLATION:
                break
            self._guards, direct = guards, least_evidence(self._tests, pairs, alone, self._forest, guards, count)
        return direct
