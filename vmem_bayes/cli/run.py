"""`vmem-bayes run`: one of the paper's models, by maximum likelihood and by sampling."""

from argparse import Namespace
from dataclasses import replace

from vmem_bayes.cli.inputs import read_one_asset
from vmem_bayes.cli.options import model_options
from vmem_bayes.cli.outputs import note, show, targets_in
from vmem_bayes.cli.sampling import check_sampling, sampling_options
from vmem_bayes.data.inputs.observations import Covariates, read_rows
from vmem_bayes.forecasting.future import check_request
from vmem_bayes.model import VMEM
from vmem_bayes.nightly.briefings import PATHS
from vmem_bayes.parts.means import resolve
from vmem_bayes.support.export import write_csv

_FILES = ("ml.nc", "ml.csv", "posterior.nc", "posterior.csv", "forecast.csv", "forecast.png")


def execute(arguments: Namespace) -> int:
    """Fit, sample, forecast and save. After Ctrl-C it saves what was drawn and exits with 130."""
    series, returns, notes, _ = read_one_asset(arguments)
    marginals = arguments.marginals[0] if len(arguments.marginals) == 1 else arguments.marginals
    rows = read_rows(series, Covariates(returns), ties=True, gaps=True)
    spec = replace(resolve(arguments.model, rows), marginals=marginals)
    model = VMEM(series, spec, returns=returns, **model_options(arguments))
    horizon = len(arguments.dates) if arguments.dates else arguments.horizon
    check_request(model.layout.training, horizon, PATHS, arguments.dates)
    check_sampling(arguments)
    targets = targets_in(arguments, _FILES)
    for line in notes:
        note(line)

    ml = model.fit()
    show(ml.heading(), ml.summary())
    ml.save(targets["ml.nc"])
    write_csv(ml.summary(), targets["ml.csv"])

    posterior = model.sample(log_likelihood=False, **sampling_options(arguments))
    posterior.save(targets["posterior.nc"])
    show(posterior.heading()[1:], posterior.summary())
    write_csv(posterior.summary(), targets["posterior.csv"])

    forecast = posterior.forecast(horizon, draws=PATHS, random_seed=arguments.seed, dates=arguments.dates)
    show(forecast.heading(), forecast.summary())
    write_csv(forecast.summary(), targets["forecast.csv"])
    forecast.plot().savefig(targets["forecast.png"], dpi=130)
    print(f"Saved {', '.join(targets)} in {arguments.out}")
    return 130 if posterior.chains.interrupted else 0
