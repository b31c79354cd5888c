"""What the engine knows of an output."""

from cdf.dsp.report.analysis import Analysis
from cdf.model.stream import Event


class Output:
    wants_spectra = False

    def take(self, event: Event | Analysis) -> None:
        """Each block, then the analysis and the report of each window that it completes; and every pause and end."""

    def close(self, hurried: bool = False) -> None:
        """If `hurried`, do not wait long for a reader. Raises if anything could not be written."""
