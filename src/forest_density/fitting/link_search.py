"""A fit's network, ranking and modules, which are found when they are first asked for."""

from dataclasses import replace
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
from forest_density.graphs.edges import Edges, pair_codes, positions_in
from forest_density.graphs.link_scores import link_scores
from forest_density.graphs.spanning import spanning_forest
from forest_density.support.settings import Settings

QUICKLY_SEARCHED = 1000  # variables
RIVALS = 4  # a variable's best candidates, which a resample may choose though the whole table did not
WORTH_A_RESAMPLE = 2.0  # the evidence of any other candidate that it may choose


class LinkSearch(LazyLinks):
    """The links are `tested` on other scores than the `table`'s if the rows are a series. `listed` has the candidate
    pairs and their summary in those scores, if the fit has it. The rows are the caller's in this `row_order`."""

    def __init__(
        self,
        table: Dependence,
        tested: Dependence,
        *,
        forest: np.ndarray,
        listed: tuple[np.ndarray, PairSummary] | None,
        knowledge: Knowledge,
        plan: Plan,
        settings: Settings,
        row_order: np.ndarray,
        groups: np.ndarray | None,
    ) -> None:
        self._table, self._tested, self._forest, self._listed = table, tested, forest, listed
        self._knowledge, self._plan, self._settings = knowledge, plan, settings
        self._row_order, self._groups = row_order, groups

    @cached_property
    def _start(self) -> tuple[np.ndarray, PairSummary, np.ndarray, Hidden]:
        """The candidate pairs with their summary; a first order, with the best linked variables first; and what their
        spanning forest leaves hidden."""
        table, plan = self._tested, self._plan
        if self._listed is None:
            pairs = candidate_pairs(table, replace(plan, partners=PARTNERS["prune"]), self._settings, self._knowledge)
        pairs, summary = self._listed or (pairs, table.summary(pairs))
        totals = np.bincount(pairs.ravel(), np.repeat(summary.evidence, 2), plan.variables)
        positions = self._knowledge.arrange(-totals)
        clear = Edges(pairs, summary.information).take(q_values(summary.evidence, plan.pairs) <= USUAL_Q)
        forest = spanning_forest(clear, plan.variables).pairs
        return (
            pairs,
            summary,
            positions,
            find_hidden(table, *first_parents(table, forest, positions), positions, first_guess=True),
        )

    @cached_property
    def network(self) -> Network:
        pairs, summary, positions, hidden = self._start
        parents = candidate_parents(self._tested, pairs, summary, self._knowledge)
        return find_network(self._tested, parents, self._knowledge, positions, hidden, thorough=True)

    @property
    def hidden(self) -> Hidden:
        """The links that a forest lacks can pass for hidden structure, so the search decides, if that is quick."""
        guess = self._start[-1]
        return self.network.hidden if guess.any and self._plan.variables <= QUICKLY_SEARCHED else guess

    def _find(self) -> Links:
        plan, table = self._plan, self._table
        direct = direct_links(self._tested, self.network, self._knowledge, plan.pairs)
        if self._settings.n_resamples:
            direct = direct._replace(confidence=self._share_of_resamples(direct))

        tested_pairs, (listed, summary) = np.sort(direct.arcs, axis=1), self._start[:2]
        more = np.vstack([self._forest, tested_pairs[(direct.evidence > WORTH_A_RESAMPLE) | direct.required]])
        more = more[np.unique(pair_codes(more), return_index=True)[1]]
        more = more[positions_in(more, listed) < 0]
        pairs = np.vstack([listed, more])
        alone = PairSummary(*map(np.concatenate, zip(summary, self._tested.summary(more), strict=True)))
        summary = alone if table is self._tested else table.summary(pairs)

        at = positions_in(pairs, tested_pairs)

        def of_pairs(of_arcs: np.ndarray) -> np.ndarray:
            return np.append(of_arcs, np.zeros(1, of_arcs.dtype))[at]

        evidence = of_pairs(direct.evidence)
        tested = Tested(
            q_values=q_values(alone.evidence, plan.pairs),
            q_direct=q_values(evidence, plan.pairs),
            strengths=of_pairs(direct.strengths),
            signs=of_pairs(direct.signs),
            arrows=of_pairs((np.sign(np.diff(direct.arcs)[:, 0]) * direct.directed).astype(np.int8)),
            required=of_pairs(direct.required),
            confidence=of_pairs(direct.confidence),
        )
        scores = link_scores(
            pairs, alone.evidence, evidence, variables=plan.variables, sources=plan.sources, way=plan.forest_chances
        )
        modules = find_modules(table, self._tested, self._row_order, plan, self._settings)
        return Links(pairs, summary.information, summary.signs, scores, tested.q_values <= USUAL_Q, tested, modules)

    def _share_of_resamples(self, direct: DirectLinks) -> np.ndarray:
        """Those that have each link too, with its arrow if it has one. They start from the whole table's order."""
        network, knowledge, all_pairs = self.network, self._knowledge, self._plan.pairs
        (parents, taken), positions = network.parents, network.order.positions
        children, slots = np.nonzero(parents[:, :RIVALS] >= 0)
        arcs = np.vstack(
            [
                direct.arcs[(direct.evidence > WORTH_A_RESAMPLE) | direct.required],
                np.column_stack([children, parents[children, slots]]),
            ]
        )
        arcs, counts = np.vstack([arcs[:, ::-1], arcs]), np.zeros(len(direct.arcs))
        for rows in resampled_rows(self._plan.rows, self._groups, self._settings):
            part = self._tested.take_rows(rows)
            hidden = network.hidden
            if hidden.factors:
                hidden = find_hidden(part, parents, np.minimum(taken, part.features.widths[parents]), positions)
                hidden = hidden._replace(inflation=network.hidden.inflation)
            lists = parent_lists(arcs, np.arange(len(arcs)), part, knowledge, parents.shape[1])
            again = direct_links(
                part, find_network(part, lists, knowledge, positions, hidden, thorough=False), knowledge, all_pairs
            )
            links = again.are_links(all_pairs)
            same_link = positions_in(np.sort(direct.arcs, axis=1), np.sort(again.arcs[links], axis=1)) >= 0
            counts += np.where(
                direct.directed, positions_in(direct.arcs, again.arcs[links & again.directed]) >= 0, same_link
            )
        return counts / self._settings.n_resamples
