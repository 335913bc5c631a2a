"""Restore a saved result."""

from dataclasses import replace
from os import PathLike

from vmem_bayes.errors import FileFormatError, VMEMError
from vmem_bayes.inference.estimate import Estimation
from vmem_bayes.inference.nuts import Chains
from vmem_bayes.model import VMEM
from vmem_bayes.parameters.laws import CopulaLaw
from vmem_bayes.results import FitResult, PointResult, Posterior, archive
from vmem_bayes.support.arguments import as_path


def _result(saved: archive.Contents) -> PointResult | Posterior:
    header, forecaster = saved.header, saved.forecaster
    model = VMEM.from_table(replace(forecaster.table, law_type=CopulaLaw))
    if header["kind"] == "fixed":
        return PointResult(model, forecaster)
    if header["kind"] == "fit":
        covariance = saved.tree["vmem_bayes/estimation"]["covariance"].to_numpy()
        return FitResult(model, forecaster, Estimation(**header["estimation"], covariance=covariance))
    group = saved.tree["vmem_bayes/chains"].to_dataset()
    chains = Chains(
        group["theta"].to_numpy(),
        group.drop_dims("parameter"),
        header["interrupted"],
        header["sampler"],
    )
    posterior = Posterior(model, forecaster, chains, header["targeting"], header["log_likelihood"])
    # The saved tree, with any groups that the user added, takes the place of the one built on demand.
    vars(posterior)["idata"] = saved.tree.drop_nodes("vmem_bayes")
    return posterior


def load(path: str | PathLike[str]) -> FitResult | PointResult | Posterior:
    """The result that `save` wrote, with its model and data. The file is only read, never run."""
    file = as_path(path)
    file.open("rb").close()  # A file that is missing or not ours to read has its own error.
    try:
        return _result(archive.read(file))
    except VMEMError:
        raise
    except (OSError, ValueError, KeyError, TypeError, IndexError, RuntimeError) as error:
        raise FileFormatError(
            f"{file} is not a whole saved result: it is cut short, damaged or another kind of file. Copy "
            "or save it again. Tables are read with read_table."
        ) from error
