"""A fit's network, ranking and modules, which are found when they are first asked for."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property

import numpy as np

from forest_density.columns.knowledge import Knowledge
from forest_density.dependence.factors import Hidden, find_hidden
from forest_density.dependence.links import DirectLinks, direct_links
from forest_density.dependence.network import Network, candidate_parents, find_network, first_parents, parent_lists
from forest_density.dependence.pairs import Dependence, PairSummary
from forest_density.dependence.significance import USUAL_Q, q_values
from forest_density.fitting.candidates import candidate_pairs
from forest_density.fitting.links import LazyLinks, Links, Tested
from forest_density.fitting.modules import find_modules
from forest_density.fitting.plan import PARTNERS, Plan
from forest_density.fitting.resamples import resampled_rows
from forest_density.graphs.edges import NOBODY, Edges, as_arcs, first_occurrences, positions_in
from forest_density.graphs.link_scores import link_scores
from forest_density.graphs.spanning import spanning_forest
from forest_density.support.settings import Settings

QUICKLY_SEARCHED = 1000  # variables
RIVALS = 4  # a variable's best candidates, which a resample may choose though the whole table did not
WORTH_A_RESAMPLE = 2.0  # the evidence of any other candidate that it may choose


@dataclass(eq=False, repr=False)
class LinkSearch(LazyLinks):
    """The links are `tested` on other scores than the `table`'s if the rows are a series. `listed` has the candidate
    pairs and their summary in those scores, if the fit has it. The rows are the caller's in this `row_order`."""

    table: Dependence
    tested: Dependence
    _: KW_ONLY
    forest: np.ndarray
    listed: tuple[np.ndarray, PairSummary] | None
    knowledge: Knowledge
    plan: Plan
    settings: Settings
    row_order: np.ndarray
    groups: np.ndarray | None

    @cached_property
    def _candidates(self) -> tuple[np.ndarray, PairSummary]:
        if self.listed:
            return self.listed
        plan = replace(self.plan, partners=PARTNERS["prune"])
        pairs = candidate_pairs(self.tested, plan, self.settings, self.knowledge)
        return pairs, self.tested.summary(pairs)

    @cached_property
    def _start(self) -> tuple[np.ndarray, Hidden]:
        """A first order, with the best linked variables first; and what the candidates' forest leaves hidden."""
        pairs, summary = self._candidates
        totals = np.bincount(pairs.ravel(), np.repeat(summary.evidence, 2), self.plan.variables)
        positions = self.knowledge.arrange(-totals)
        clear = Edges(pairs, summary.information).take(q_values(summary.evidence, self.plan.pairs) <= USUAL_Q)
        parents = first_parents(self.tested, spanning_forest(clear, self.plan.variables).pairs, positions)
        return positions, find_hidden(self.tested, *parents, positions, first_guess=True)

    @cached_property
    def network(self) -> Network:
        parents = candidate_parents(self.tested, *self._candidates, self.knowledge)
        return find_network(self.tested, parents, self.knowledge, *self._start, thorough=True)

    @property
    def hidden(self) -> Hidden:
        """The links that a forest lacks can pass for hidden structure, so the search decides, if that is quick."""
        guess = self._start[1]
        return self.network.hidden if guess.any and self.plan.variables <= QUICKLY_SEARCHED else guess

    def _find(self) -> Links:
        plan = self.plan
        direct = direct_links(self.tested, self.network, self.knowledge, plan.pairs)
        plausible = direct.arcs[(direct.evidence > WORTH_A_RESAMPLE) | direct.required]
        confidence = self._share_of_resamples(direct, plausible) if self.settings.n_resamples else direct.confidence

        # The forest's edges and the plausible links join the candidates, if they are not among them.
        listed, summary = self._candidates
        more = np.vstack([self.forest, np.sort(plausible, axis=1)])
        more = more[first_occurrences(more)]
        more = more[positions_in(more, listed) < 0]
        pairs = np.vstack([listed, more])
        alone = PairSummary(*map(np.concatenate, zip(summary, self.tested.summary(more), strict=True)))
        summary = alone if self.table is self.tested else self.table.summary(pairs)

        at = positions_in(pairs, np.sort(direct.arcs, axis=1))

        def of_pairs(of_arcs: np.ndarray) -> np.ndarray:
            """A pair that was not tested gets zero."""
            return np.append(of_arcs, np.zeros(1, of_arcs.dtype))[at]

        evidence = of_pairs(direct.evidence)
        tested = Tested(
            q_values=q_values(alone.evidence, plan.pairs),
            q_direct=q_values(evidence, plan.pairs),
            strengths=of_pairs(direct.strengths),
            signs=of_pairs(direct.signs),
            arrows=of_pairs((np.sign(np.diff(direct.arcs)[:, 0]) * direct.directed).astype(np.int8)),
            required=of_pairs(direct.required),
            confidence=of_pairs(confidence),
        )
        scores = link_scores(
            pairs, alone.evidence, evidence, variables=plan.variables, sources=plan.sources, way=plan.forest_chances
        )
        modules = find_modules(self.table, self.tested, self.row_order, plan, self.settings)
        return Links(pairs, summary.information, summary.signs, scores, tested.q_values <= USUAL_Q, tested, modules)

    def _share_of_resamples(self, direct: DirectLinks, plausible: np.ndarray) -> np.ndarray:
        """Those that have each link too, with its arrow if it has one. They start from the whole table's order, and
        choose among its `plausible` arcs and each variable's best candidates."""
        parents, taken = self.network.parents
        positions, rivals = self.network.order.positions, parents[:, :RIVALS]
        arcs = np.vstack([plausible, as_arcs(rivals)[rivals != NOBODY]])
        arcs = np.vstack([arcs[:, ::-1], arcs])
        counts = np.zeros(len(direct.arcs))
        for rows in resampled_rows(self.plan.rows, self.groups, self.settings):
            part, hidden = self.tested.take_rows(rows), self.network.hidden
            if hidden.factors:
                refitted = find_hidden(part, parents, np.minimum(taken, part.features.widths[parents]), positions)
                hidden = refitted._replace(inflation=hidden.inflation)
            lists = parent_lists(arcs, part, self.knowledge, parents.shape[1])
            network = find_network(part, lists, self.knowledge, positions, hidden, thorough=False)
            again = direct_links(part, network, self.knowledge, self.plan.pairs)
            links = (q_values(again.evidence, self.plan.pairs) <= USUAL_Q) | again.required
            same_link = positions_in(np.sort(direct.arcs, axis=1), np.sort(again.arcs[links], axis=1))
            same_arrow = positions_in(direct.arcs, again.arcs[links & again.directed])
            counts += np.where(direct.directed, same_arrow, same_link) >= 0
        return counts / self.settings.n_resamples
