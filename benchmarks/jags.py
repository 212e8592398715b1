"""The paper's Dail-Madsen model in JAGS, run through its command line with default samplers."""

import resource
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd

MODEL = """model {
  for (j in 1:terms) { coefficient[j] ~ dnorm(prior_mean[j], pow(prior_sd[j], -2)) }
  log(lambda) <- coefficient[1]
  log(gamma) <- coefficient[2]
  logit(phi) <- coefficient[3]
  for (i in 1:routes) {
    first[i] ~ dpois(lambda)
    N[i, 1] <- first[i]
    for (t in 2:years) {
      S[i, t - 1] ~ dbin(phi, N[i, t - 1])
      R[i, t - 1] ~ dpois(gamma)
      N[i, t] <- S[i, t - 1] + R[i, t - 1]
    }
  }
  for (k in 1:surveys) {
    logit(p[k]) <- inprod(covariates[k, ], coefficient[4:terms])
    y[k] ~ dbin(p[k], N[route[k], year[k]])
  }
}
"""

# The same model with categorical counts, which JAGS updates by exact Gibbs steps instead of by its
# discrete slice sampler. It suits only a few birds: up to 24 at first or surviving, 11 recruits.
GIBBS_MODEL = (
    MODEL.replace("first[i] ~ dpois(lambda)", "first1[i] ~ dcat(p_first)")
    .replace("first[i]", "first1[i] - 1")
    .replace(
        "S[i, t - 1] ~ dbin(phi, N[i, t - 1])",
        "S1[i, t - 1] ~ dcat(p_S[N[i, t - 1] + 1, ]); S[i, t - 1] <- S1[i, t - 1] - 1",
    )
    .replace(
        "R[i, t - 1] ~ dpois(gamma)", "R1[i, t - 1] ~ dcat(p_R); R[i, t - 1] <- R1[i, t - 1] - 1"
    )
    .replace(
        "  for (i in 1:routes) {",
        """  for (k in 1:12) { p_R[k] <- dpois(k - 1, gamma) }
  for (k in 1:25) { p_first[k] <- dpois(k - 1, lambda) }
  for (n in 1:36) { for (k in 1:25) { p_S[n, k] <- dbin(k - 1, phi, n - 1) } }
  for (i in 1:routes) {""",
    )
)


def _r_dump(values):
    lines = []
    for name, value in values.items():
        array = np.asarray(value)
        body = "c(" + ", ".join(map(repr, array.ravel(order="F").tolist())) + ")"
        if array.ndim > 1:
            body = f"structure({body}, .Dim = c({', '.join(map(str, array.shape))}))"
        lines.append(f"{name} <- {body}")
    return "\n".join(lines) + "\n"


def _starting_values(counts, terms):
    """Latent counts that can explain the data: a running maximum, scaled up for detection."""
    window = pd.DataFrame(counts.T).rolling(9, center=True, min_periods=1)
    level = np.fmax(window.max(), window.mean() / 0.4).ffill().bfill().fillna(0)
    abundance = np.ceil(level.to_numpy().T).astype(int)
    survivors = np.minimum(abundance[:, :-1], abundance[:, 1:])
    recruits = abundance[:, 1:] - survivors
    survival = np.clip(survivors.sum() / abundance[:, :-1].sum(), 0.05, 0.99)
    coefficient = np.zeros(terms)
    coefficient[:2] = np.log([abundance[:, 0].mean() + 0.1, recruits.mean() + 0.01])
    coefficient[2:4] = np.log(survival / (1 - survival)), -0.4
    return {"first": abundance[:, 0], "S": survivors, "R": recruits, "coefficient": coefficient}


def run(
    folder,
    counts,
    covariates,
    prior_mean,
    prior_sd,
    *,
    adapt,
    iterations,
    monitor,
    thin=1,
    gibbs=False,
):
    """One chain. Gives its draws by name and the core-seconds that the whole process took.

    `counts` is (route, year) and `covariates` is (route, year, term), the intercept included.
    """
    folder = Path(folder)
    folder.mkdir(parents=True, exist_ok=True)
    route, year = np.nonzero(~np.isnan(counts))
    data = {
        "routes": counts.shape[0],
        "years": counts.shape[1],
        "surveys": len(route),
        "terms": len(prior_mean),
        "route": route + 1,
        "year": year + 1,
        "y": counts[route, year].astype(int),
        "covariates": covariates[route, year],
        "prior_mean": prior_mean,
        "prior_sd": prior_sd,
    }
    seed = '".RNG.name" <- "base::Mersenne-Twister"\n".RNG.seed" <- 1\n'
    start = _starting_values(counts, len(prior_mean))
    if gibbs:
        start |= {f"{name}1": start.pop(name) + 1 for name in ("first", "S", "R")}
    (folder / "model.bug").write_text(GIBBS_MODEL if gibbs else MODEL)
    (folder / "data.R").write_text(_r_dump(data))
    (folder / "start.R").write_text(_r_dump(start) + seed)
    script = ["model in model.bug", "data in data.R", "compile, nchains(1)"]
    script += ["parameters in start.R", "initialize", f"adapt {adapt}"]
    script += [f"monitor {name}, thin({thin})" for name in monitor]
    script += [f"update {iterations}", "coda *", "exit"]
    (folder / "script").write_text("\n".join(script) + "\n")

    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with open(folder / "log", "w") as log:
        subprocess.run(["jags", "script"], cwd=folder, check=True, stdout=log, stderr=log)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    seconds = after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime

    index = pd.read_csv(folder / "CODAindex.txt", sep=r"\s+", names=["name", "first", "last"])
    chain = np.loadtxt(folder / "CODAchain1.txt", usecols=1)
    return pd.DataFrame({name: chain[a - 1 : b] for name, a, b in index.to_numpy()}), seconds
