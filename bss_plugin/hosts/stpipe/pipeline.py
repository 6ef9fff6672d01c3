"""``bss_pipeline``: a whole step file as an stpipe Pipeline."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar

from stpipe import Pipeline

from bss_plugin.data.result import Result
from bss_plugin.data.resultfile import write_result
from bss_plugin.hosts.stpipe.base import Adapter, registry
from bss_plugin.hosts.stpipe.models import source_of
from bss_plugin.hosts.stpipe.spec import COMMON, attribute, settings_of
from bss_plugin.hosts.stpipe.steps import CLASSES
from bss_plugin.outputs import check_files, check_output, write_outputs
from bss_plugin.pipeline.chain import Chain
from bss_plugin.pipeline.files import paths_in
from bss_plugin.pipeline.links import Link

log = logging.getLogger(__name__)


class BssPipeline(Adapter, Pipeline):
    """Run a step file, and write the spectrum, result.fits and report.html."""

    class_alias = "bss_pipeline"
    spec = f"{COMMON}report = boolean(default=True)  # Whether to write report.html."
    step_defs: ClassVar = {attribute(name): each for name, each in CLASSES.items()}

    def process(self, *inputs: Any) -> Result:
        """Check the whole chain, then take the inputs through each of its steps."""
        overrides = self._read_settings()
        for name in self.step_defs:
            step = getattr(self, name)
            overrides |= settings_of(step, step.declared)
        chain = _Hosted(
            self._step_file(),
            planet=self.planet,
            overrides=overrides,
            registry=registry(),
        )
        chain.host, source = self, source_of(inputs)
        folder = Path(self.output_dir or ".")
        saving = self.save_results or self.output_dir
        if saving:
            check_output(folder, paths_in(source), curves=False, report=self.report)
        result = chain.run(source)
        if saving:
            written = write_outputs(result, folder, report=self.report)
            log.info("Wrote %s", ", ".join(map(str, written)))
        if self.output_file:
            path = Path(self.output_file)
            check_files(path.parent, paths_in(source), [path.name])
            write_result(result, path)
        return result


class _Hosted(Chain):
    """Sends each step through its stpipe Step, whose hooks, skip and saving apply."""

    host: BssPipeline

    def _through(self, result: Result, link: Link) -> Result:
        step = getattr(self.host, attribute(link.step.name))
        made = Result(**vars(step.run(result)))
        return replace(made, meta={**made.meta, "step_file": self._name})
