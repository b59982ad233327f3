"""Generated tables like the field's. In each, the only links are g1-g2, g3-g4 and so on."""

import struct

import numpy as np
import pandas as pd
from helpers import named_edges
from scipy import stats


def named(values):
    return pd.DataFrame(values, columns=[f"g{at + 1}" for at in range(values.shape[1])], dtype=float)


def true_links(links):
    return {tuple(sorted((f"g{2 * at + 1}", f"g{2 * at + 2}"))) for at in range(links)}


def found(model, links=3):
    """How many edges are true, and how many are false."""
    edges = named_edges(model)
    return len(edges & true_links(links)), len(edges - true_links(links))


def scores(rng, n, d, links=3, rho=0.7):
    z = rng.standard_normal((n, d))
    z[:, 1 : 2 * links : 2] = rho * z[:, : 2 * links : 2] + np.sqrt(1 - rho**2) * z[:, 1 : 2 * links : 2]
    return z


def programmes(rng, activities, sizes, noise=0, loading=0.75):
    """Normal scores: for each column of `activities`, this many that follow it; and then some that follow nothing."""
    signals = loading * np.repeat(activities, sizes, axis=1)
    members = signals + np.sqrt(1 - loading**2) * rng.standard_normal(signals.shape)
    return np.hstack([members, rng.standard_normal((len(members), noise))])


def lattice(rng, n, height, width, partial=0.24):
    """Normal scores, each linked to its four neighbours; and their true law."""
    d, at = height * width, np.arange(height * width).reshape(height, width)
    precision = np.eye(d)
    for first, second in ((at[:-1], at[1:]), (at[:, :-1], at[:, 1:])):
        precision[first, second] = precision[second, first] = -partial
    covariance = np.linalg.inv(precision)
    covariance /= np.sqrt(np.outer(covariance.diagonal(), covariance.diagonal()))
    return rng.standard_normal((n, d)) @ np.linalg.cholesky(covariance).T, stats.multivariate_normal(cov=covariance)


def levels(z, *shares_below):
    return named(np.searchsorted(stats.norm.ppf(shares_below), z))


def counts(rng, z, means, size=1.0, depth_spread=0.5):
    """Poisson counts of gamma rates at unequal depth. `means` broadcasts to the scores."""
    depths = np.exp(rng.normal(0, depth_spread, (len(z), 1)))
    return named(rng.poisson(depths * means * stats.gamma.ppf(stats.norm.cdf(z), size) / size))


def sparse_counts(rng, n=2000, d=150, links=20, level=0.2, rho=0.8):
    """About 85% zeros, but in the last genes, which give the depth."""
    means = level * np.exp(rng.normal(0, 0.3, d))
    means[-d // 10 :] = 5
    return counts(rng, scores(rng, n, d, links, rho), means)


def three_donors(rng, n=600, d=60):
    donors = rng.integers(3, size=n)
    means = np.exp(rng.normal(1.5, 0.7, d) + rng.normal(0, 0.5, (3, d))[donors])
    return counts(rng, scores(rng, n, d, rho=0.85), means, size=3).assign(donor=np.array(["ann", "bo", "cy"])[donors])


def r_file(content):
    """R's serialisation of what rdata does not write. A tuple is a list. A dict is the value under "" with attributes,
    or else an S4 object with slots."""

    def numbers(*values):
        return struct.pack(f">{len(values)}i", *values)

    def text(word):
        return numbers(0x40009, len(word)) + word.encode()

    def item(values, flags=0):
        if isinstance(values, dict):
            pairs = b"".join(numbers(0x402, 1) + text(name) + item(value) for name, value in values.items() if name)
            return (item(values[""], 0x300) if "" in values else numbers(0x10319)) + pairs + numbers(254)
        if isinstance(values, tuple):
            return numbers(flags + 19, len(values)) + b"".join(map(item, values))
        if isinstance(values[0], str):
            return numbers(flags + 16, len(values)) + b"".join(map(text, values))
        whole = np.asarray(values).dtype.kind == "i"
        return numbers(flags + 14 - whole, len(values)) + np.asarray(values, ">i4" if whole else ">f8").tobytes()

    return b"X\n" + numbers(2, 0x40300, 0x20300) + item(content)
