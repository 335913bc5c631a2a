"""What went wrong with which asset, gathered so that the others can go on."""

from collections.abc import Collection, Hashable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from vmem_bayes.data.inputs.labels import format_names
from vmem_bayes.errors import (
    DataError,
    DataWarning,
    PanelWarning,
    VMEMError,
    collected_warnings,
    warn,
    with_kind,
    without_kind,
)

_NAMED = 5


@dataclass
class Report:
    failures: list[tuple[Hashable, str]] = field(default_factory=list)
    warnings: list[tuple[Hashable, str]] = field(default_factory=list)

    @contextmanager
    def of(self, asset: Hashable) -> Iterator[None]:
        """Note the package's errors and warnings under the asset's name, in place of raising them."""
        with collected_warnings() as messages:
            try:
                yield
            except VMEMError as error:
                self.fail(asset, error)
        self.warnings += [(asset, message) for message in messages]

    @contextmanager
    def of_all(self) -> Iterator[None]:
        """Note warnings under the name None. Errors are raised."""
        with collected_warnings() as messages:
            yield
        self.warnings += [(None, message) for message in messages]

    def note(self, asset: Hashable, message: str) -> None:
        self.warnings.append((asset, with_kind(DataWarning, message)))

    def fail(self, asset: Hashable, error: BaseException) -> None:
        self.failures.append((asset, with_kind(type(error), error)))

    def texts(self) -> list[tuple[Hashable, str]]:
        """The failures and the warnings, without the names of their classes."""
        failures = [(asset, f"Refused: {without_kind(message)}") for asset, message in self.failures]
        return failures + [(asset, without_kind(message)) for asset, message in self.warnings]

    def copy(self) -> "Report":
        return Report(list(self.failures), list(self.warnings))

    def extend(self, other: "Report") -> None:
        self.failures += other.failures
        self.warnings += other.warnings

    def check_survivors(self, assets: Collection[Hashable]) -> None:
        if not assets:
            if not self.failures:
                raise DataError("There are no assets. Pass a dict of tables by asset, or one long table.")
            asset, reason = self.failures[0]
            raise DataError(f"No asset can be used. The first is {asset!r}: {reason}")

    def check_all(self) -> None:
        """For a job that can spare no asset."""
        if self.failures:
            asset, reason = self.failures[0]
            raise DataError(f"{asset!r}: {without_kind(reason)}")
        self.warn(where="")

    def warn(self, where: str = "; see .{}") -> None:
        for kind, verb, notes in (
            ("failures", "failed", self.failures),
            ("warnings", "gave warnings", self.warnings),
        ):
            if assets := list(dict.fromkeys(asset for asset, _ in notes)):
                more = f" and {len(assets) - _NAMED:,} more" if len(assets) > _NAMED else ""
                warn(
                    f"{format_names(assets[:_NAMED])}{more} {verb}{where.format(kind)}. The first: "
                    f"{notes[0][1]}",
                    PanelWarning,
                )
