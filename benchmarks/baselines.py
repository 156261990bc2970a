"""The rankings of actors that `scan` is measured against. Each takes a `labelled.Log`, and reads no label."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, eigsh
from sklearn.feature_extraction.text import TfidfTransformer

import dcube_spark as dc

HUB_LIMIT = 10


def rings(log):
    """`dc.rings` with its default options. The earlier an actor's first finding, the higher its score."""
    findings = dc.rings(log.frame, *log.roles, quiet=True).blocks
    scores = {actor: -finding.rank for finding in reversed(findings) for actor in finding.values[log.roles[0]]}
    return pd.Series(scores, dtype=float)


def _counts(log):
    """The rows of each actor on each target, and the actors. A row may have no target."""
    (who, actors), (what, _) = (pd.factorize(log.frame[role]) for role in log.roles[:2])
    who, what = who[what >= 0], what[what >= 0]
    return sparse.csr_matrix((np.ones(len(who)), (who, what)), shape=(len(actors), what.max() + 1)), actors


def _graph(log):
    """Symmetric links, and the actors, which are the first nodes. Targets that are not actors are the rest."""
    if "counterparty" not in log.keywords:
        counts, actors = _counts(log)
        return sparse.bmat([[None, counts], [counts.T, None]], format="csr"), actors
    codes, actors = pd.factorize(pd.concat([log.frame[role] for role in log.roles[:2]]))
    ends = codes.reshape(2, -1)
    ends = ends[:, ends[0] != ends[1]]
    links = sparse.csr_matrix((np.ones(ends.shape[1]), tuple(ends)), shape=(len(actors), len(actors)))
    return links + links.T, actors


def components(log, hub_limit=HUB_LIMIT):
    """The number of actors in an actor's component, linked by shared targets or by transfers. One alone has no score.

    Actors and targets with more than `hub_limit` neighbours are left out. Where there are profiles, other addresses
    link actors but are not counted.

    The limit is one for all logs, and was chosen with the labels in view to favour this baseline. Of 2 to 20, 30, 50,
    100 and 1,000, it gives the best recall at 90% precision on Hop, the only log where any of them reaches 6%.
    """
    links, actors = _graph(log)
    kept = np.flatnonzero(links.getnnz(axis=1) <= hub_limit)
    component = connected_components(links[kept][:, kept], directed=False)[1][kept < len(actors)]
    component = pd.Series(component, actors[kept[kept < len(actors)]])
    if "profiles" in log.keywords:
        component = component[component.index.isin(log.keywords["profiles"][log.roles[0]])]
    sizes = component.map(component.value_counts())
    return sizes[sizes > 1]


def centrality(log):
    """Eigenvector centrality in the network of cosines between the actors' TF-IDF vectors of targets."""
    counts, actors = _counts(log)
    vectors = TfidfTransformer().fit_transform(counts)
    # The cosines are never built. Each vector has length 1, so subtracting x removes an actor's likeness to itself.
    cosines = LinearOperator((len(actors), len(actors)), lambda x: vectors @ (vectors.T @ x) - x, dtype=float)
    leading = eigsh(cosines, k=1, which="LA", v0=np.ones(len(actors)))[1][:, 0]
    # Rounding keeps the solver's noise from splitting ties, or scoring actors outside the leading component.
    scores = pd.Series(np.abs(leading).round(12), actors)
    return scores[scores > 0]


def cosine(log, known):
    """The sum of the cosines between an actor's TF-IDF vector of targets and those of the known actors.

    Where rows are transfers, an actor's targets are those that it sends to or receives from.
    """
    counts, actors = _graph(log) if "counterparty" in log.keywords else _counts(log)
    vectors = TfidfTransformer().fit_transform(counts)
    theirs = np.asarray(vectors[np.flatnonzero(actors.isin(known))].sum(axis=0)).ravel()
    scores = pd.Series(vectors @ theirs, actors)
    return scores[scores > 0]


BASELINES = [rings, components, centrality]
